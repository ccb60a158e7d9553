package textform

import "strings"

// Lexeme is a word of a tsvector or a tsquery.
type Lexeme struct {
	Word string
	// Before is the text since the previous lexeme, which in a query holds the operators.
	Before string
	// Suffix is what follows a colon: positions, weights, or the star of a prefix.
	Suffix string
}

// SplitLexemes reads the quoted words of a tsvector or a tsquery, as the server prints them.
func SplitLexemes(text string) (lexemes []Lexeme) {
	for {
		before, rest, found := strings.Cut(text, "'")
		if !found {
			return lexemes
		}
		var word strings.Builder
		at := 0
		for ; at < len(rest); at++ {
			if escape := rest[at] == '\\' || strings.HasPrefix(rest[at:], "''"); escape && at+1 < len(rest) {
				at++
			} else if rest[at] == '\'' {
				break
			}
			word.WriteByte(rest[at])
		}
		lexeme := Lexeme{Word: word.String(), Before: before}
		text = rest[min(at+1, len(rest)):]
		if suffix, ok := strings.CutPrefix(text, ":"); ok {
			text = strings.TrimLeft(suffix, "0123456789,ABCD*")
			lexeme.Suffix = suffix[:len(suffix)-len(text)]
		}
		lexemes = append(lexemes, lexeme)
	}
}

var lexemeEscaper = strings.NewReplacer("'", "''", `\`, `\\`)

// QuoteLexeme writes one word of a tsvector or a tsquery.
func QuoteLexeme(word string) string { return "'" + lexemeEscaper.Replace(word) + "'" }

// JoinVector writes a tsvector.
func JoinVector(lexemes []Lexeme) string {
	var text strings.Builder
	for i, lexeme := range lexemes {
		if i > 0 {
			text.WriteByte(' ')
		}
		text.WriteString(QuoteLexeme(lexeme.Word))
		if lexeme.Suffix != "" {
			text.WriteString(":" + lexeme.Suffix)
		}
	}
	return text.String()
}
