package plan

import (
	"strings"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Phrase is a kind of text in a plan's expression that has a meaning, but is not SQL.
type Phrase int

// The phrases. But for the name, each is the one word before the brackets.
const (
	SubplanName    Phrase = iota + 1 // SubPlan 1, or InitPlan 1
	AnyOfSubplan                     // ANY (x = (SubPlan 1).col1)
	AllOfSubplan                     // ALL (x = (SubPlan 1).col1)
	ExistsSubplan                    // EXISTS(SubPlan 1)
	ArrayOfSubplan                   // ARRAY(SubPlan 1)

	remark // says how the expression is run, and not what it means
)

// IsSubplanWord reports whether a word begins a subplan's name.
func IsSubplanWord(word string) bool { return word == "SubPlan" || word == "InitPlan" }

// ExpressionToSQL makes SQL of an expression as a plan prints it. Each phrase becomes what spell
// returns for it. Remarks such as "hashed" become as many spaces, so if spell keeps lengths too, every offset holds.
func ExpressionToSQL(text string, spell func(kind Phrase, text string) string) (string, error) {
	words, err := sqltext.Scan(text)
	if err != nil {
		return "", err
	}
	var sql strings.Builder
	done := 0
	for i := 0; i < len(words.Tokens); i++ {
		kind, length := phraseAt(words, i)
		if length == 0 {
			continue
		}
		start := int(words.Tokens[i].GetStart())
		sql.WriteString(text[done:start])
		i = min(i+length, len(words.Tokens)) - 1
		if done = int(words.Tokens[i].GetEnd()); kind == remark {
			sql.WriteString(strings.Repeat(" ", done-start))
		} else {
			sql.WriteString(spell(kind, text[start:done]))
		}
	}
	return sql.String() + text[done:], nil
}

// phraseAt returns the phrase that starts at a token, and its number of tokens, which is 0 if there is none.
func phraseAt(w sqltext.Words, i int) (kind Phrase, length int) {
	switch word := w.At(i); {
	case IsSubplanWord(word):
		return SubplanName, 2
	case word == "ANY" && w.At(i-1) == "(":
		return AnyOfSubplan, 1
	case word == "ALL" && w.At(i-1) == "(":
		return AllOfSubplan, 1
	case word == "EXISTS" && IsSubplanWord(w.At(i+2)):
		return ExistsSubplan, 1
	case word == "ARRAY" && IsSubplanWord(w.At(i+2)):
		return ArrayOfSubplan, 1
	case word == "PARTIAL", word == "?" && w.At(i-2) == "OVER", (word == "hashed" || word == "rescan") && IsSubplanWord(w.At(i+1)):
		return remark, 1
	case word == "::" && w.At(i+1) == "cstring" && w.At(i+2) == ")": // text on its way to another type, as SQL cannot say it
		return remark, 2
	case word == "alternatives" && w.At(i+1) == ":":
		return remark, 2
	case word == "or" && w.At(i-4) == "alternatives" && w.At(i-3) == ":": // "or hashed SubPlan 2" gives the same answer
		return remark, 4
	case word == "(" && w.At(i+1) == "returns" && IsSubplanWord(w.At(i-2)):
		end := i
		for w.At(end) != ")" && w.At(end) != "" {
			end++
		}
		return remark, end - i + 1
	}
	return 0, 0
}
