package witness

import (
	"strconv"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// searchEdits covers full-text search, on a tsvector or on text that is made into one.
func searchEdits(s subject) (e edits) {
	if s.operator != "@@" || s.kind == jsonKind {
		return e
	}
	wanted := wantedLexemes(s.constants[0])
	if s.kind == vectorKind {
		pass := func(value string, _ *draw) string { return value + " " + textform.JoinVector(wanted) }
		alone := func(_ string, d *draw) string { return textform.JoinVector(wanted) + " n" + tag(d.serial, digits) }
		return edits{[]edit{pass, pass, pass, alone}, []edit{func(_ string, d *draw) string { return "n" + tag(d.serial, digits) }}}
	}
	var words []string
	for _, lexeme := range wanted {
		position, _ := strconv.Atoi(strings.TrimRight(lexeme.Suffix, "ABCD"))
		for len(words) < position-1 {
			words = append(words, "x")
		}
		words = append(words, wordFor(lexeme.Word, s))
	}
	return edits{[]edit{func(value string, d *draw) string { return embedWords(value, words, d) }}, []edit{scramble}}
}

// wordFor asks the server for a word with this stem. A stem need not be its own: databas has the stem databa.
func wordFor(stem string, s subject) string {
	configuration := ""
	if c, ok := callOf(s.operand); ok && c.name == "to_tsvector" && c.at == 1 {
		configuration = catalog.Literal(application{call: c, compute: s.compute}.constant(0)) + "::regconfig, "
	}
	query := catalog.Literal(textform.JoinVector([]textform.Lexeme{{Word: stem}}))
	for _, ending := range []string{"", "e", "s", "ed", "ing", "al", "en", "es", "a", "o"} {
		if s.compute == nil {
			break
		}
		if matches, _ := s.compute("to_tsvector(" + configuration + catalog.Literal(stem+ending) + "::text) @@ " + query + "::tsquery"); matches == "t" {
			return stem + ending
		}
	}
	return stem
}

// maxPhraseGap bounds the distance in a phrase that is honoured.
const maxPhraseGap = 100

// wantedLexemes returns the words of a query that are not denied, with positions and weights that suit it.
func wantedLexemes(query string) (wanted []textform.Lexeme) {
	lexemes := textform.SplitLexemes(query)
	if len(lexemes) == 0 {
		for _, word := range strings.Fields(query) {
			lexemes = append(lexemes, textform.Lexeme{Word: word})
		}
	}
	position, deniedDepth := 0, 0
	for _, lexeme := range lexemes {
		if deniedDepth > 0 {
			deniedDepth = max(0, deniedDepth+strings.Count(lexeme.Before, "(")-strings.Count(lexeme.Before, ")"))
		}
		_, after, denied := strings.Cut(lexeme.Before, "!")
		if denied && deniedDepth == 0 {
			deniedDepth = strings.Count(after, "(")
		}
		position++
		if _, gap, phrase := strings.Cut(lexeme.Before, "<"); phrase {
			gap, _, _ = strings.Cut(gap, ">")
			if n, err := strconv.Atoi(gap); err == nil && n > 0 && n <= maxPhraseGap {
				position += n - 1
			}
		}
		if weights := strings.Trim(lexeme.Suffix, "*"); !denied && deniedDepth == 0 {
			wanted = append(wanted, textform.Lexeme{Word: lexeme.Word, Suffix: strconv.Itoa(position) + weights[:min(1, len(weights))]})
		}
	}
	return wanted
}

func documentLens(a application) (lens, bool) {
	return identity(documentKind), a.name == "to_tsvector"
}
