// Package spelling finds the name that a misspelt one was meant to be.
package spelling

import (
	"fmt"
	"strings"
)

// Suggest returns `; did you mean "x"?` for the name nearest to a misspelt one, or nothing.
func Suggest(written string, names []string) string {
	if name := Nearest(written, names); name != "" {
		return fmt.Sprintf("; did you mean %q?", name)
	}
	for _, name := range names {
		if len(written) > 2 && (strings.Contains(name, written) || strings.Contains(written, name)) {
			return fmt.Sprintf("; did you mean %q?", name)
		}
	}
	return ""
}

// Nearest returns the name that is at most a few edits away, or nothing.
func Nearest(written string, names []string) string {
	best, least := "", min(len(written)/3+1, 3)+1
	for _, name := range names {
		if distance := editDistance(written, name); distance < least {
			best, least = name, distance
		}
	}
	return best
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
