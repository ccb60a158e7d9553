package table

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// InParts works through so many rows on all cores. The parts are small, so that a core which the server is using takes fewer.
func InParts(rows int, work func(from, to int32)) {
	const partRows = 1 << 16
	var taken atomic.Int64
	take := func() {
		for from := taken.Add(partRows) - partRows; from < int64(rows); from = taken.Add(partRows) - partRows {
			work(int32(from), int32(min(from+partRows, int64(rows))))
		}
	}
	var helpers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0)-1, rows/partRows) {
		helpers.Go(take)
	}
	take()
	helpers.Wait()
}
