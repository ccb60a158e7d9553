package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/pgrepro/pgrepro/internal/copy/localpg"
)

func seconds(d time.Duration) string { return fmt.Sprintf("%.1f s", d.Seconds()) }

func median(times []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(times))[len(times)/2]
}

// speed lets pg_restore and synth take turns at filling an empty database of one server.
func (b *bench) speed(ctx context.Context) error {
	b.runs = 1 // only plans and counts are shown
	snapshot, err := b.snapshotCost(ctx)
	if err != nil {
		return err
	}
	store, _, err := b.capture(ctx, "queries", b.files("queries"))
	if err != nil {
		return err
	}
	dump, err := b.Dump(ctx, original)
	if err != nil {
		return err
	}
	var restores, synths []time.Duration
	var memory int64
	for range b.rounds {
		restored, err := b.restore(ctx, dump)
		if err != nil {
			return err
		}
		url, err := b.NewDatabase(ctx, "copy")
		if err != nil {
			return err
		}
		built, err := b.synth(ctx, store, "--target", url)
		if err != nil {
			return err
		}
		restores, synths, memory = append(restores, restored), append(synths, built.Time), max(memory, built.Memory)
	}
	result, err := b.verify(ctx, store, "--target", b.Server.URL("copy"))
	if err != nil {
		return err
	}
	var size int64
	if err := errors.Join(os.RemoveAll(dump), b.SQL(ctx, original, "SELECT pg_database_size(current_database())", &size)); err != nil {
		return err
	}
	b.PrintMachine()
	fmt.Print("| Workload | Size | pg_restore -j2 + VACUUM | synth | Ratio | Peak memory | Same plan | Within 2x | Snapshot | Scans and blocks it reads |\n",
		"|---|---|---|---|---|---|---|---|---|---|\n")
	fmt.Printf("| %s | %s | %s | %s | %.2fx | %s | %d/%d | %d | %s |\n", b.title(), humanize.IBytes(uint64(size)), seconds(median(restores)), seconds(median(synths)),
		median(synths).Seconds()/median(restores).Seconds(), humanize.IBytes(uint64(memory)), result.Summary.Identical, result.Summary.Queries, result.Summary.Reproduced, snapshot)
	if err := b.alone(ctx, store); err != nil || b.share == 0 {
		return err
	}
	return b.scaled(ctx, store, size)
}

func (b *bench) restore(ctx context.Context, dump string, options ...string) (time.Duration, error) {
	if _, err := b.NewDatabase(ctx, "copy"); err != nil {
		return 0, err
	}
	spent, err := b.Restore(ctx, dump, "copy", options...)
	return spent.Time, err
}

// snapshotCost captures the whole database's catalogs with a query that reads nothing,
// and returns two table cells: the time, and the growth of the tables' counters.
func (b *bench) snapshotCost(ctx context.Context) (string, error) {
	file := filepath.Join(b.Scratch, "nothing.sql")
	if err := os.WriteFile(file, []byte("SELECT 1"), 0o600); err != nil {
		return "", err
	}
	before, err := b.counters(ctx)
	if err != nil {
		return "", err
	}
	_, spent, err := b.capture(ctx, "snapshot", []string{file})
	if err != nil {
		return "", err
	}
	after, err := b.counters(ctx)
	if err == nil && before.blocks == 0 {
		err = errors.New("the server counted no blocks during the load, so its counters prove nothing")
	}
	return fmt.Sprintf("%.2f s | %d and %d", spent.Time.Seconds(), after.scans-before.scans, after.blocks-before.blocks), err
}

type counters struct{ scans, blocks int64 }

// counters waits for the other sessions to end, which is when they report.
func (b *bench) counters(ctx context.Context) (c counters, err error) {
	for busy := true; busy && err == nil; {
		err = b.SQL(ctx, "postgres", "SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = '"+original+"'), pg_sleep(1)", &busy, nil)
	}
	if err != nil {
		return c, err
	}
	err = b.SQL(ctx, original, `SELECT sum(seq_scan + coalesce(idx_scan, 0))::int8, sum(heap_blks_read + heap_blks_hit + coalesce(toast_blks_read + toast_blks_hit, 0))::int8
		FROM pg_stat_user_tables JOIN pg_statio_user_tables USING (relid)`, &c.scans, &c.blocks)
	return c, err
}

// scaled builds a copy of a share of the rows in a private server.
func (b *bench) scaled(ctx context.Context, store string, fullSize int64) (err error) {
	dir := filepath.Join(b.Scratch, "scaled")
	built, err := b.synth(ctx, store, "--out", dir, "--pg-bin", b.Server.Binaries.Dir, "--scale", number(b.share))
	if err != nil {
		return err
	}
	server, err := localpg.Open(dir, "")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, server.Remove()) }()
	result, err := b.verify(ctx, store, "--out", dir)
	if err != nil {
		return err
	}
	if err := server.Stop(ctx); err != nil {
		return err
	}
	used, err := diskUsage(dir)
	fmt.Print("\n| Workload | --scale | synth | Disk, with the server | Share of the original | Same plan |\n|---|---|---|---|---|---|\n")
	fmt.Printf("| %s | %s | %s | %s | %.0f%% | %d/%d |\n", b.title(), number(b.share), seconds(built.Time), humanize.IBytes(uint64(used)),
		100*float64(used)/float64(fullSize), result.Summary.Identical, result.Summary.Queries)
	return err
}

// diskUsage counts the blocks that files really take, as du does.
func diskUsage(dir string) (bytes int64, err error) {
	err = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			bytes += info.Sys().(*syscall.Stat_t).Blocks * 512
		}
		return err
	})
	return bytes, err
}
