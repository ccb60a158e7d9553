package plan

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// maxTextDepth bounds the nesting of a plan in the text format.
const maxTextDepth = 500

// ToJSON returns a plan in JSON, converting it from EXPLAIN's other formats.
// The conversion of text keeps what Node has fields for, and a little more.
func ToJSON(text []byte) ([]byte, error) {
	text = bytes.TrimSpace(text)
	switch {
	case bytes.HasPrefix(text, []byte("{")), bytes.HasPrefix(text, []byte("[")):
		var first json.RawMessage // a prompt or a timing may follow
		if err := json.NewDecoder(bytes.NewReader(text)).Decode(&first); err != nil {
			return nil, fmt.Errorf("reading the plan: its JSON is cut short or damaged: %w", err)
		}
		return first, nil
	case bytes.HasPrefix(text, []byte("<")):
		return fromXML(text)
	case bytes.HasPrefix(text, []byte(`Query Text: "`)), bytes.HasPrefix(text, []byte("- Plan:")):
		return fromYAML(text)
	}
	top, err := convertText(string(text))
	if err != nil {
		return nil, fmt.Errorf("reading the plan: %w", err)
	}
	return encode(top), nil
}

// IsOperatorLine reports whether a line could be the first of a plan in the text format.
func IsOperatorLine(line string) bool {
	return line != "" && line[0] >= 'A' && line[0] <= 'Z' && (strings.Contains(line, "  (cost=") || strings.Contains(line, " (actual "))
}

func convertText(text string) (fields, error) {
	top := fields{}
	if rest, ok := strings.CutPrefix(text, "Query Text: "); ok {
		var query string
		query, text = cutQuery(rest)
		top["Query Text"] = encode(query)
	}
	lines, err := logicalLines(text)
	if err != nil {
		return nil, err
	}
	if len(lines) > 0 {
		if parameters, ok := strings.CutPrefix(lines[0], "Query Parameters: "); ok {
			top["Query Parameters"], lines = encode(parameters), lines[1:]
		}
	}
	if len(lines) == 0 || !IsOperatorLine(lines[0]) {
		return nil, errors.New("no line begins a plan with its costs or row counts")
	}
	reader := textReader{lines: lines[1:]}
	root, err := reader.node(lines[0], 0, 0)
	if err != nil {
		return nil, err
	}
	top["Plan"] = encode(root)
	var triggers []Trigger
	for _, line := range reader.lines {
		if found := triggerLine.FindStringSubmatch(line); found != nil {
			ms, _ := strconv.ParseFloat(found[3], 64) // it is absent without timing
			calls, _ := strconv.ParseFloat(found[4], 64)
			triggers = append(triggers, Trigger{Name: found[1], Constraint: found[2], Time: ms, Calls: calls})
			top["Triggers"] = encode(triggers)
		}
		label, value, _ := strings.Cut(line, ": ")
		switch label {
		case "  Timing":
			var jit JIT
			_, total, _ := strings.Cut(value, "Total ")
			jit.Timing.Total, _ = strconv.ParseFloat(strings.TrimSuffix(total, " ms"), 64)
			top["JIT"] = encode(jit)
		case "Planning Time", "Execution Time":
			top.setNumber(label, strings.TrimSuffix(value, " ms"))
		case "Settings":
			top[label] = encode(parseSettings(value))
		}
	}
	return top, nil
}

var triggerLine = regexp.MustCompile(`^Trigger(?: (.*?))??(?: for constraint (.*?))?:(?: time=([\d.]+))? calls=(\d+)$`)

// cutQuery finds where the statement ends. Its strings and comments may hold lines that look like a plan's.
func cutQuery(text string) (query, rest string) {
	const mostLookalikes = 50
	at, tried := 0, 0
	for line := range strings.Lines(text) {
		if at > 0 && (IsOperatorLine(line) || strings.HasPrefix(line, "Query Parameters: $1 = ")) {
			if _, err := sqltext.Tokens(text[:at]); err == nil {
				return text[:at-1], text[at:]
			}
			if tried++; tried == mostLookalikes {
				break
			}
		}
		at += len(line)
	}
	return text, ""
}

