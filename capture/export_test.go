package capture

import (
	"sync"
	"testing"
)

// TestedUpTo starts afresh with another newest tested version. The test must not be parallel.
func TestedUpTo(t *testing.T, major int) {
	before := newestTested
	newestTested, untestedWarning = major, sync.Once{}
	t.Cleanup(func() { newestTested = before })
}
