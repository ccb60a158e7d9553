package plan

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const identifier = `(?:"(?:[^"]|"")*"|[^\s".]+)`

var (
	headingPattern = regexp.MustCompile(`(?s)^(.+?)(?:  \(cost=([\d.]+?)\.\.([\d.]+) rows=(\d+) width=(\d+)\))?` +
		`(?: +\((?:actual (?:time=([\d.]+?)\.\.([\d.]+) )?rows=([\d.]+) loops=(\d+)|(never executed))\))?$`)
	figures = []string{2: "Startup Cost", "Total Cost", "Plan Rows", "Plan Width", "Actual Startup Time", "Actual Total Time", "Actual Rows", "Actual Loops"}

	targetPattern = regexp.MustCompile(`^([A-Za-z ]+?(?: \([^)]*\))?)( Backward)?(?: using (` + identifier + `))? on (?:(` + identifier + `)\.)?(` +
		identifier + `)(?: (` + identifier + `))?$`)
	joinPattern  = regexp.MustCompile(`^(Nested Loop|Hash|Merge)(?: ((?:Left|Right|Full|Semi|Anti| )+))? Join$`)
	setOpPattern = regexp.MustCompile(`^(Hash)?SetOp (.+)$`)

	aggregates = map[string]string{"Aggregate": "Plain", "GroupAggregate": "Sorted", "HashAggregate": "Hashed", "MixedAggregate": "Mixed"}
	// objectKeys gives the key of the name after "on", where that is no table.
	objectKeys = map[string]string{
		"Bitmap Index Scan": "Index Name", "Function Scan": "Function Name", "CTE Scan": "CTE Name", "WorkTable Scan": "CTE Name",
		"Table Function Scan": "Table Function Name", "Named Tuplestore Scan": "Tuplestore Name", "Subquery Scan": "Alias", "Values Scan": "Alias",
	}
)

// parseHeading reads an operator's first line, and returns its fields and its Node Type.
func parseHeading(line string) (fields, string, error) {
	match := headingPattern.FindStringSubmatch(line)
	if match == nil || match[1] == line {
		return nil, "", fmt.Errorf("the operator %.40q has neither costs nor row counts", line)
	}
	node := fields{}
	for i := 2; i < len(figures); i++ {
		node.setNumber(figures[i], match[i])
	}
	if match[len(figures)] != "" {
		node["Actual Rows"], node["Actual Loops"] = encode(0), encode(0)
	}
	name, parallel := strings.CutPrefix(match[1], "Parallel ")
	node["Parallel Aware"] = encode(parallel)
	kind := node.readName(strings.TrimPrefix(name, "Async "))
	node["Node Type"] = encode(kind)
	return node, kind, nil
}

func (f fields) readName(name string) (kind string) {
	mode := "Simple"
	if first, rest, _ := strings.Cut(name, " "); first == "Partial" || first == "Finalize" {
		mode, name = first, rest
	}
	if strategy, ok := aggregates[name]; ok {
		f["Strategy"], f["Partial Mode"] = encode(strategy), encode(mode)
		return "Aggregate"
	}
	if name == "Nested Loop" {
		name += " Join"
	}
	if match := joinPattern.FindStringSubmatch(name); match != nil {
		if f["Join Type"] = encode("Inner"); match[2] != "" {
			f["Join Type"] = encode(match[2])
		}
		return strings.Replace(match[1]+" Join", "Loop Join", "Loop", 1)
	}
	if match := setOpPattern.FindStringSubmatch(name); match != nil {
		if f["Strategy"], f["Command"] = encode("Sorted"), encode(match[2]); match[1] != "" {
			f["Strategy"] = encode("Hashed")
		}
		return "SetOp"
	}
	if match := targetPattern.FindStringSubmatch(name); match != nil {
		return f.readTarget(f.readKind(match[1]), match[2] != "", match[3], match[4], match[5], match[6])
	}
	return f.readKind(name)
}

func (f fields) readKind(name string) string {
	verb, foreign := strings.CutPrefix(name, "Foreign ")
	if slices.Contains([]string{"Insert", "Update", "Delete", "Merge"}, verb) {
		if f["Operation"] = encode(verb); foreign {
			return "Foreign Scan"
		}
		return "ModifyTable"
	}
	if name == "Foreign Scan" {
		f["Operation"] = encode("Select")
	}
	if provider, ok := strings.CutPrefix(name, "Custom Scan ("); ok {
		f["Custom Plan Provider"] = encode(strings.TrimSuffix(provider, ")"))
		return "Custom Scan"
	}
	return name
}

func (f fields) readTarget(kind string, backward bool, index, schema, object, alias string) string {
	if index != "" {
		if f["Index Name"], f["Scan Direction"] = encode(unquote(index)), encode("Forward"); backward {
			f["Scan Direction"] = encode("Backward")
		}
	}
	if schema != "" {
		f["Schema"] = encode(unquote(schema))
	}
	key, ok := objectKeys[kind]
	if !ok {
		key = "Relation Name"
	}
	if f[key] = encode(unquote(object)); alias == "" {
		alias = object
	}
	if key != "Index Name" {
		f["Alias"] = encode(unquote(alias))
	}
	return kind
}