// logicalLines splits at the line breaks that are outside quotes.
func logicalLines(text string) (lines []string, err error) {
	var quote byte
	start := 0
	for i := range len(text) + 1 {
		switch {
		case i == len(text) && quote != 0:
			return nil, errors.New("it ends inside quotes")
		case i == len(text) || text[i] == '\n' && (quote == 0 || isUnescaped(text[start:i])):
			if line := strings.TrimRight(text[start:i], " \r"); line != "" {
				lines = append(lines, line)
			}
			start, quote = i+1, 0
		case quote == 0 && (text[i] == '\'' || text[i] == '"') && !isUnescaped(text[start:i]):
			quote = text[i]
		case text[i] == quote:
			quote = 0
		}
	}
	return lines, nil
}

// isUnescaped reports whether the server prints names and values on this line as they are, stray quotes included.
func isUnescaped(line string) bool {
	return strings.HasPrefix(line, "Settings: ") || strings.HasPrefix(line, "Trigger ")
}

var settingStart = regexp.MustCompile(`(?:^|', )([A-Za-z_][\w.]*) = '`)

func parseSettings(text string) map[string]string {
	settings := map[string]string{}
	text = strings.TrimSuffix(text, "'")
	starts := settingStart.FindAllStringSubmatchIndex(text, -1)
	for i, start := range starts {
		end := len(text)
		if i+1 < len(starts) {
			end = starts[i+1][0]
		}
		settings[text[start[2]:start[3]]] = text[start[1]:end]
	}
	return settings
}

type textReader struct{ lines []string }

// node reads an operator, whose name begins at that column, and all that is indented below it.
func (r *textReader) node(heading string, column, depth int) (fields, error) {
	if depth > maxTextDepth {
		return nil, fmt.Errorf("it is nested more than %d levels deep", maxTextDepth)
	}
	node, kind, err := parseHeading(heading)
	if err != nil {
		return nil, err
	}
	var children, inputs []fields
	var keys groupKeys
	subplan := ""
	for len(r.lines) > 0 {
		line := strings.TrimLeft(r.lines[0], " ")
		indent := len(r.lines[0]) - len(line)
		if indent <= column {
			break
		}
		r.lines = r.lines[1:]
		switch heading, isChild := strings.CutPrefix(line, "->  "); {
		case isChild:
			child, err := r.node(heading, indent+len("->  "), depth+1)
			if err != nil {
				return nil, err
			}
			if children = append(children, child); subplan == "" {
				inputs = append(inputs, child)
				break
			}
			child["Subplan Name"], child["Parent Relationship"] = encode(subplan), encode("InitPlan")
			if strings.HasPrefix(subplan, "SubPlan") {
				child["Parent Relationship"] = encode("SubPlan")
			}
			subplan = ""
		case strings.HasPrefix(line, "InitPlan "), strings.HasPrefix(line, "SubPlan "), strings.HasPrefix(line, "CTE "):
			subplan = line
		case keys.add(line):
		case indent == column+2: // deeper lines are a parallel worker's
			node.addDetail(kind, line)
		}
	}
	if subplan != "" || len(inputs) < leastInputs[kind] {
		return nil, fmt.Errorf("an input of %s is missing, so the plan was cut short", kind)
	}
	keys.fill(node)
	for i, input := range inputs {
		input["Parent Relationship"] = encode(relationship(kind, i, len(inputs)))
	}
	if len(children) > 0 {
		node["Plans"] = encode(children)
	}
	return node, nil
}

var leastInputs = map[string]int{
	"Nested Loop": 2, "Hash Join": 2, "Merge Join": 2, "Recursive Union": 2, "BitmapAnd": 2, "BitmapOr": 2,
	"Hash": 1, "Sort": 1, "Incremental Sort": 1, "Limit": 1, "Aggregate": 1, "Group": 1, "WindowAgg": 1, "Unique": 1,
	"Gather": 1, "Gather Merge": 1, "Materialize": 1, "Memoize": 1, "Bitmap Heap Scan": 1, "Subquery Scan": 1,
	"ModifyTable": 1, "LockRows": 1, "SetOp": 1, "ProjectSet": 1,
}

func relationship(parent string, position, inputs int) string {
	switch {
	case parent == "Append", parent == "Merge Append", parent == "BitmapAnd", parent == "BitmapOr", parent == "ModifyTable" && inputs > 1:
		return "Member"
	case parent == "Subquery Scan":
		return "Subquery"
	case position == 0:
		return "Outer"
	}
	return "Inner"
}

var plainNumber = regexp.MustCompile(`^(0|[1-9]\d*)(\.\d+)?$`)

// setNumber keeps the digits as they are, since they tell how a count was rounded.
func (f fields) setNumber(key, digits string) {
	if plainNumber.MatchString(digits) {
		f[key] = json.RawMessage(digits)
	}
}
