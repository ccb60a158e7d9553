package logged

import (
	"encoding/csv"
	"encoding/json"
	"regexp"
	"strings"
	"unicode/utf8"
)

// fence opens or closes a block of code in Markdown or in Jira's markup.
var fence = regexp.MustCompile("^([ >]*)(```|~~~|\\{code[:}]|\\{noformat)")

func fencedBlocks(text string) (blocks []string) {
	var block strings.Builder
	inside, indent := false, ""
	for line := range strings.Lines(text) {
		match := fence.FindStringSubmatch(line)
		switch {
		case match == nil && inside:
			block.WriteString(strings.TrimPrefix(line, indent))
		case match != nil && inside:
			blocks, inside = append(blocks, block.String()), false
			block.Reset()
		case match != nil:
			inside, indent = true, match[1]
		}
	}
	return blocks
}

// unquoted reads a result of one column that a client saved or copied as CSV, or as a JSON export of its rows.
func unquoted(text string) string {
	var exported []map[string]json.RawMessage
	if json.Unmarshal([]byte(text), &exported) == nil && len(exported) > 0 && exported[0][heading] != nil {
		var lines []string
		for _, row := range exported {
			line := string(row[heading])
			_ = json.Unmarshal(row[heading], &line) // a plan in JSON may be there as it is
			lines = append(lines, line)
		}
		return strings.Join(lines, "\n")
	}
	rest := strings.TrimPrefix(strings.TrimPrefix(strings.TrimSpace(text), `"`+heading+"\"\n"), heading+"\n")
	if !strings.HasPrefix(rest, `"`) && (rest == strings.TrimSpace(text) || !strings.Contains(rest, "\n\"")) {
		return text
	}
	reader := csv.NewReader(strings.NewReader(rest))
	reader.LazyQuotes, reader.FieldsPerRecord = true, -1
	rows, err := reader.ReadAll()
	if err != nil {
		return text
	}
	var lines []string
	for _, row := range rows {
		lines = append(lines, strings.Join(row, ","))
	}
	return strings.Join(lines, "\n")
}

var (
	recordRule   = regexp.MustCompile(`^[-+─┌├]+\[ RECORD \d+ \]`)
	expandedLine = regexp.MustCompile(`^(?:[|│] )?(?:QUERY PLAN| {10}) [|│]`)
)

// contracted turns psql's expanded display into its usual one.
func contracted(lines []string) (usual []string) {
	begun := false
	for _, line := range lines {
		label := expandedLine.FindString(line)
		switch {
		case recordRule.MatchString(line) && !begun:
			usual, begun = append(usual, heading), true
		case recordRule.MatchString(line):
		case begun && label != "":
			if bar, _ := utf8.DecodeRuneInString(label); bar == '|' || bar == '│' {
				usual = append(usual, string(bar)+line[len(label):])
			} else {
				usual = append(usual, line[len(label):])
			}
		default:
			usual = append(usual, line)
		}
	}
	return usual
}
