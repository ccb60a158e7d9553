package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/pgrepro/pgrepro/bench/internal/rig"
	"github.com/pgrepro/pgrepro/internal/lab/verify"
)

const original, duplicate = "original", "copy"

type bench struct {
	*rig.Rig
	binary string
}

// step is what one command took.
type step struct {
	name string
	rig.Cost
	serverCPU time.Duration
}

// result is the whole loop at one size.
type result struct {
	size
	steps          []step
	synth, restore time.Duration
	verified       verify.Result
}

func (b *bench) measure(ctx context.Context, at size) (*result, error) {
	dir, err := os.MkdirTemp(b.Scratch, "")
	if err != nil {
		return nil, err
	}
	files, err := at.writeQueries(dir)
	if err != nil {
		return nil, err
	}
	dump, err := b.load(ctx, at)
	if err != nil {
		return nil, err
	}
	r := &result{size: at}
	// Once err is set, the remaining steps are skipped.
	take := func(name string, work func() (rig.Cost, error)) (taken step) {
		if err == nil {
			taken, err = b.take(ctx, name, work)
			r.steps = append(r.steps, taken)
		}
		return taken
	}
	command := func(args ...string) func() (rig.Cost, error) {
		return func() (rig.Cost, error) { return rig.Execute(ctx, b.binary, args...) }
	}
	emptyCopy := func() {
		if err == nil {
			_, err = b.NewDatabase(ctx, duplicate)
		}
	}
	store, bundle, target := filepath.Join(dir, "store"), filepath.Join(dir, "bundle.zip"), b.Server.URL(duplicate)
	capture := []string{"capture", "--upstream", b.Server.URL(original), "--store", store}
	// Snapshots are merged, so one of the whole database is enough.
	take("capture --all-tables, one query", command(append(capture, "--all-tables", files[0])...))
	take("capture, the other queries", command(append(capture, files[1:]...)...))
	take("export", command("export", "--store", store, "-o", bundle, "--scratch", b.Server.URL("postgres")))
	emptyCopy()
	r.synth = take("synth", command("synth", bundle, "--target", target)).Time
	take("verify", func() (rig.Cost, error) { // a copy that does not pass is counted, too
		spent, err := command("verify", "--json", bundle, "--target", target)()
		if parseErr := json.Unmarshal(spent.Output, &r.verified); parseErr != nil {
			return spent, cmp.Or(err, parseErr)
		}
		return spent, nil
	})
	emptyCopy()
	r.restore = take("pg_restore -j2 + VACUUM", func() (rig.Cost, error) { return b.Restore(ctx, dump, duplicate) }).Time
	return r, errors.Join(err, os.RemoveAll(dump))
}

// load builds the original, and returns its dump.
func (b *bench) load(ctx context.Context, at size) (string, error) {
	if _, err := b.NewDatabase(ctx, original); err != nil {
		return "", err
	}
	for _, statement := range []string{at.setup(), "VACUUM ANALYZE"} {
		if err := b.SQL(ctx, original, statement); err != nil {
			return "", err
		}
	}
	return b.Dump(ctx, original)
}

func (b *bench) take(ctx context.Context, name string, work func() (rig.Cost, error)) (step, error) {
	before, err := b.sessionsCPU(ctx)
	if err != nil {
		return step{}, err
	}
	spent, err := work()
	if err != nil {
		return step{}, fmt.Errorf("%s: %w", name, err)
	}
	after, err := b.sessionsCPU(ctx)
	return step{name, spent, after - before}, err
}
