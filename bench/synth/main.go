// Command synth measures pgrepro on a workload, and prints Markdown tables. It starts
// its own server on loopback.
//
//	synth [flags] speed FOLDER      synth beside pg_restore, peak memory, capture's cost
//	synth [flags] shards FOLDER     each step of a sharded build beside the whole
//	synth [flags] fidelity FOLDER   load, capture, synth and verify
//
// A workload's folder holds an executable "load URL SCALE", the queries to capture in
// queries/, and optionally in unseen/ queries that synth is never shown.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/pgrepro/pgrepro/synth"
)

type options struct {
	binary, bin, queries, solver, only string
	scale, share                       float64
	rounds, runs, shards, sliceRows    int
}

func main() {
	var o options
	flag.StringVar(&o.binary, "pgrepro", "bin/pgrepro", "the binary to measure")
	flag.StringVar(&o.bin, "pg-bin", "", "folder of the server's binaries")
	flag.StringVar(&o.queries, "queries", "", "folder that holds queries/ and unseen/, if not the workload's")
	flag.StringVar(&o.solver, "solver", "builtin", "synth's --solver")
	flag.Float64Var(&o.scale, "scale", 1, "the workload's scale")
	flag.Float64Var(&o.share, "share", 0, "speed: also build a copy with this --scale")
	flag.IntVar(&o.rounds, "rounds", 1, "speed: turns that restore and synth get; the median is shown")
	flag.StringVar(&o.only, "only", "", "speed: also build for these queries alone, as a list of names")
	flag.IntVar(&o.shards, "shards", 8, "shards: their number")
	flag.IntVar(&o.sliceRows, "slice-rows", synth.DefaultSliceRows, "synth's --slice-rows")
	flag.IntVar(&o.runs, "runs", 5, "fidelity: verify's --runs")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o, flag.Args())
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, args []string) (err error) {
	measures := map[string]func(*bench, context.Context) error{"speed": (*bench).speed, "shards": (*bench).sharded, "fidelity": (*bench).fidelity}
	if len(args) != 2 || measures[args[0]] == nil {
		return errors.New("give speed, shards or fidelity, then a workload's folder")
	}
	if !(o.scale > 0) || o.rounds < 1 || o.runs < 1 || o.shards < 1 || !(o.share >= 0 && o.share < 1) {
		return errors.New("-scale, -rounds, -runs and -shards must be positive, and -share below 1")
	}
	b := &bench{options: o, workload: args[1]}
	defer func() { err = errors.Join(err, b.stop()) }()
	if err := b.start(ctx); err != nil {
		return err
	}
	return measures[args[0]](b, ctx)
}
