package livecount

import "slices"

// adoptedSize is the size of a group that lies in another slice. The search never tries to drain one so large.
const adoptedSize = 1 << 30

// OwnKeys returns, in order, the hashed keys that a count of groups has met and did not adopt.
func (t *Tally) OwnKeys() []uint64 {
	var keys []uint64
	for i, size := range t.keys.counts {
		if size > 0 && size < adoptedSize {
			keys = append(keys, t.keys.keys[i])
		}
	}
	slices.Sort(keys)
	return keys
}

// Adopt adds the groups of another slice to a count of groups, but for those that it has.
func (t *Tally) Adopt(keys []uint64) {
	for _, key := range keys {
		if t.keys.add(key, 0) == 0 {
			t.keys.add(key, adoptedSize)
			t.Count++
		}
	}
}

// TakeCount takes over the count of a tally of the same constraint, and its keys if other slices need them.
func (t *Tally) TakeCount(other *Tally) {
	if t.Count, t.price, t.Err = other.Count, other.price, other.Err; t.SharesKeys {
		t.keys, t.spread = other.keys, other.spread
	}
}
