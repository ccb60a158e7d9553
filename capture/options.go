package capture

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"sync"
	"time"

	"github.com/pgrepro/pgrepro/capture/internal/side"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// Sink keeps what is captured. A *store.Store is one.
type Sink interface {
	// Put keeps a sample, and adds its totals to those of its fingerprint.
	Put(*workload.Query, *catalog.Snapshot) error
	// Count only adds totals, and reports whether there was a sample to add them to.
	Count(*workload.Query) (bool, error)
}

// Options holds what all ways of capturing have in common.
type Options struct {
	// Upstream is the URL with which capture logs in.
	Upstream string
	// AllTables widens each snapshot to the whole database.
	AllTables bool
	// StatementTimeout bounds a run of a statement. Zero means no limit for a
	// Script, and 30 seconds for a Capturer, which never runs without one.
	StatementTimeout time.Duration
	// LockTimeout bounds every wait for a lock. Zero means a second.
	LockTimeout time.Duration
	// Log takes warnings. It may be nil.
	Log *slog.Logger
}

func (o Options) withDefaults() Options {
	o.StatementTimeout = cmp.Or(o.StatementTimeout, math.MaxInt32*time.Millisecond)
	o.LockTimeout = cmp.Or(o.LockTimeout, time.Second)
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	return o
}

func (o Options) server() (*side.Server, error) { return side.NewServer(o.Upstream, o.LockTimeout) }

var (
	newestTested = catalog.NewestMajor // a variable, so that a test can make its server the newer one
	// untestedWarning is the process's, since each script and each capture connects anew.
	untestedWarning sync.Once
)

// dial warns of an untested version as it connects, since whatever follows may fail because of it.
func (o Options) dial(ctx context.Context, server *side.Server, database string) (*side.Conn, error) {
	conn, err := server.Dial(ctx, database)
	if err == nil && (conn.Major < catalog.OldestMajor || conn.Major > newestTested) {
		untestedWarning.Do(func() {
			o.Log.Warn("this version of PostgreSQL is not tested", "version", conn.Major, "oldest", catalog.OldestMajor, "newest", newestTested)
		})
	}
	return conn, err
}
