package capture

import (
	"errors"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// errKnown ends the capture of a statement that another tally stands for.
var errKnown = errors.New("the statement is known under another user or search path")

type familyKey struct{ database, family string }

// admit makes a tally, or returns nil if there is no room. In a full family, a slower call takes the
// place and the cool-down of the fastest member, so that thousands of tenants cost no more re-runs than a few.
func (c *Capturer) admit(key tallyKey, s *sample) *tally {
	if len(c.tallies) >= maxTallies {
		return nil
	}
	t := &tally{keys: []tallyKey{key}, database: key.database, family: s.identity.Family}
	family := familyKey{t.database, t.family}
	if members := c.families[family]; len(members) >= workload.MaxFamily {
		var fastest *tally
		for _, member := range members {
			if !member.busy && member.worst < s.latency && (fastest == nil || member.worst < fastest.worst) {
				fastest = member
			}
		}
		if fastest == nil {
			return nil
		}
		if c.takeNext(fastest) != nil {
			c.dropped.Add(1)
		}
		t.notBefore = fastest.notBefore
		c.forget(fastest)
	}
	c.tallies[key], c.families[family] = t, append(c.families[family], t)
	return t
}

func (c *Capturer) forget(t *tally) {
	for _, key := range t.keys {
		delete(c.tallies, key)
	}
	family := familyKey{t.database, t.family}
	if c.families[family] = slices.DeleteFunc(c.families[family], func(member *tally) bool { return member == t }); len(c.families[family]) == 0 {
		delete(c.families, family)
	}
}

// claim gives a tally its stored fingerprint. If another has it already, that one takes over the calls and the sample.
func (c *Capturer) claim(t *tally, s *sample, fingerprint string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	members := c.families[familyKey{t.database, t.family}]
	at := slices.IndexFunc(members, func(member *tally) bool { return member != t && member.fingerprint == fingerprint })
	if at < 0 {
		t.fingerprint = fingerprint
		return true
	}
	owner := members[at]
	c.forget(t)
	for _, key := range t.keys {
		c.tallies[key], owner.keys = owner, append(owner.keys, key)
	}
	owner.pending.add(t.pending)
	c.offer(owner, s)
	if next := c.takeNext(t); next != nil {
		c.offer(owner, next)
	}
	return false
}
