package capture

import (
	"fmt"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

const (
	flushInterval = 250 * time.Millisecond
	// loginRetry replaces the cool-down after a failed login, which cost the server next to nothing.
	loginRetry = 2 * time.Second
	// restartWait is how long a sample whose re-run lost its connection waits for the server to come back.
	restartWait = 10 * time.Minute
	// replanAfter is how long past its cool-down a query is captured again although it is no slower, to see if its plan has changed.
	replanAfter = time.Hour
	maxTallies  = 20000
)

// tallyKey holds the fingerprint of a text, and the user and search path under which it ran.
type tallyKey struct{ database, fingerprint, context string }

// totals are slow calls that the sink has not been told of.
type totals struct {
	calls        int64
	total, worst time.Duration
}

func (t *totals) add(more totals) {
	t.calls, t.total, t.worst = t.calls+more.calls, t.total+more.total, max(t.worst, more.worst)
}

func oneCall(latency time.Duration) totals { return totals{1, latency, latency} }

// tally is what the Capturer knows of one fingerprint. Capturer.mu guards it.
type tally struct {
	// keys are those under which it is found. There are several once their statements prove to be one.
	keys []tallyKey
	// fingerprint is the stored one, which is known after the first look at the catalogs.
	database, family, fingerprint string
	worst                         time.Duration
	pending                       totals
	// next is the slowest sample that is not captured yet.
	next *sample
	// busy is set while the tally is in the work queue or being captured.
	busy      bool
	notBefore time.Time
	lastSeen  time.Time

	// acquitted is set if its last sample turned out to be a fast statement in a slow batch.
	acquitted bool
	// unreachable is set if its last capture failed to log in.
	unreachable bool

	stored   bool
	measured bool          // the stored sample has row counts
	latency  time.Duration // of the stored sample
}

func (c *Capturer) sortLoop() {
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.sorted = true
		close(c.work)
	}()
	ticker := time.NewTicker(flushInterval)
	defer ticker.Stop()
	for {
		select {
		case slow, open := <-c.intake:
			if !open {
				return
			}
			c.sort(slow)
			c.queuedBytes.Add(-size(slow))
			c.queued.Add(-1)
		case <-ticker.C:
			c.sweep()
			c.flush()
		}
	}
}

// survive keeps a fault in capture from ending the process that relays production's traffic.
func (c *Capturer) survive() {
	if fault := recover(); fault != nil {
		c.failed.Add(1)
		c.options.Log.Error("capture failed on a statement", "error", fmt.Sprint(fault))
	}
}

// sort counts a call, and keeps it as a sample if it could improve on the stored one.
func (c *Capturer) sort(slow *traffic.Statement) {
	defer c.survive()
	s, err := newSample(slow)
	if err != nil || s.fastInSlowBatch() {
		c.ignored.Add(1)
		return
	}
	key := s.key()
	s.waits = c.waits.during(slow)
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.tallies[key]
	if t == nil {
		if t = c.admit(key, s); t == nil {
			c.dropped.Add(1)
			return
		}
	}
	c.offer(t, s)
}

// offer counts a call in a tally, and makes it the next sample if it could improve on the stored one.
func (c *Capturer) offer(t *tally, s *sample) {
	t.worst = max(t.worst, s.latency)
	t.lastSeen = time.Now()
	switch {
	case s.counted:
	case !s.shared:
		t.pending.add(oneCall(s.latency))
		s.counted = true
	case t.stored:
		t.pending.add(oneCall(min(s.latency, t.latency)))
		c.counted.Add(1)
		return
	}
	improves := !t.measured || s.latency > t.latency || t.lastSeen.Sub(t.notBefore) > replanAfter
	if t.next != nil {
		improves = !s.shared && (t.next.shared || s.latency > t.next.latency)
	}
	if !improves || c.queuedBytes.Load() > maxQueuedBytes*3/4 && t.stored {
		c.counted.Add(1)
		return
	}
	if c.takeNext(t) != nil {
		c.counted.Add(1)
	}
	t.next = s
	c.queuedBytes.Add(size(s.Statement))
	if !t.busy && !c.paused && (!t.lastSeen.Before(t.notBefore) || t.acquitted && !s.shared) {
		c.schedule(t)
	}
}

func (c *Capturer) takeNext(t *tally) *sample {
	s := t.next
	if t.next = nil; s != nil {
		c.queuedBytes.Add(-size(s.Statement))
	}
	return s
}

func (c *Capturer) schedule(t *tally) {
	if c.sorted { // the work queue is closed
		return
	}
	select {
	case c.work <- t:
		t.busy = true
		c.queued.Add(1)
	default:
		c.takeNext(t)
		c.dropped.Add(1)
	}
}

// sweep schedules the samples whose cool-down is over, and forgets idle fingerprints.
func (c *Capturer) sweep() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	for _, t := range c.tallies {
		switch cooled := !now.Before(t.notBefore); {
		case t.busy:
		case t.next != nil:
			if (cooled || t.acquitted && !t.next.shared) && !c.paused && len(c.work) < cap(c.work) {
				c.schedule(t)
			}
		case cooled && (t.pending == totals{} || !t.stored) && (now.Sub(t.lastSeen) > time.Hour || len(c.tallies) > maxTallies/2):
			c.forget(t)
		}
	}
}

// flush tells the sink of the calls that were only counted.
func (c *Capturer) flush() {
	due := map[*tally]totals{}
	c.mu.Lock()
	for _, t := range c.tallies {
		if t.stored && t.pending != (totals{}) {
			due[t], t.pending = t.pending, totals{}
		}
	}
	c.mu.Unlock()
	var err error
	for t, calls := range due {
		c.mu.Lock()
		stored, fingerprint := true, t.fingerprint
		c.mu.Unlock()
		if err == nil { // after one failure the rest wait for the next round
			stored, err = c.sink.Count(&workload.Query{
				Fingerprint: fingerprint, Session: workload.Session{Database: t.database},
				Calls: calls.calls, Total: calls.total, Worst: calls.worst,
			})
		}
		c.mu.Lock()
		if err != nil || !stored {
			t.pending.add(calls)
		}
		if err == nil && !stored { // it was removed, so the next call is captured afresh
			t.stored, t.measured, t.latency = false, false, 0
		}
		c.mu.Unlock()
	}
}