func unquote(name string) string {
	if len(name) < 2 || name[0] != '"' {
		return name
	}
	return strings.ReplaceAll(name[1:len(name)-1], `""`, `"`)
}

var (
	textDetails = []string{"Filter", "Join Filter", "One-Time Filter", "Index Cond", "Recheck Cond", "Hash Cond", "Merge Cond", "TID Cond",
		"Run Condition", "Order By", "Function Call", "Table Function Call", "Cache Key", "Cache Mode", "Window", "Conflict Filter",
		"Conflict Resolution", "Remote SQL"}
	listDetails   = []string{"Output", "Sort Key", "Presorted Key"}
	numberDetails = []string{"Rows Removed by Filter", "Rows Removed by Join Filter", "Rows Removed by Index Recheck", "Subplans Removed",
		"Workers Planned", "Workers Launched", "Heap Fetches", "Index Searches", "Conflicting Tuples"}
	// figureKeys renames the figures of lines such as "Buckets: 1024  Batches: 1  Memory Usage: 9kB".
	figureKeys = map[string]map[string]string{
		"Hash":      {"Buckets": "Hash Buckets", "Batches": "Hash Batches", "Memory Usage": "Peak Memory Usage"},
		"Aggregate": {"Batches": "HashAgg Batches", "Memory Usage": "Peak Memory Usage", "Disk Usage": "Disk Usage", "Planned Partitions": "Planned Partitions"},
		"Memoize":   {"Hits": "Cache Hits", "Misses": "Cache Misses", "Evictions": "Cache Evictions", "Overflows": "Cache Overflows", "Memory Usage": "Peak Memory Usage"},
	}
)

func (f fields) addDetail(kind, line string) {
	label, value, _ := strings.Cut(line, ": ")
	switch {
	case slices.Contains(textDetails, label):
		f[label] = encode(value)
	case label == "Sort Key" && kind == "Aggregate": // part of its grouping sets
	case slices.Contains(listDetails, label):
		f[label] = encode(splitList(value))
	case slices.Contains(numberDetails, label):
		f.setNumber(label, value)
	case label == "Inner Unique", label == "Single Copy", label == "Disabled":
		f[label] = encode(value == "true")
	case label == "Sort Method":
		method, space, _ := strings.Cut(value, "  ")
		place, used, _ := strings.Cut(space, ": ")
		f[label], f["Sort Space Type"] = encode(method), encode(place)
		f.setNumber("Sort Space Used", strings.TrimSuffix(used, "kB"))
	case label == "Buffers":
		for group := range strings.SplitSeq(value, ", ") {
			pool, counts, _ := strings.Cut(group, " ")
			f.addCounts(counts, capitalise(pool)+" %s Blocks")
		}
	case label == "Heap Blocks":
		f.addCounts(value, "%s Heap Blocks")
	case !strings.HasPrefix(label, "Worker "):
		for figure := range strings.SplitSeq(line, "  ") {
			label, value, _ := strings.Cut(figure, ": ")
			digits, _, _ := strings.Cut(strings.TrimSuffix(value, "kB"), " ")
			if key, ok := figureKeys[kind][label]; ok {
				f.setNumber(key, digits)
			}
		}
	}
}

// addCounts reads "hit=3 read=4".
func (f fields) addCounts(counts, keyFormat string) {
	for count := range strings.FieldsSeq(counts) {
		name, digits, _ := strings.Cut(count, "=")
		f.setNumber(strings.Replace(keyFormat, "%s", capitalise(name), 1), digits)
	}
}

func capitalise(word string) string {
	first := min(1, len(word))
	return strings.ToUpper(word[:first]) + word[first:]
}

// splitList splits expressions at the commas outside brackets and quotes.
func splitList(list string) (items []string) {
	var quote byte
	depth, start := 0, 0
	for i := range len(list) {
		switch c := list[i]; {
		case quote != 0:
			if c == quote {
				quote = 0
			}
		case c == '\'' || c == '"':
			quote = c
		case c == '(' || c == '[':
			depth++
		case c == ')' || c == ']':
			depth--
		case c == ',' && depth == 0:
			items, start = append(items, strings.TrimSpace(list[start:i])), i+1
		}
	}
	return append(items, strings.TrimSpace(list[start:]))
}

// groupKeys collects an aggregate's keys. Several lines of them mean grouping sets.
type groupKeys []GroupingSets

func (g *groupKeys) add(line string) bool {
	label, value, _ := strings.Cut(line, ": ")
	if label != "Group Key" && label != "Hash Key" {
		return false
	}
	keys := [][]string{{}}
	if value != "()" {
		keys[0] = splitList(value)
	}
	if label == "Hash Key" {
		*g = append(*g, GroupingSets{Hashed: keys})
	} else {
		*g = append(*g, GroupingSets{Sorted: keys})
	}
	return true
}

func (g groupKeys) fill(node fields) {
	if len(g) == 1 && g[0].Hashed == nil && len(g[0].Sorted[0]) > 0 {
		node["Group Key"] = encode(g[0].Sorted[0])
	} else if len(g) > 0 {
		node["Grouping Sets"] = encode(g)
	}
}
