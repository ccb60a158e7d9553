package literals

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Token is a literal or a parameter as it is written.
type Token struct {
	Start int
	Text  string
}

var literalTokens = []pg.Token{
	pg.Token_SCONST, pg.Token_USCONST, pg.Token_BCONST, pg.Token_XCONST, pg.Token_ICONST, pg.Token_FCONST, pg.Token_PARAM,
}

// Rewrite passes each literal and parameter of SQL or plan text through replace. The text need not parse.
func Rewrite(text string, replace func(Token) string) (string, error) {
	words, err := sqltext.Scan(text)
	if err != nil {
		return "", err
	}
	var out strings.Builder
	done := 0
	for i, token := range words.Tokens {
		if !slices.Contains(literalTokens, token.GetToken()) || plan.IsSubplanWord(words.At(i-1)) {
			continue
		}
		start, end := int(token.GetStart()), int(token.GetEnd())
		out.WriteString(text[done:start] + replace(Token{Start: start, Text: text[start:end]}))
		done = end
	}
	return out.String() + text[done:], nil
}

// Value returns what a token stands for: a string's content, or a number's digits.
func (t Token) Value() string {
	if content, ok := strings.CutPrefix(t.Text, "'"); ok && !strings.Contains(content, "\n") {
		return strings.ReplaceAll(strings.TrimSuffix(content, "'"), "''", "'")
	}
	if t.IsString() {
		if e, err := ReadExpression(t.Text, false); err == nil && len(e.Constants) == 1 {
			return e.Constants[0].Text
		}
	}
	return t.Text
}

// IsString reports whether the token is quoted in any way.
func (t Token) IsString() bool {
	return strings.HasSuffix(t.Text, "'") || strings.HasSuffix(t.Text, "$")
}
