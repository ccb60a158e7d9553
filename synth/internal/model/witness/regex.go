package witness

import (
	"regexp/syntax"
	"strings"
	"unicode"
)

// toGoSyntax rewrites the escapes that only PostgreSQL has.
var toGoSyntax = strings.NewReplacer(`\\`, `\\`, `\m`, `\b`, `\M`, `\b`, `\y`, `\b`, `\Y`, `\B`, `\Z`, `\z`,
	`[[:<:]]`, `\b`, `[[:>:]]`, `\b`, `(?=`, `(?:`, `***:`, ``)

// regexEdits covers regular expressions, and SIMILAR TO, which the server turns into one.
func regexEdits(s subject) (e edits) {
	if s.operator != "~" && s.operator != "~*" {
		return e
	}
	for _, pattern := range s.constants {
		tree, err := syntax.Parse(toGoSyntax.Replace(pattern), syntax.Perl)
		if err != nil {
			continue
		}
		e.pass = append(e.pass, func(value string, d *draw) string {
			m := match{draw: d, pieces: [][]rune{nil, nil}}
			m.write(tree)
			if m.atStart {
				m.pieces = m.pieces[1:]
			}
			if !m.atEnd {
				m.pieces = append(m.pieces, nil)
			}
			return overlay(value, m.pieces, d)
		})
	}
	e.fail = []edit{scramble, func(value string, d *draw) string { return "-" + tag(d.serial, letters) }}
	return e
}

// match is a random text that a regular expression matches, as pieces with anything between them.
type match struct {
	*draw
	pieces         [][]rune
	length         int
	atStart, atEnd bool
}

// maxMatch bounds what nested repeats produce.
const maxMatch = 4096

func (m *match) add(runes ...rune) {
	m.pieces[len(m.pieces)-1] = append(m.pieces[len(m.pieces)-1], runes...)
	m.length += len(runes)
}

func (m *match) write(tree *syntax.Regexp) {
	if m.length++; m.length > maxMatch {
		return
	}
	switch tree.Op {
	case syntax.OpLiteral:
		if tree.Flags&syntax.FoldCase != 0 {
			m.add([]rune(strings.ToLower(string(tree.Rune)))...)
		} else {
			m.add(tree.Rune...)
		}
	case syntax.OpCharClass:
		m.add(m.member(tree.Rune))
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		m.add(anyRune)
	case syntax.OpBeginText, syntax.OpBeginLine:
		m.atStart = true
	case syntax.OpEndText, syntax.OpEndLine:
		m.atEnd = true
	case syntax.OpWordBoundary:
		if last := m.pieces[len(m.pieces)-1]; len(last) > 0 && last[len(last)-1] != ' ' || len(last) == 0 && !m.atStart {
			m.add(' ')
		}
	case syntax.OpAlternate:
		m.write(tree.Sub[m.IntN(len(tree.Sub))])
	case syntax.OpStar, syntax.OpPlus, syntax.OpQuest, syntax.OpRepeat:
		m.repeat(tree)
	default:
		for _, part := range tree.Sub {
			m.write(part)
		}
	}
}

func (m *match) repeat(tree *syntax.Regexp) {
	least, most := tree.Min, tree.Max
	switch tree.Op {
	case syntax.OpStar:
		least, most = 0, -1
	case syntax.OpPlus:
		least, most = 1, -1
	case syntax.OpQuest:
		least, most = 0, 1
	}
	if inner := tree.Sub[0].Op; most < 0 && (inner == syntax.OpAnyChar || inner == syntax.OpAnyCharNotNL) {
		for range least {
			m.add(anyRune)
		}
		m.pieces = append(m.pieces, nil)
		return
	}
	if longest := least + 3 + len(tag(m.serial, digits)); most < 0 || most > longest {
		most = longest
	}
	for range least + m.IntN(most-least+1) {
		m.write(tree.Sub[0])
	}
}

// member picks from a class, given as pairs of bounds. It prefers ASCII letters and digits.
func (m *match) member(class []rune) rune {
	var plain, printable []rune
	for i := 0; i+1 < len(class); i += 2 {
		for r := max(class[i], ' '); r <= min(class[i+1], '~'); r++ {
			if printable = append(printable, r); unicode.IsLetter(r) || unicode.IsDigit(r) {
				plain = append(plain, r)
			}
		}
	}
	for _, choice := range [][]rune{plain, printable, class} {
		if len(choice) > 0 {
			return choice[m.IntN(len(choice))]
		}
	}
	return anyRune
}
