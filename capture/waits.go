package capture

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/capture/internal/side"
	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

const (
	waitInterval = 250 * time.Millisecond
	// After each look, sampling rests this many times as long as the look took.
	waitRest = 50
	// maxSampled bounds the sessions of one look, and maxAskedBlockers those whose blockers it finds, which takes the lock manager's locks.
	maxSampled, maxAskedBlockers = 64, 4
	// waitLinger is how long an unused connection stays open, and how long samples wait for their statement.
	waitLinger = 10 * time.Second
)

// activity is one look at a server process.
type activity struct {
	PID         int32
	User        string
	Started     time.Time
	Type, Event string
	Blockers    []workload.Blocker
}

const activitySQL = `
SELECT pid, usename::text, query_start, coalesce(wait_event_type, ''), coalesce(wait_event, ''),
  CASE WHEN wait_event_type = 'Lock' AND row_number() OVER (PARTITION BY wait_event_type ORDER BY query_start) <= $2 THEN (
    SELECT json_agg(json_build_object('pid', b.pid, 'application', b.application_name, 'state', b.state,
      'transaction_age_ns', (extract(epoch FROM clock_timestamp() - b.xact_start) * 1e9)::int8))
    FROM unnest((pg_blocking_pids(a.pid))[1:5]) blocker JOIN pg_stat_activity b ON b.pid = blocker) END
FROM pg_stat_activity a WHERE pid = ANY ($1) AND state = 'active' AND usename IS NOT NULL`

func readActivity(ctx context.Context, conn *side.Conn, pids []int32) (seen []activity, err error) {
	err = conn.Catalog(ctx, func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, activitySQL, pids, maxAskedBlockers)
		seen, err = pgx.CollectRows(rows, pgx.RowToStructByPos[activity])
		return err
	})
	return seen, err
}

func (a activity) wait() workload.Wait {
	return workload.Wait{Type: a.Type, Event: a.Event, Samples: 1, Blockers: a.Blockers}
}

// waitLog holds what each server process's latest slow statement was seen waiting for.
type waitLog struct {
	mu    sync.Mutex
	byPID map[int32]*sampled
}

type sampled struct {
	activity
	last  time.Time
	waits []workload.Wait
}

func (l *waitLog) add(seen []activity, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.byPID, func(_ int32, s *sampled) bool { return now.Sub(s.last) > waitLinger })
	for _, a := range seen {
		if l.byPID == nil {
			l.byPID = map[int32]*sampled{}
		}
		s := l.byPID[a.PID]
		if s == nil || !s.Started.Equal(a.Started) {
			s = &sampled{activity: a}
			l.byPID[a.PID] = s
		}
		s.last = now
		if at := slices.IndexFunc(s.waits, func(w workload.Wait) bool { return w.Type == a.Type && w.Event == a.Event }); at < 0 {
			s.waits = append(s.waits, a.wait())
		} else if s.waits[at].Samples++; a.Blockers != nil {
			s.waits[at].Blockers = a.Blockers
		}
	}
}

// during returns the samples of a statement, the commonest first. Behind a pooler the process ID is made up, and matches no user's.
func (l *waitLog) during(slow *traffic.Statement) []workload.Wait {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.byPID[slow.ProcessID]
	if s == nil || s.User != slow.Session.User || s.last.Before(slow.Started) || s.last.After(slow.Started.Add(slow.Latency+slow.Stalled+waitInterval)) {
		return nil
	}
	return slices.SortedStableFunc(slices.Values(s.waits), func(a, b workload.Wait) int { return cmp.Compare(b.Samples, a.Samples) })
}

// SampleWaits looks at what the server processes that overdue names are waiting for, until ctx ends.
// It asks the server nothing while there are none, or while capture is paused.
func (c *Capturer) SampleWaits(ctx context.Context, overdue func() []int32) {
	var conn *side.Conn
	var used time.Time
	var dialled *side.Server
	hangUp := func() {
		if conn != nil {
			conn.Close()
			conn = nil
		}
	}
	defer hangUp()
	for rest := waitInterval; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(rest):
		}
		c.mu.Lock()
		paused := c.paused
		c.mu.Unlock()
		server, pids := c.server.Load(), overdue()
		if rest = waitInterval; paused || server != dialled || time.Since(used) > waitLinger {
			hangUp()
		}
		if paused || len(pids) == 0 {
			continue
		}
		look, cancel := context.WithTimeout(ctx, waitLinger)
		var err error
		if conn == nil {
			conn, err = server.Dial(look, "")
		}
		var seen []activity
		if used, dialled = time.Now(), server; err == nil {
			seen, err = readActivity(look, conn, pids[:min(len(pids), maxSampled)])
		}
		if cancel(); err != nil {
			c.options.Log.Debug("wait events were not sampled", "error", err)
			hangUp()
			rest = waitLinger
			continue
		}
		c.waits.add(seen, used)
		rest = min(max(rest, waitRest*time.Since(used)), time.Minute)
	}
}
