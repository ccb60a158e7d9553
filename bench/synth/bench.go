package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"github.com/pgrepro/pgrepro/bench/internal/rig"
	"github.com/pgrepro/pgrepro/internal/lab/verify"
)

const original = "original"

// bench is a server that holds a workload's original.
type bench struct {
	options
	workload string
	*rig.Rig
}

func (b *bench) start(ctx context.Context) (err error) {
	b.queries = cmp.Or(b.queries, b.workload)
	if len(b.files("queries")) == 0 {
		return fmt.Errorf("no .sql files in %s: name the folder that holds queries/ with QUERIES", filepath.Join(b.queries, "queries"))
	}
	if b.Rig, err = rig.Start(ctx, b.bin); err != nil {
		return err
	}
	url, err := b.NewDatabase(ctx, original)
	if err != nil {
		return err
	}
	fmt.Fprintln(os.Stderr, "loading", b.workload)
	loader, err := filepath.Abs(filepath.Join(b.workload, "load"))
	if err == nil {
		_, err = rig.Execute(ctx, loader, url, number(b.scale))
	}
	return err
}

func (b *bench) stop() error {
	if b.Rig == nil {
		return nil
	}
	return b.Stop()
}

func (b *bench) title() string {
	return filepath.Base(b.workload) + " " + number(b.scale)
}

func number(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }

func (b *bench) files(folder string) []string {
	files, _ := filepath.Glob(filepath.Join(b.queries, folder, "*.sql")) // no files is the caller's error
	return files
}

// capture captures files into a new store, and returns its folder.
func (b *bench) capture(ctx context.Context, name string, files []string) (string, rig.Cost, error) {
	store := filepath.Join(b.Scratch, name)
	spent, err := rig.Execute(ctx, b.binary, append([]string{"capture", "--all-tables", "--allow-writes", "--upstream", b.Server.URL(original), "--store", store}, files...)...)
	return store, spent, err
}

func (b *bench) synth(ctx context.Context, store string, args ...string) (rig.Cost, error) {
	return rig.Execute(ctx, b.binary, append([]string{"synth", "--store", store, "--solver", b.solver, "--slice-rows", strconv.Itoa(b.sliceRows)}, args...)...)
}

// verify returns verify's result, whether or not the copy passes.
func (b *bench) verify(ctx context.Context, store string, where ...string) (*verify.Result, error) {
	spent, err := rig.Execute(ctx, b.binary, append([]string{"verify", "--json", "--runs", strconv.Itoa(b.runs), "--store", store}, where...)...)
	result := new(verify.Result)
	if parseErr := json.Unmarshal(spent.Output, result); parseErr != nil {
		return nil, cmp.Or(err, parseErr)
	}
	return result, nil
}
