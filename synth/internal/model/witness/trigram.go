package witness

import "strings"

// trigramEdits covers pg_trgm's similarity operators.
func trigramEdits(s subject) (e edits) {
	for _, text := range s.constants {
		switch s.operator {
		case "%", "<%", "<<%":
			e.pass = append(e.pass, func(_ string, d *draw) string { return similarTo(text, d) })
		case "%>", "%>>":
			e.pass = append(e.pass, func(value string, d *draw) string { return embedWords(value, []string{text}, d) })
		default:
			return e
		}
	}
	e.fail = []edit{scramble}
	return e
}

// similarTo returns a text with the same trigrams: they ignore everything but letters and digits.
func similarTo(text string, d *draw) string {
	return strings.TrimSpace(text + " " + tag(d.serial, ".,-!?:;/()*+#&=_"))
}

// similarityLens covers similarity(x, 'text') and x <-> 'text'. Whatever score is asked
// for, it gives values at both ends, since it cannot tell on which side the test is.
func similarityLens(a application) (lens, bool) {
	switch a.name {
	case "similarity", "word_similarity", "strict_word_similarity", "<->", "<<->", "<->>":
		text := a.constant(1 - min(a.at, 1))
		return lens{scalarKind, unknown, func(whole, _ string, d *draw) string {
			if d.IntN(4) == 0 {
				return scramble(whole, d)
			}
			return similarTo(text, d)
		}}, a.kind == textKind
	}
	return lens{}, false
}
