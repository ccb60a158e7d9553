package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// trial does some work over a route, and returns its amount and its amount per second.
type trial func(route) (amount, rate float64, err error)

// compare prints one row. The routes take turns in rotating order, and the ratio is taken
// within each round, so that a drift in the machine's speed favours none of them.
func (b *bench) compare(label string, try trial) error {
	var rates, costs [len(b.routes)][]float64
	var ratios []float64
	for round := range b.rounds {
		for turn := range b.routes {
			i := (round + turn) % len(b.routes)
			before := cpuTime(b.routes[i].pid)
			amount, rate, err := try(b.routes[i])
			if err != nil {
				return err
			}
			rates[i] = append(rates[i], rate)
			costs[i] = append(costs[i], float64((cpuTime(b.routes[i].pid)-before).Microseconds())/amount)
		}
		ratios = append(ratios, rates[viaPgrepro][round]/rates[viaPgBouncer][round])
	}
	fmt.Printf("| %s | %.0f | %.0f | %.0f | %.2f (%.2f to %.2f) | %.1f | %.1f |\n", label,
		median(rates[direct]), median(rates[viaPgBouncer]), median(rates[viaPgrepro]), median(ratios), quantile(ratios, 0.25), quantile(ratios, 0.75),
		median(costs[viaPgBouncer]), median(costs[viaPgrepro]))
	return nil
}

func printComparisonHeader(title, rate, unit string) {
	printHeader(title, "Direct, "+rate, "PgBouncer", "pgrepro", "pgrepro / PgBouncer (quartiles)", "PgBouncer's CPU, µs per "+unit, "pgrepro's CPU")
}

func throughput(ctx context.Context, b *bench) error {
	printComparisonHeader("`pgbench -S -M "+b.mode+"`, clients", "transactions/s", "transaction")
	for label := range strings.SplitSeq(b.clients, ",") {
		clients, err := strconv.Atoi(label)
		if err != nil || clients < 1 {
			return fmt.Errorf("-clients has %q, which is not a positive number", label)
		}
		err = b.compare(label, func(r route) (transactions, rate float64, err error) {
			out, err := b.pgbench(ctx, "-S", "-n", "-M", b.mode, "-c", label,
				"-j", strconv.Itoa(min(clients, max(runtime.NumCPU()/2, 1))), "-T", strconv.Itoa(1+int(b.run.Seconds())), "-P", "1", r.url)
			if err == nil {
				transactions, err = numberAfter(out, "actually processed: ")
			}
			if err == nil {
				rate, err = warmRate(out)
			}
			return transactions, rate, err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// warmRate averages pgbench's reports of each second, leaving out the first with traffic, in which connections open.
func warmRate(out string) (float64, error) {
	var sum float64
	reports := -1
	for line := range strings.Lines(out) {
		var at, rate float64
		if _, err := fmt.Sscanf(line, "progress: %f s, %f tps", &at, &rate); err != nil || reports < 0 && rate == 0 {
			continue
		}
		if reports++; reports > 0 {
			sum += rate
		}
	}
	if reports < 1 {
		return 0, fmt.Errorf("the run ended before it had warmed up; raise -run:\n%s", out)
	}
	return sum / float64(reports), nil
}

func numberAfter(text, label string) (number float64, err error) {
	_, rest, _ := strings.Cut(text, label)
	if _, err := fmt.Sscanf(rest, "%f", &number); err != nil {
		return 0, fmt.Errorf("no %q in pgbench's output:\n%s", label, text)
	}
	return number, nil
}

// bulk moves rows of 1 KiB, made and discarded as cheaply as the server can.
func bulk(ctx context.Context, b *bench) error {
	rows := fmt.Sprintf("SELECT repeat('x', 1023) FROM (SELECT generate_series(1, %d)) s", b.bulkMiB<<10)
	mebibyte := bytes.Repeat([]byte(strings.Repeat("x", 1023)+"\n"), 1<<10)
	err := withConn(ctx, b.routes[direct].url, func(conn *pgconn.PgConn) error {
		return conn.Exec(ctx, "CREATE UNLOGGED TABLE IF NOT EXISTS sink (line text)").Close()
	})
	if err != nil {
		return err
	}

	printComparisonHeader(fmt.Sprintf("%d MiB in rows of 1 KiB", b.bulkMiB), "MiB/s", "MiB")
	for _, transfer := range []struct {
		label string
		run   func(*pgconn.PgConn) error
	}{
		{"`SELECT`", func(conn *pgconn.PgConn) error { return conn.Exec(ctx, rows).Close() }},
		{"`COPY TO`", func(conn *pgconn.PgConn) error {
			_, err := conn.CopyTo(ctx, io.Discard, "COPY ("+rows+") TO STDOUT")
			return err
		}},
		{"`COPY FROM`", func(conn *pgconn.PgConn) error {
			parts := make([]io.Reader, b.bulkMiB)
			for i := range parts {
				parts[i] = bytes.NewReader(mebibyte)
			}
			_, err := conn.CopyFrom(ctx, io.MultiReader(parts...), "COPY sink FROM STDIN WHERE false")
			return err
		}},
	} {
		err := b.compare(transfer.label, func(r route) (amount, rate float64, err error) {
			err = withConn(ctx, r.url, func(conn *pgconn.PgConn) error {
				start := time.Now()
				err := transfer.run(conn)
				rate = float64(b.bulkMiB) / time.Since(start).Seconds()
				return err
			})
			return float64(b.bulkMiB), rate, err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
