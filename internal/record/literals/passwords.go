package literals

import (
	"encoding/json"
	"regexp"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

var (
	jsonString    = regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)
	connectionKey = regexp.MustCompile(`(?i)\b(host|hostaddr|port|dbname|user|service)\s*=|://`)
)

// MaskPasswords hides the passwords of connection strings, such as those given to dblink, wherever a query
// or its snapshot repeats them. The SQL stays valid. Either argument may be nil.
func MaskPasswords(q *workload.Query, snapshot *catalog.Snapshot) {
	if q != nil {
		linked := strings.Contains(strings.ToLower(q.SQL), "dblink")
		q.SQL = maskSQL(q.SQL, linked)
		for i := range q.Params {
			q.Params[i].Value = maskValue(q.Params[i].Value, linked)
		}
		for i, part := range q.Parts {
			q.Parts[i].Plan = EachString(part.Plan, func(text string) string { return maskSQL(text, linked) })
		}
		if q.Plan != nil {
			q.Plan = EachString(q.Plan, func(text string) string { return maskSQL(text, linked) })
		}
	}
	if snapshot != nil {
		for i := range snapshot.Objects {
			snapshot.Objects[i].DDL = maskSQL(snapshot.Objects[i].DDL, false)
		}
		for _, table := range snapshot.Tables {
			table.Definition = maskSQL(table.Definition, false)
		}
	}
}

// EachString passes each string of a JSON text, keys included, through replace.
func EachString(document []byte, replace func(string) string) []byte {
	return jsonString.ReplaceAllFunc(document, func(quoted []byte) []byte {
		var text string
		if json.Unmarshal(quoted, &text) != nil {
			return quoted
		}
		if replaced := replace(text); replaced != text {
			return []byte(QuoteJSON(replaced))
		}
		return quoted
	})
}

// maskValue leaves alone a text that only speaks of a password, unless it goes to dblink.
func maskValue(text string, linked bool) string {
	if linked || connectionKey.MatchString(text) {
		return safetext.MaskPasswords(text)
	}
	return text
}

func maskSQL(sql string, linked bool) string {
	lower := strings.ToLower(sql)
	if !strings.Contains(lower, "password") && !strings.Contains(lower, "://") {
		return sql
	}
	linked = linked || strings.Contains(lower, "dblink")
	masked, err := Rewrite(sql, func(token Token) string {
		value := token.Value()
		if token.IsString() && token.Text[0] == '$' && strings.Contains(value, "'") && !connectionStart.MatchString(value) { // a body
			return strings.Replace(token.Text, value, maskSQL(value, linked), 1)
		}
		if hidden := maskValue(value, linked); token.IsString() && hidden != value {
			return catalog.Literal(hidden)
		}
		return token.Text
	})
	if err != nil {
		return maskValue(sql, linked)
	}
	return masked
}

var connectionStart = regexp.MustCompile(`^\s*\w+\s*=`)
