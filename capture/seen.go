package capture

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"

	"github.com/pgrepro/pgrepro/capture/internal/script"
	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// sighting is a statement that a log or a statistics view shows, with no plan.
type sighting struct {
	entry   script.Entry
	session traffic.Session
	params  []workload.Param
	started time.Time
	latency time.Duration
}

// guarded captures sightings one at a time, by the proxy's rules.
type guarded struct {
	capturer *Capturer
	rerun    bool
}

func newGuarded(options Options, rerun bool) (*guarded, error) {
	options.StatementTimeout = cmp.Or(options.StatementTimeout, defaultRerunTimeout)
	server, err := options.withDefaults().server()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	c := &Capturer{options: LiveOptions{Options: options.withDefaults(), Plans: PlansRerun}, budget: budget{perHour: math.MaxInt64}}
	c.server.Store(server.Neutral())
	return &guarded{c, rerun}, nil
}

func (g *guarded) capture(ctx context.Context, seen sighting) (*workload.Query, *catalog.Snapshot, error) {
	s := &sample{Statement: &traffic.Statement{Session: seen.session, Started: seen.started, Batch: 1},
		parsed: seen.entry.Statement, known: seen.entry.State, latency: seen.latency, unplannable: seen.entry.Err}
	for _, param := range seen.params {
		if s.Params = append(s.Params, nil); !param.Null {
			s.Params[len(s.Params)-1] = append([]byte{}, param.Value...)
		}
	}
	if !g.rerun {
		s.ended = "--rerun is not given"
	}
	var err error
	if s.unplannable != nil {
		s.identity = statement.Unreadable(s.parsed.SQL)
	} else if s.identity, err = s.parsed.Identify(); err != nil {
		return nil, nil, err
	}
	q, taken, err := g.capturer.capture(ctx, nil, s)
	if err == nil {
		q.Caveats = append(q.Caveats, "the session's own settings are unknown, so those of its role and database are assumed")
	}
	return q, taken, err
}
