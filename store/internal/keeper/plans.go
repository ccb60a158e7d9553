package keeper

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dgraph-io/badger/v4"
)

// maxPlans is how many of a query's plans are kept: its sample's, and those seen last.
const maxPlans = 5

func planBlobs(id, shape string) (body, snapshot string) {
	return "plan/" + id + "/" + shape, "under/" + id + "/" + shape
}

func setPlanBlobs(txn *badger.Txn, id, shape string, body, snapshot []byte) error {
	bodyKey, snapshotKey := planBlobs(id, shape)
	return errors.Join(setBlob(txn, bodyKey, body), setBlob(txn, snapshotKey, snapshot))
}

func deletePlanBlobs(txn *badger.Txn, id, shape string) error {
	return setPlanBlobs(txn, id, shape, nil, nil)
}

// notePlan enters a call in the entry's plans. The entry's sample is already the one that stays, and former was the one before.
// It comes before the sample's blobs are replaced.
func (e *Entry) notePlan(txn *badger.Txn, former, call Sample, body, snapshot []byte) error {
	e.Plans = slices.Clone(e.Plans)
	var errs []error
	if former.Shape != "" && former.Shape != e.Sample.Shape {
		errs = append(errs, setPlanBlobs(txn, e.ID, former.Shape, getBlob(txn, "sample/"+e.ID), getBlob(txn, "snapshot/"+former.SnapshotID)))
	}
	if call.Shape == "" {
		return errors.Join(errs...)
	}
	at := slices.IndexFunc(e.Plans, func(p Plan) bool { return p.Sample.Shape == call.Shape })
	if at < 0 {
		at, e.Plans = len(e.Plans), append(e.Plans, Plan{FirstSeen: call.RanAt, LastSeen: call.RanAt, Sample: call})
	}
	p := &e.Plans[at]
	if call.RanAt.Before(p.FirstSeen) {
		p.FirstSeen = call.RanAt
	} else if call.RanAt.After(p.LastSeen) {
		p.LastSeen = call.RanAt
	}
	if call.Shape == e.Sample.Shape {
		p.Sample, errs = e.Sample, append(errs, deletePlanBlobs(txn, e.ID, call.Shape))
	} else if call.atLeast(p.Sample) {
		p.Sample, errs = call, append(errs, setPlanBlobs(txn, e.ID, call.Shape, body, snapshot))
	}
	if len(e.Plans) > maxPlans {
		others := slices.DeleteFunc(slices.Clone(e.Plans), func(p Plan) bool { return p.Sample.Shape == e.Sample.Shape })
		stale := slices.MinFunc(others, func(a, b Plan) int { return a.LastSeen.Compare(b.LastSeen) }).Sample.Shape
		e.Plans = slices.DeleteFunc(e.Plans, func(p Plan) bool { return p.Sample.Shape == stale })
		errs = append(errs, deletePlanBlobs(txn, e.ID, stale))
	}
	slices.SortStableFunc(e.Plans, func(a, b Plan) int { return a.FirstSeen.Compare(b.FirstSeen) })
	return errors.Join(errs...)
}

func (s Sample) atLeast(other Sample) bool {
	return cmp.Or(cmp.Compare(s.Quality, other.Quality), cmp.Compare(s.Latency, other.Latency)) >= 0
}

// otherPlansBytes is the size of the blobs beside the sample's.
func (e Entry) otherPlansBytes() (total int64) {
	for _, p := range e.Plans {
		if p.Sample.Shape != e.Sample.Shape {
			total += p.Sample.Bytes + p.Sample.SnapshotBytes
		}
	}
	return total
}

// resolvePlan takes a reference such as 3fa9@2, and returns the entry with that plan's sample in place of its own.
func (db *database) resolvePlan(reference string, entries []Entry) (Entry, error) {
	entry, err := db.resolve(reference, entries)
	at := strings.LastIndexByte(reference, '@')
	number, notNumber := strconv.Atoi(reference[at+1:])
	if err == nil || at < 0 || notNumber != nil {
		return entry, err
	}
	if entry, err = db.resolve(reference[:at], entries); err != nil {
		return entry, err
	}
	if number < 1 || number > max(len(entry.Plans), 1) {
		return entry, fmt.Errorf("query %s has no plan %d; pgrepro show lists its plans", entry.ID, number)
	}
	if len(entry.Plans) > 0 {
		entry.Sample = entry.Plans[number-1].Sample
		entry.Worst = entry.Sample.Latency
	}
	return entry, nil
}
