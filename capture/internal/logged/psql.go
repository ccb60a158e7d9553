package logged

import (
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pgrepro/pgrepro/capture/internal/script"
	"github.com/pgrepro/pgrepro/internal/record/plan"
)

var (
	prompt = regexp.MustCompile(`^\S*[-=('"][*!?]?[#>] `)
	footer = regexp.MustCompile(`^\(\d+ \pL+\)$`)
)

// SavedPlan finds a plan as psql, a graphical client or a ticket holds it, and the SQL that came with it, if any.
// The plan is empty if there is none.
func SavedPlan(text string) (sql, planText string) {
	if blocks := fencedBlocks(text); len(blocks) > 0 {
		for _, block := range blocks {
			echoed, found := SavedPlan(block)
			if found == "" {
				echoed = block
			}
			if planText == "" {
				planText = found
			}
			if entries := script.Read(echoed); sql == "" && entries[len(entries)-1].Err == nil {
				sql = echoed
			}
		}
		if planText != "" {
			return sql, planText
		}
	}
	lines := contracted(strings.Split(unquoted(text), "\n"))
	start := slices.IndexFunc(lines, func(line string) bool { return strings.Trim(line, " |│\t") == heading })
	framed := start >= 0
	if !framed {
		start = slices.IndexFunc(lines, beginsPlan)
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
	if planText = unframe(body); !framed && strings.IndexAny(planText, "[{") == 0 && !strings.Contains(planText, `"Node Type"`) {
		return "", "" // other JSON, such as a cloud's export of logs
	}
	return echoed(lines[:start]), planText
}

const heading = "QUERY PLAN"

func beginsPlan(line string) bool {
	line = strings.TrimLeft(line, " ")
	return plan.IsOperatorLine(line) || strings.TrimRight(line, " +") == "[" || line == "{" ||
		slices.ContainsFunc([]string{"Query Text: ", `[{"`, `[ {`, `{"Plan"`, "- Plan:", "<explain "}, func(start string) bool { return strings.HasPrefix(line, start) })
}

func isRule(line string) bool {
	return line != "" && strings.Trim(line, "-+|─═┌┐├┤└┘") == "" && strings.ContainsAny(line, "-─═")
}

func unframe(lines []string) string {
	if len(lines) == 0 {
		return ""
	}
	border := lines[0][:len(lines[0])-len(strings.TrimLeft(lines[0], " "))]
	closing := ""
	for _, bar := range []string{"|", "│"} {
		if strings.HasPrefix(lines[0], bar+" ") {
			border, closing = bar, bar
		} else if strings.HasSuffix(lines[0], bar) { // DBeaver's text
			closing = bar
		}
	}
	margin := border == closing && border != ""
	var text strings.Builder
	for i, line := range lines {
		line = strings.TrimSuffix(strings.TrimPrefix(line, border), closing)
		if margin {
			line = strings.TrimPrefix(line, " ")
		}
		// A sign in the last column continues a value on the next line.
		if border+closing != "" {
			line = strings.TrimSuffix(strings.TrimSuffix(line, "+"), "↵")
		}
		if i > 0 && wraps(lines[i-1], lines[i], closing) {
			_, size := utf8.DecodeRuneInString(line)
			line = line[size:]
		}
		if i+1 < len(lines) && wraps(lines[i], lines[i+1], closing) {
			_, size := utf8.DecodeLastRuneInString(line)
			text.WriteString(line[:len(line)-size])
		} else {
			text.WriteString(strings.TrimRight(strings.ReplaceAll(line, "¶", "\n"), " ") + "\n")
		}
	}
	return text.String()
}

// wraps reports whether psql broke one line into these two, which it marks on both sides.
func wraps(line, next, bar string) bool {
	line, next = strings.TrimSuffix(line, bar), strings.TrimPrefix(next, bar)
	return strings.HasSuffix(line, ".") && strings.HasPrefix(next, ".") || strings.HasSuffix(line, "…") && strings.HasPrefix(next, "…")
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
