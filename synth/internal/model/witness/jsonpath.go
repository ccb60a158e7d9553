package witness

import (
	"slices"
	"strings"
	"text/scanner"
)

// pathEdits covers SQL/JSON paths made of keys, subscripts, filters, and comparisons joined by &&,
// such as $.items[*] ? (@.price > 10 && @.kind == "book").
func pathEdits(text string) edits {
	var tokens scanner.Scanner
	tokens.Init(strings.NewReader(text))
	tokens.Mode = scanner.ScanIdents | scanner.ScanInts | scanner.ScanFloats | scanner.ScanStrings
	tokens.Error = func(*scanner.Scanner, string) {}
	var path, filtered []string
	var steps []edit
	operator, previous := "", rune(0)
	for token := tokens.Scan(); token != scanner.EOF; previous, token = token, tokens.Scan() {
		word := tokens.TokenText()
		switch {
		case token == '$':
			path = nil
		case token == '?':
			filtered = slices.Clone(path)
		case token == '@':
			path = slices.Clone(filtered)
		case previous == '.' && (token == scanner.Ident || token == scanner.String):
			path = append(path, unquote(word))
		case previous == '[':
			path = append(path, strings.ReplaceAll(word, "*", "0"))
		case strings.ContainsRune("<>=!-", token):
			operator += word
		case operator != "":
			if strings.HasSuffix(operator, "-") {
				operator, word = strings.TrimSuffix(operator, "-"), "-"+word
			}
			side := map[string]int{"<": -1, ">": 1, "!=": 1, "<>": 1}[operator]
			at, member := slices.Clone(path), requote(word, step(unquote(word), side), nil)
			if word == "null" && side == 0 {
				member = word
			}
			steps, operator = append(steps, func(value string, _ *draw) string { return setPath(value, at, member) }), ""
		}
	}
	pass := func(value string, d *draw) string {
		if len(steps) == 0 && getPath(value, path) == absent {
			return setPath(value, path, "true")
		}
		for _, change := range steps {
			value = change(value, d)
		}
		return value
	}
	fail := func(value string, _ *draw) string { return setPath(value, path[:min(1, len(path))], absent) }
	return edits{[]edit{pass}, []edit{fail}}
}
