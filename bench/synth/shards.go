package main

import (
	"context"
	"fmt"
	"path/filepath"

	"github.com/dustin/go-humanize"
)

// sharded builds the copy in one process and then step by step, and verifies the second.
func (b *bench) sharded(ctx context.Context) error {
	b.runs = 1 // only plans and counts are shown
	store, _, err := b.capture(ctx, "queries", b.files("queries"))
	if err == nil {
		err = b.SQL(ctx, "postgres", "DROP DATABASE "+original)
	}
	if err != nil {
		return err
	}
	url, err := b.NewDatabase(ctx, "copy")
	if err != nil {
		return err
	}
	whole, err := b.synth(ctx, store, "--target", url)
	if err != nil {
		return err
	}
	b.PrintMachine()
	fmt.Printf("| %s | Time | synth's CPU time | Share of the whole's | Peak memory |\n|---|--:|--:|--:|--:|\n", b.title())
	fmt.Printf("| Unsharded | %s | %s | | %s |\n", seconds(whole.Time), seconds(whole.CPU), humanize.IBytes(uint64(whole.Memory)))
	if _, err := b.NewDatabase(ctx, "copy"); err != nil {
		return err
	}
	step := func(title string, args ...string) error {
		spent, err := b.synth(ctx, store, append(args, "--target", url, "--fit", filepath.Join(b.Scratch, "fit"))...)
		fmt.Printf("| %s | %s | %s | %.0f%% | %s |\n", title, seconds(spent.Time), seconds(spent.CPU), 100*spent.CPU.Seconds()/whole.CPU.Seconds(), humanize.IBytes(uint64(spent.Memory)))
		return err
	}
	err = step("The shared fit")
	for i := 1; i <= b.shards && err == nil; i++ {
		shard := fmt.Sprintf("%d/%d", i, b.shards)
		err = step("Shard "+shard, "--shard", shard)
	}
	if err == nil {
		err = step("The finish", "--finish")
	}
	if err != nil {
		return err
	}
	result, err := b.verify(ctx, store, "--target", url)
	if err == nil {
		fmt.Printf("\nOf %d queries, %d have the same plan and %d are reproduced.\n", result.Summary.Queries, result.Summary.Identical, result.Summary.Reproduced)
	}
	return err
}
