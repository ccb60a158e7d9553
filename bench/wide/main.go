// Command wide measures how capture, export, synth and verify grow with the number of tables
// and of queries, and prints Markdown tables. It starts its own server on loopback.
//
// Each series runs at its full size and at a tenth of it:
//
//	tables    many tables, with 10 queries
//	queries   many queries, on 100 tables
//	both      many tables and many queries
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/pgrepro/pgrepro/bench/internal/rig"
)

const (
	growth                = 10
	fewTables, fewQueries = 100, 10
)

type options struct {
	binary, bin, series string
	full                size
}

func main() {
	var o options
	flag.StringVar(&o.binary, "pgrepro", "bin/pgrepro", "the binary to measure")
	flag.StringVar(&o.bin, "pg-bin", "", "folder of the server's binaries")
	flag.StringVar(&o.series, "series", "tables,queries", "what grows, as a list: tables, queries or both")
	flag.IntVar(&o.full.tables, "tables", 5000, "tables at the full size")
	flag.IntVar(&o.full.queries, "queries", 1000, "queries at the full size")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// sizes returns the small and the full size of each series.
func (o options) sizes() (pairs [][2]size, err error) {
	if o.full.tables < growth*leastTables || o.full.queries < growth*leastQueries {
		return nil, fmt.Errorf("-tables must be at least %d, and -queries at least %d", growth*leastTables, growth*leastQueries)
	}
	tenth := size{o.full.tables / growth, o.full.queries / growth}
	known := map[string][2]size{
		"tables":  {{tenth.tables, fewQueries}, {o.full.tables, fewQueries}},
		"queries": {{fewTables, tenth.queries}, {fewTables, o.full.queries}},
		"both":    {tenth, o.full},
	}
	for name := range strings.SplitSeq(o.series, ",") {
		pair, ok := known[name]
		if !ok {
			return nil, fmt.Errorf("there is no series %q: give tables, queries or both", name)
		}
		pairs = append(pairs, pair)
	}
	return pairs, nil
}

func run(ctx context.Context, o options) (err error) {
	pairs, err := o.sizes()
	if err != nil {
		return err
	}
	b := &bench{binary: o.binary}
	if b.Rig, err = rig.Start(ctx, o.bin); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, b.Stop()) }()
	b.PrintMachine()
	for _, pair := range pairs {
		var results [2]*result
		for i, at := range pair {
			fmt.Fprintln(os.Stderr, "measuring", at)
			if results[i], err = b.measure(ctx, at); err != nil {
				return fmt.Errorf("%s: %w", at, err)
			}
		}
		printGrowth(results[0], results[1])
	}
	return nil
}
