package logged

import (
	"regexp"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/plan"
)

var (
	prompt = regexp.MustCompile(`^\S*[-=('"][*!?]?[#>] `)
	footer = regexp.MustCompile(`^\(\d+ \pL+\)$`)
)

// SavedPlan takes apart what psql printed for one EXPLAIN: the SQL that it echoed
// or prompted for, if any, and the plan without its frame. The plan is empty if there is none.
func SavedPlan(text string) (sql, planText string) {
	lines := strings.Split(text, "\n")
	start := slices.IndexFunc(lines, func(line string) bool { return strings.Trim(line, " |│") == "QUERY PLAN" })
	framed := start >= 0
	if !framed {
		start = slices.IndexFunc(lines, func(line string) bool {
			line = strings.TrimPrefix(line, " ")
			return plan.IsOperatorLine(line) || strings.TrimRight(line, " +") == "[" || line == "{" ||
				strings.HasPrefix(line, "Query Text: ") || strings.HasPrefix(line, `[{"`) || strings.HasPrefix(line, `{"Plan"`)
		})
	}
	if start < 0 {
		return "", ""
	}
	body := lines[start:]
	if framed {
		body = slices.DeleteFunc(slices.Clone(body[1:]), isRule)
	}
	if end := slices.IndexFunc(body, footer.MatchString); end >= 0 {
		body = body[:end]
	}
	return echoed(lines[:start]), unframe(body)
}

func isRule(line string) bool {
	return line != "" && strings.Trim(line, "-+─═┌┐├┤└┘") == ""
}

func unframe(lines []string) string {
	if len(lines) == 0 {
		return ""
	}
	border := ""
	for _, candidate := range []string{"| ", "│ ", " "} {
		if strings.HasPrefix(lines[0], candidate) {
			border = candidate
			break
		}
	}
	var text strings.Builder
	for _, line := range lines {
		if border != "" {
			line = strings.TrimSuffix(strings.TrimPrefix(line, border), strings.TrimSpace(border))
			// A sign in the last column continues a value on the next line.
			line = strings.TrimRight(strings.TrimSuffix(strings.TrimSuffix(line, "+"), "↵"), " ")
		}
		text.WriteString(line + "\n")
	}
	return text.String()
}

// echoed drops the prompts, and the command tags between the statements.
func echoed(lines []string) string {
	var sql strings.Builder
	ended := true
	for _, line := range lines {
		if isRule(line) && line != "--" || ended && slices.Contains([]string{"SET", "RESET", "BEGIN", "PREPARE", "Timing is on."}, line) || ended && strings.HasPrefix(line, "Time: ") {
			continue
		}
		line = prompt.ReplaceAllString(line, "")
		sql.WriteString(line + "\n")
		ended = strings.HasSuffix(strings.TrimSpace(line), ";") || strings.HasPrefix(line, `\`) || ended && strings.TrimSpace(line) == ""
	}
	return strings.TrimSpace(sql.String())
}
