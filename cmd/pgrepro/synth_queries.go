package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// queriesFolder returns where the queries go once their constants are chosen.
func (c *synthCommand) queriesFolder() string {
	if home := cmp.Or(c.files.Dir, c.location.Dir); c.queries == "" && home != "" {
		return filepath.Join(home, "queries")
	}
	return cmp.Or(c.queries, "pgrepro-queries")
}

// writeQueries writes each query to a file that psql can run on the copy.
func writeQueries(dir string, queries []*workload.Query) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	taken := map[string]bool{}
	for _, query := range queries {
		name := fileStem(query.Name)
		if name == "" || taken[strings.ToLower(name)] {
			name = strings.TrimPrefix(name+"-"+query.ID, "-")
		}
		taken[strings.ToLower(name)] = true
		script, err := literals.Script(query)
		if err == nil {
			err = os.WriteFile(filepath.Join(dir, name+".sql"), []byte(script), 0o600)
		}
		if err != nil {
			return fmt.Errorf("query %s: %w", query.Label(), err)
		}
	}
	return nil
}

// fileStem makes a name from a bundle safe as one part of a path.
func fileStem(name string) string {
	const longest = 50 // characters, of up to four bytes
	stem := []rune(strings.TrimLeft(name, ".-"))
	stem = stem[:min(len(stem), longest)]
	for i, r := range stem {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '-' && r != '.' {
			stem[i] = '_'
		}
	}
	return string(stem)
}
