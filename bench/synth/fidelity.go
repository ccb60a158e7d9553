package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/pgrepro/pgrepro/internal/lab/verify"
)

// fidelity builds a copy from queries/, and verifies those and then unseen/ on it.
func (b *bench) fidelity(ctx context.Context) error {
	// The first capture only warms the cache, so that production's times compare with the copy's.
	if _, _, err := b.capture(ctx, "warm-up", b.files("queries")); err != nil {
		return err
	}
	stores := map[string]string{}
	sets := []string{"queries"}
	if len(b.files("unseen")) > 0 {
		sets = append(sets, "unseen")
	}
	for _, set := range sets {
		var err error
		if stores[set], _, err = b.capture(ctx, set, b.files(set)); err != nil {
			return err
		}
	}
	url, err := b.NewDatabase(ctx, "copy")
	if err != nil {
		return err
	}
	built, err := b.synth(ctx, stores["queries"], "--target", url)
	if err != nil {
		return err
	}
	var details, summary strings.Builder
	for _, set := range sets {
		result, err := b.verify(ctx, stores[set], "--target", url)
		if err != nil {
			return err
		}
		for _, query := range result.Queries {
			fmt.Fprintf(&details, "| %s/%s | %s | %s | %s | %s |\n", set, query.Name, query.Plan, errorCells(query.Errors), ratio(query.WorstRatio), ratio(query.TimeRatio))
		}
		s := result.Summary
		fmt.Fprintf(&summary, "| %s, %s | %d/%d | %d | %d | %d | %s | %s |\n", b.title(), set, s.Identical, s.Queries, s.Reproduced, s.WithinTenPercent, s.AsSlow,
			errorCells(s.Errors), percent(s.IdenticalOnly.Join))
	}
	b.PrintMachine()
	fmt.Print("| Query | Plan | Scan error | Join error | Group error | Latency error | Worst operator | Time |\n|---|---|---|---|---|---|---|---|\n", details.String())
	fmt.Print("\n| Workload | Same plan | Within 2x | Within 10% | As slow | Scan error | Join error | Group error | Latency error | Join error, same plans |\n",
		"|---|---|---|---|---|---|---|---|---|---|\n", summary.String())
	fmt.Printf("\nsynth took %s with the %s solver.\n", seconds(built.Time), b.solver)
	return nil
}

func errorCells(e verify.Errors) string {
	return strings.Join([]string{percent(e.Scan), percent(e.Join), percent(e.Group), percent(e.Latency)}, " | ")
}

func percent(share *float64) string {
	if share == nil {
		return "-"
	}
	return fmt.Sprintf("%.2f%%", 100**share)
}

func ratio(r *float64) string {
	if r == nil {
		return "-"
	}
	return fmt.Sprintf("%.2fx", *r)
}
