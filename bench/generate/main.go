// Generate writes a workload that pgrepro has never seen: a schema with skewed and correlated
// rows, and queries such as applications send. A seed always gives the same one.
//
//	go run ./bench/generate -seed 7 DIR
//	make fidelity WORKLOAD=DIR
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
)

const loadScript = `#!/bin/sh
exec psql -X -q -o /dev/null -v ON_ERROR_STOP=1 -d "$1" -f "$(dirname "$0")/setup.sql"
`

func main() {
	seed := flag.Uint64("seed", 1, "decides the schema, the rows and the queries")
	queries := flag.Int("queries", 20, "how many queries to write")
	flag.Parse()
	if flag.NArg() != 1 {
		log.Fatal("usage: generate [-seed N] [-queries N] DIR")
	}
	if err := write(flag.Arg(0), *seed, *queries); err != nil {
		log.Fatal(err)
	}
}

func write(dir string, seed uint64, queries int) error {
	if err := os.MkdirAll(filepath.Join(dir, "queries"), 0o755); err != nil {
		return err
	}
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 0))}
	errs := []error{
		os.WriteFile(filepath.Join(dir, "load"), []byte(loadScript), 0o755),
		os.WriteFile(filepath.Join(dir, "setup.sql"), []byte(g.schema()), 0o644),
	}
	for i := range queries {
		name, sql := g.query()
		errs = append(errs, os.WriteFile(filepath.Join(dir, "queries", fmt.Sprintf("%02d-%s.sql", i+1, name)), []byte(sql+";\n"), 0o644))
	}
	return errors.Join(errs...)
}

type generator struct {
	*rand.Rand
	tables []*table
	salts  int
}

func (g *generator) chance(p float64) bool { return g.Float64() < p }

func (g *generator) between(low, high int) int { return low + g.IntN(high-low+1) }

func pick[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }
