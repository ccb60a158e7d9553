package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// paceCollector suits the garbage collector to the fit until stop is called, unless GOGC is set.
//
// Rows are a few huge arrays with no pointers, so collecting often costs little and halves the heap's peak.
// The catalog of a wide database is all pointers, so the heap may grow by as much as those take.
func paceCollector() (stop func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	const leastPercent = 5
	// The ballast is never touched, so it takes no memory. It keeps a small heap from being collected all the time.
	ballast, done := make([]byte, 512<<20), make(chan struct{})
	debug.SetGCPercent(leastPercent)
	go func() {
		defer runtime.KeepAlive(ballast)
		heap := []metrics.Sample{{Name: "/gc/scan/heap:bytes"}, {Name: "/gc/heap/live:bytes"}}
		for ticks := time.Tick(time.Second); ; {
			select {
			case <-done:
				return
			case <-ticks:
				metrics.Read(heap)
				debug.SetGCPercent(min(max(int(100*heap[0].Value.Uint64()/max(heap[1].Value.Uint64(), 1)), leastPercent), 100))
			}
		}
	}()
	return func() { close(done) }
}
