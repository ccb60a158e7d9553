package keeper

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

const (
	// maxEntries bounds the keeper's memory when an application's statements never repeat.
	maxEntries = 10_000
	// slackBytes is what Badger's logs and bookkeeping may take before a rewrite is worth it.
	slackBytes = 4 << 20
)

// liveBudget leaves a third of the limit on size to records that are replaced but still on disk.
func (l Limits) liveBudget() int64 { return l.MaxBytes / 3 * 2 }

func (e Entry) plus(more Entry) Entry {
	e.Calls += more.Calls
	e.Total += more.Total
	e.Worst = max(e.Worst, more.Worst)
	e.LastSeen = time.Now().UTC()
	return e
}

// outranks reports whether a new call should replace the kept sample.
func outranks(call, kept Entry, limits Limits) bool {
	// A file captured again is meant to be fresh, and a query that stays slow must not age out.
	if call.Name != "" || limits.MaxAge > 0 && time.Since(kept.Sample.StoredAt) > limits.MaxAge/2 {
		return true
	}
	return call.Sample.atLeast(kept.Sample)
}

func (db *database) put(record Record, snapshot []byte, limits Limits) (Response, error) {
	entry := record.Entry
	kept, known := db.entries[entry.ID]
	replaces := !known || outranks(entry, kept, limits)
	if !replaces && entry.Sample.Shape == "" {
		return db.count(entry)
	}
	entry = entry.plus(kept)
	sample := entry.Sample
	sample.StoredAt = entry.LastSeen
	sample.Bytes, sample.SnapshotBytes = int64(len(record.SQL)+len(record.Body)), int64(len(snapshot))
	if entry.Sample, entry.Plans = sample, kept.Plans; !replaces {
		entry.Sample = kept.Sample
	}
	size := sample.Bytes + sample.SnapshotBytes
	if limits.MaxBytes > 0 && size > limits.liveBudget() {
		return Response{}, fmt.Errorf("a capture of %d bytes does not fit the store's limit of %d; raise store-max-size",
			size, limits.MaxBytes)
	}
	if !hasRoom(size) {
		return Response{}, diskFull(db.dir)
	}
	err := db.update(func(txn *badger.Txn) error {
		if err := entry.notePlan(txn, kept.Sample, sample, record.Body, snapshot); err != nil || !replaces {
			return cmp.Or(err, setEntry(txn, entry))
		}
		errs := []error{setEntry(txn, entry),
			setBlob(txn, "sql/"+entry.ID, record.SQL), setBlob(txn, "sample/"+entry.ID, record.Body)}
		if !db.refersTo(sample.SnapshotID, "") {
			errs = append(errs, setBlob(txn, "snapshot/"+sample.SnapshotID, snapshot))
		}
		if former := kept.Sample.SnapshotID; former != sample.SnapshotID && !db.refersTo(former, entry.ID) {
			errs = append(errs, deleteBlob(txn, "snapshot/"+former))
		}
		return errors.Join(errs...)
	})
	if err != nil {
		return Response{}, err
	}
	db.entries[entry.ID] = entry
	return Response{Records: []Record{{Entry: entry}}}, db.trim(limits, entry.ID)
}

func (db *database) count(calls Entry) (Response, error) {
	entry, known := db.entries[calls.ID]
	if !known {
		return Response{}, nil
	}
	if !hasRoom(0) {
		return Response{}, diskFull(db.dir)
	}
	entry = entry.plus(calls)
	if err := db.update(func(txn *badger.Txn) error { return setEntry(txn, entry) }); err != nil {
		return Response{}, err
	}
	db.entries[entry.ID] = entry
	return Response{Records: []Record{{Entry: entry}}}, nil
}

func setEntry(txn *badger.Txn, entry Entry) error {
	value, err := json.Marshal(entry)
	if err != nil {
		return err
	}
	return txn.Set([]byte(entryPrefix+entry.ID), value)
}

// refersTo reports whether any entry but one uses a snapshot.
func (db *database) refersTo(snapshotID, except string) bool {
	for id, entry := range db.entries {
		if entry.Sample.SnapshotID == snapshotID && id != except {
			return true
		}
	}
	return false
}

func (db *database) read(request Request) (Response, error) {
	entries, err := db.choose(request)
	if err != nil {
		return Response{}, err
	}
	response := Response{Snapshots: map[string][]byte{}}
	err = db.kv.View(func(txn *badger.Txn) error {
		for _, entry := range entries {
			record, snapshotID := Record{Entry: entry}, entry.Sample.SnapshotID
			if request.Operation == List {
				record.SQL = getBlob(txn, "sql/"+entry.ID)
			} else {
				body, snapshot := "sample/"+entry.ID, "snapshot/"+snapshotID
				if entry.Sample.Shape != db.entries[entry.ID].Sample.Shape {
					body, snapshot = planBlobs(entry.ID, entry.Sample.Shape)
				}
				record.Body = getBlob(txn, body)
				if _, done := response.Snapshots[snapshotID]; !done {
					response.Snapshots[snapshotID] = getBlob(txn, snapshot)
				}
			}
			response.Records = append(response.Records, record)
		}
		return nil
	})
	return response, err
}

