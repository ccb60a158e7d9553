package main

import (
	"fmt"
	"time"
)

// printGrowth prints each figure at the small size, at the full size, and their ratio.
func printGrowth(small, full *result) {
	fmt.Printf("From %s to %s:\n\n", small.size, full.size)
	fmt.Print("| Step | Wall time, s | CPU, s | Server's CPU, s | Peak memory, MiB |\n|---|--:|--:|--:|--:|\n")
	times := func(a, b time.Duration) string { return growthCell(a.Seconds(), b.Seconds(), 1) }
	for i, a := range small.steps {
		b := full.steps[i]
		fmt.Printf("| %s | %s | %s | %s | %s |\n", a.name, times(a.Time, b.Time), times(a.CPU, b.CPU), times(a.serverCPU, b.serverCPU),
			growthCell(float64(a.Memory)/(1<<20), float64(b.Memory)/(1<<20), 0))
	}
	fmt.Print("\n| Size | synth / restore | Same plan | Within 2x | Problems of the copy |\n|---|--:|--:|--:|--:|\n")
	for _, r := range []*result{small, full} {
		s := r.verified.Summary
		fmt.Printf("| %s | %.1fx | %d/%d | %d | %d |\n", r.size, r.synth.Seconds()/r.restore.Seconds(), s.Identical, s.Queries, s.Reproduced, len(r.verified.Problems))
	}
	fmt.Println()
}

func growthCell(small, full float64, decimals int) string {
	if small == 0 {
		return "-"
	}
	return fmt.Sprintf("%.*f to %.*f (%.1fx)", decimals, small, decimals, full, full/small)
}
