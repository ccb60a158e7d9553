package names

import (
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Settings returns the names that SQL passes to current_setting, also inside a function's quoted body.
func Settings(sql string) []string { return settings(sql, false) }

// RequiredSettings leaves out the calls with a second argument, which can allow for a setting that is missing.
func RequiredSettings(sql string) []string { return settings(sql, true) }

func settings(sql string, onlyRequired bool) (found []string) {
	if !strings.Contains(strings.ToLower(sql), "current_setting") {
		return nil
	}
	words, _ := sqltext.Scan(sql) // text that does not scan reads no setting
	for i, token := range words.Tokens {
		if token.Token != pg.Token_SCONST {
			continue
		}
		text := unquote(words.At(i))
		if !strings.EqualFold(strings.Trim(words.At(i-2), `"`), "current_setting") {
			found = append(found, settings(text, onlyRequired)...)
			continue
		}
		next := i + 1
		if words.At(next) == "::" {
			next += 2
		}
		if !onlyRequired || words.At(next) != "," {
			found = append(found, strings.ToLower(text))
		}
	}
	return found
}
