// Command proxy measures what pgrepro's proxy costs, beside a direct connection and
// PgBouncer in session mode, and prints Markdown tables. It starts its own servers on
// loopback, and reads CPU time and memory from /proc, so it runs on Linux.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
)

type options struct {
	binary, parts, mode, clients string
	rounds, scale, idle          int
	run, soak                    time.Duration
	bulkMiB                      int
	tls                          bool
}

func main() {
	var o options
	flag.StringVar(&o.binary, "pgrepro", "bin/pgrepro", "the binary to measure")
	flag.StringVar(&o.parts, "parts", "throughput,bulk,idle", "what to measure: throughput, bulk, idle, soak")
	flag.StringVar(&o.mode, "mode", "simple", "pgbench's query mode: simple, extended or prepared")
	flag.StringVar(&o.clients, "clients", "1,16,64", "numbers of pgbench clients")
	flag.IntVar(&o.rounds, "rounds", 5, "turns that each route gets; the median is shown")
	flag.DurationVar(&o.run, "run", 3*time.Second, "length of one pgbench run after a second of warming up")
	flag.IntVar(&o.scale, "scale", 1, "pgbench's scale")
	flag.IntVar(&o.bulkMiB, "bulk", 200, "MiB of each large result and COPY")
	flag.IntVar(&o.idle, "idle", 1000, "idle connections")
	flag.DurationVar(&o.soak, "soak", 10*time.Minute, "length of the soak")
	flag.BoolVar(&o.tls, "tls", false, "use TLS on every leg")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench-proxy:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options) error {
	if min(o.rounds, o.scale, o.idle, o.bulkMiB) < 1 || min(o.run, o.soak) < 2*time.Second {
		return errors.New("counts must be at least 1, and durations at least 2s")
	}
	measures := map[string]func(context.Context, *bench) error{"throughput": throughput, "bulk": bulk, "idle": idle, "soak": soak}
	parts := strings.Split(o.parts, ",")
	for _, part := range parts {
		if measures[part] == nil {
			return fmt.Errorf("no part %q; choose from throughput, bulk, idle and soak", part)
		}
	}
	b := &bench{options: o}
	defer b.stop()
	if err := b.start(ctx); err != nil {
		return err
	}
	fmt.Printf("PostgreSQL %d, %s/%s, %d cores shared by client, proxy and server, sslmode=%s.\n",
		b.server.Binaries.Major, runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), b.sslMode())
	for _, part := range parts {
		if err := measures[part](ctx, b); err != nil {
			return fmt.Errorf("%s: %w", part, err)
		}
	}
	return nil
}

func printHeader(columns ...string) {
	fmt.Printf("\n| %s |\n|---|%s\n", strings.Join(columns, " | "), strings.Repeat("--:|", len(columns)-1))
}

func median(values []float64) float64 { return quantile(values, 0.5) }

func quantile(values []float64, share float64) float64 {
	sorted, at := slices.Sorted(slices.Values(values)), share*float64(len(values)-1)
	return (sorted[int(math.Floor(at))] + sorted[int(math.Ceil(at))]) / 2
}
