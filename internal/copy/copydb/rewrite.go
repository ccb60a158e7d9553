package copydb

import (
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Rewriter points SQL at the copy's stand-ins for the clock and for the current role.
type Rewriter struct {
	// Calls covers now() and its kin. They print as before wherever schema pgrepro leads the path.
	Calls bool
	// Keywords covers CURRENT_DATE and its kin.
	Keywords bool
	// User covers CURRENT_USER and its kin.
	User bool
}

// Rewriter returns the rewriting that this copy needs.
func (r *Record) Rewriter() Rewriter {
	pinned := !r.Clock.IsZero()
	return Rewriter{Calls: pinned, Keywords: pinned, User: len(r.Roles) > 0}
}

// Changes reports whether the SQL holds anything to rewrite.
func (r Rewriter) Changes(sql string) bool { return r.Rewrite(sql) != sql }

// Rewrite returns the SQL with the stand-ins, in the bodies of functions too. All else stays
// byte for byte, so syntax newer than the parser's is no obstacle.
func (r Rewriter) Rewrite(sql string) string { return r.rewrite(sql, true) }

func (r Rewriter) rewrite(sql string, bodies bool) string {
	if r == (Rewriter{}) {
		return sql
	}
	words, err := sqltext.Scan(sql)
	if err != nil {
		return sql // the server will say what is wrong
	}
	tokens := words.Tokens
	word := func(i int) string { return strings.ToLower(words.At(i)) }
	var out strings.Builder
	done := int32(0)
	replace := func(first, last int, text string) {
		out.WriteString(sql[done:tokens[first].GetStart()])
		out.WriteString(text)
		done = tokens[last].GetEnd()
	}
	for i, token := range tokens {
		isLabel := word(i-1) == "." || word(i-1) == "as" || word(i-1) == "to" || word(i-1) == "role"
		switch name := word(i); token.GetToken() {
		case pg.Token_CURRENT_DATE, pg.Token_CURRENT_TIME, pg.Token_CURRENT_TIMESTAMP, pg.Token_LOCALTIME, pg.Token_LOCALTIMESTAMP:
			if r.Keywords && !isLabel && word(i+1) == "(" {
				replace(i, i, `pgrepro."`+name+`"`)
			} else if r.Keywords && !isLabel {
				replace(i, i, `pgrepro."`+name+`"()`)
			}
		case pg.Token_CURRENT_USER, pg.Token_CURRENT_ROLE, pg.Token_SESSION_USER, pg.Token_USER:
			if r.User && !isLabel {
				replace(i, i, `pgrepro."current_user"()`)
			}
		case pg.Token_IDENT:
			name = strings.Trim(name, `"`)
			if !r.Calls || word(i+1) != "(" || !readsClock(name, tokens[i+2:]) {
				break
			}
			if word(i-1) != "." {
				replace(i, i, "pgrepro."+name)
			} else if strings.Trim(word(i-2), `"`) == "pg_catalog" {
				replace(i-2, i, "pgrepro."+name)
			}
		case pg.Token_SCONST:
			if text := sql[token.GetStart():token.GetEnd()]; bodies && word(i-1) == "as" && text[0] == '$' {
				tag := text[:strings.IndexByte(text[1:], '$')+2]
				replace(i, i, tag+r.rewrite(text[len(tag):len(text)-len(tag)], false)+tag)
			}
		}
	}
	return out.String() + sql[done:]
}

// readsClock reports whether a call reads the clock, given the tokens after its opening bracket.
func readsClock(function string, rest []*pg.ScanToken) bool {
	switch function {
	case "now", "statement_timestamp", "transaction_timestamp":
		return len(rest) > 0 && rest[0].GetToken() == pg.Token_ASCII_41
	case "age": // with one argument it counts from today
		depth := 0
		for i, token := range rest {
			switch token.GetToken() {
			case pg.Token_ASCII_40:
				depth++
			case pg.Token_ASCII_41:
				if depth--; depth < 0 {
					return i > 0
				}
			case pg.Token_ASCII_44:
				if depth == 0 {
					return false
				}
			}
		}
	}
	return false
}
