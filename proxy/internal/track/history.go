package track

import (
	"hash/maphash"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/traffic"
)

// Beyond these limits a session's state counts as unknown, until DISCARD ALL.
const (
	maxChanges     = 256
	maxChangeBytes = 256 << 10
	maxSavepoints  = 4096
)

// history keeps the statements whose effect on a session may still hold.
type history struct {
	entries    []entry
	committed  int // entries[:committed] are from transactions that have ended
	savepoints []savepoint
	temporary  bool // the session may own temporary objects
	lost       bool
}

type entry struct {
	traffic.Change
	scope
}

type savepoint struct {
	name    uint64 // a hash, so that SAVEPOINT needs no allocation
	entries int
}

var nameSeed = maphash.MakeSeed()

func (h *history) changes() []traffic.Change {
	changes := make([]traffic.Change, len(h.entries))
	for i, e := range h.entries {
		changes[i] = e.Change
	}
	return changes
}

func (h *history) add(change traffic.Change, s scope) {
	if h.lost {
		return
	}
	// Only what would be rolled back together with this change can make way for it now.
	floor := h.committed
	if n := len(h.savepoints); n > 0 {
		floor = h.savepoints[n-1].entries
	}
	h.entries = h.entries[:floor+len(slices.DeleteFunc(h.entries[floor:], func(e entry) bool { return e.scope == s }))]
	h.entries = append(h.entries, entry{change, s})

	size := 0
	for _, e := range h.entries {
		size += len(e.SQL)
		for _, value := range e.Params {
			size += len(value)
		}
	}
	if len(h.entries) > maxChanges || size > maxChangeBytes {
		*h = history{lost: true, temporary: h.temporary}
	}
}

// end commits or rolls back the open transaction, and reports whether that changed anything.
func (h *history) end(committed bool) bool {
	h.savepoints = h.savepoints[:0]
	if len(h.entries) == h.committed {
		return false
	}
	pending := slices.Clone(h.entries[h.committed:])
	h.entries = slices.Delete(h.entries, h.committed, len(h.entries))
	for _, e := range pending {
		if committed && !e.local {
			e.Committed = true
			h.entries = append(slices.DeleteFunc(h.entries, func(old entry) bool { return old.scope == e.scope }), e)
		}
	}
	h.committed = len(h.entries)
	return true
}

func (h *history) savepoint(name []byte) {
	if len(h.savepoints) == maxSavepoints {
		h.savepoints = slices.Delete(h.savepoints, 0, maxSavepoints/2)
	}
	h.savepoints = append(h.savepoints, savepoint{maphash.Bytes(nameSeed, name), len(h.entries)})
}

func (h *history) findSavepoint(name []byte) int {
	hash := maphash.Bytes(nameSeed, name)
	for i, s := range slices.Backward(h.savepoints) {
		if s.name == hash {
			return i
		}
	}
	return -1
}

func (h *history) release(name []byte) {
	if i := h.findSavepoint(name); i >= 0 {
		h.savepoints = h.savepoints[:i]
	}
}

// rollBackTo reports whether it changed anything.
func (h *history) rollBackTo(name []byte) bool {
	i := h.findSavepoint(name)
	if i < 0 {
		h.lost = h.lost || len(h.entries) > h.committed
		return h.lost
	}
	keep, had := h.savepoints[i].entries, len(h.entries)
	h.savepoints, h.entries = h.savepoints[:i+1], slices.Delete(h.entries, keep, had)
	return keep < had
}