// choose returns the entries that a request names, in order of ID.
func (db *database) choose(request Request) ([]Entry, error) {
	var all, chosen []Entry
	for _, id := range slices.Sorted(maps.Keys(db.entries)) {
		if entry := db.entries[id]; request.Database == "" || entry.Database == request.Database {
			all = append(all, entry)
		}
	}
	if len(request.References) == 0 {
		return all, nil
	}
	resolve := db.resolve
	if request.Operation == Load {
		resolve = db.resolvePlan
	}
	for _, reference := range request.References {
		entry, err := resolve(reference, all)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(chosen, func(other Entry) bool { return other.ID == entry.ID && other.Sample.Shape != entry.Sample.Shape }) {
			return nil, fmt.Errorf("one copy cannot have two plans of query %s; export each to a bundle of its own", entry.ID)
		}
		chosen = append(chosen, entry)
	}
	slices.SortFunc(chosen, func(a, b Entry) int { return strings.Compare(a.ID, b.ID) })
	return slices.CompactFunc(chosen, func(a, b Entry) bool { return a.ID == b.ID }), nil
}

func (db *database) resolve(reference string, entries []Entry) (Entry, error) {
	for _, matches := range []func(Entry) bool{
		func(e Entry) bool { return e.ID == reference },
		func(e Entry) bool { return e.Name != "" && (e.Name == reference || e.Name+".sql" == reference) },
		func(e Entry) bool { return reference != "" && strings.HasPrefix(e.ID, strings.ToLower(reference)) },
	} {
		var ids []string
		for _, entry := range entries {
			if matches(entry) {
				ids = append(ids, entry.ID)
			}
		}
		if len(ids) == 1 {
			return db.entries[ids[0]], nil
		} else if len(ids) > 1 {
			return Entry{}, fmt.Errorf("%q matches %d queries, such as %s and %s; give an ID",
				reference, len(ids), ids[0], ids[1])
		}
	}
	return Entry{}, fmt.Errorf("the store in %s has no query %q", db.dir, reference)
}

func (db *database) remove(request Request) (Response, error) {
	entries, err := db.choose(request)
	if err != nil {
		return Response{}, err
	}
	var response Response
	for _, entry := range entries {
		if err := db.delete(entry); err != nil {
			return Response{}, err
		}
		response.Records = append(response.Records, Record{Entry: entry})
	}
	if hasRoom(db.liveBytes()) || len(db.entries) == 0 {
		err = db.rewrite()
	}
	return response, err
}

func (db *database) delete(entry Entry) error {
	err := db.update(func(txn *badger.Txn) error {
		err := errors.Join(txn.Delete([]byte(entryPrefix+entry.ID)),
			deleteBlob(txn, "sql/"+entry.ID), deleteBlob(txn, "sample/"+entry.ID))
		for _, p := range entry.Plans {
			err = errors.Join(err, deletePlanBlobs(txn, entry.ID, p.Sample.Shape))
		}
		if db.refersTo(entry.Sample.SnapshotID, entry.ID) {
			return err
		}
		return errors.Join(err, deleteBlob(txn, "snapshot/"+entry.Sample.SnapshotID))
	})
	if err == nil {
		delete(db.entries, entry.ID)
	}
	return err
}

func (db *database) liveBytes() (total int64) {
	const entryBytes = 600 // an entry's JSON and its keys
	counted := map[string]bool{}
	for _, entry := range db.entries {
		total += entryBytes + entry.Sample.Bytes + entry.otherPlansBytes()
		if !counted[entry.Sample.SnapshotID] {
			counted[entry.Sample.SnapshotID] = true
			total += entry.Sample.SnapshotBytes
		}
	}
	return total
}

// trim drops samples that are too old, then the queries seen longest ago, but never the one just stored.
func (db *database) trim(limits Limits, stored string) error {
	for _, entry := range db.entries {
		if limits.MaxAge > 0 && time.Since(entry.Sample.StoredAt) > limits.MaxAge && entry.ID != stored {
			if err := db.delete(entry); err != nil {
				return err
			}
		}
	}
	if err := db.trimFamily(db.entries[stored]); err != nil {
		return err
	}
	live := db.liveBytes()
	for len(db.entries) > maxEntries || len(db.entries) > 1 && limits.MaxBytes > 0 && live > limits.liveBudget() {
		var oldest Entry
		for _, entry := range db.entries {
			if entry.ID != stored && (oldest.ID == "" || entry.LastSeen.Before(oldest.LastSeen)) {
				oldest = entry
			}
		}
		if err := db.delete(oldest); err != nil {
			return err
		}
		live = db.liveBytes()
	}
	if !db.readOnly && usedBytes(dataName) > live+live/2+slackBytes && hasRoom(live) {
		return db.rewrite()
	}
	return nil
}

// trimFamily drops the fastest of a new entry's kin, so that one statement of many tenants cannot push out all others.
func (db *database) trimFamily(newest Entry) error {
	var kin []Entry
	for _, entry := range db.entries {
		if newest.Family != "" && entry.Family == newest.Family && entry.Database == newest.Database && entry.ID != newest.ID {
			kin = append(kin, entry)
		}
	}
	if len(kin) < workload.MaxFamily {
		return nil
	}
	return db.delete(slices.MinFunc(kin, func(a, b Entry) int { return cmp.Or(cmp.Compare(a.Worst, b.Worst), a.LastSeen.Compare(b.LastSeen)) }))
}
