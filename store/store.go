// Package store keeps captured queries: in a folder on production's side, and
// in the bundle file that leaves it.
//
// Per query the folder holds the totals of its slow calls, one sample in full,
// and the catalog snapshot taken with that sample. Any number of processes may
// use one folder at once, and a write is on disk when it returns. Badger runs in
// a child process, so that a full disk or a damaged file gives an error here and
// never a crash.
package store

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/store/internal/keeper"
)

// Store is a folder of captured queries. It is safe for concurrent use.
type Store struct {
	dir    string
	client *keeper.Client
	limits atomic.Pointer[keeper.Limits]
}

// New returns the store in dir without touching the disk. Each call opens or
// creates it as needed, so a Store outlasts a full disk or a damaged folder.
func New(dir string) *Store { return &Store{dir: dir, client: keeper.NewClient(dir, true)} }

// Open opens the store in dir, and creates it if there is none.
func Open(dir string) (*Store, error) { return checked(New(dir)) }

// OpenExisting is Open for readers: a missing store is an error.
func OpenExisting(dir string) (*Store, error) {
	return checked(&Store{dir: dir, client: keeper.NewClient(dir, false)})
}

func checked(s *Store) (*Store, error) {
	if _, err := s.call(keeper.Request{Operation: keeper.Hello}); err != nil {
		return nil, err
	}
	return s, nil
}

// Close releases the store.
func (s *Store) Close() error { return s.client.Close() }

// SetLimits bounds the age of samples and the folder's size; zero means no limit.
// The limits hold from now on even if it returns an error, which says that the store cannot be opened.
func (s *Store) SetLimits(maxAge time.Duration, maxBytes int64) error {
	s.limits.Store(&keeper.Limits{MaxAge: maxAge, MaxBytes: maxBytes})
	_, err := s.call(keeper.Request{Operation: keeper.Hello})
	return err
}

func (s *Store) call(request keeper.Request) (keeper.Response, error) {
	request.Limits = s.limits.Load()
	return s.client.Call(request)
}

// Put adds the query's Calls, Total and Worst to the totals of its database,
// fingerprint and name. It becomes their sample if it has a name, a better kind
// of plan, or as good a plan and the slowest call. Put sets ID and SnapshotID.
func (s *Store) Put(query *workload.Query, snapshot *catalog.Snapshot) (err error) {
	if snapshot == nil {
		return errors.New("storing a query without its catalog snapshot")
	}
	if query.Session.Database == "" {
		query.Session.Database = snapshot.Database.Name
	}
	request := keeper.Request{Operation: keeper.Put}
	entry := totalsOf(query)
	query.ID = entry.ID
	if query.SnapshotID, err = snapshotID(snapshot); err != nil {
		return err
	}
	entry.Sample = keeper.Sample{
		User: query.Session.User, Source: string(query.Source), Quality: planQuality(query), Latency: query.Worst,
		SnapshotID: query.SnapshotID, SnapshotAt: snapshot.TakenAt, RanAt: query.CapturedAt, Waited: query.Waited(),
	}
	if parsed, err := plan.Parse(query.Plan); err == nil {
		entry.Sample.Shape = parsed.Shape()
	}
	request.Record.Entry = entry
	var errs [3]error
	request.Record.SQL, errs[0] = pack(query.SQL)
	request.Record.Body, errs[1] = pack(query)
	request.Snapshot, errs[2] = pack(snapshot)
	if err := errors.Join(errs[:]...); err != nil {
		return fmt.Errorf("storing query %s: %w", query.Label(), err)
	}
	_, err = s.call(request)
	return err
}

// Count adds the query's Calls, Total and Worst to those of a stored query, and
// keeps its sample. It needs only those, Session.Database, Fingerprint and Name.
// If no such query is stored, it does nothing and returns false.
func (s *Store) Count(query *workload.Query) (stored bool, err error) {
	response, err := s.call(keeper.Request{Operation: keeper.Count, Record: keeper.Record{Entry: totalsOf(query)}})
	return len(response.Records) > 0, err
}

func totalsOf(query *workload.Query) keeper.Entry {
	key := sha256.Sum256([]byte(strings.Join(
		[]string{query.Session.Database, cmp.Or(query.Fingerprint, query.SQL), query.Name}, "\x00")))
	return keeper.Entry{
		ID: hex.EncodeToString(key[:6]), Name: query.Name, Database: query.Session.Database, Fingerprint: query.Fingerprint, Family: query.Family,
		Calls: query.Calls, Total: query.Total, Worst: query.Worst,
	}
}

func planQuality(query *workload.Query) int {
	switch {
	case len(query.Plan) == 0:
		return 0
	case query.Source == workload.FromEstimate && len(query.Parts) == 0:
		return 1
	}
	return 2
}

// Selection chooses queries. Its zero value chooses all.
type Selection struct {
	// Queries holds IDs, unambiguous prefixes of IDs, or names.
	Queries  []string
	Database string
}

func (s *Store) choose(operation keeper.Operation, selection Selection) (keeper.Response, error) {
	return s.call(keeper.Request{Operation: operation, References: selection.Queries, Database: selection.Database})
}

// Summary is one line of a listing.
type Summary struct {
	ID          string              `json:"id"`
	Name        string              `json:"name,omitempty"`
	Database    string              `json:"database"`
	User        string              `json:"user"`
	Fingerprint string              `json:"fingerprint"`
	Family      string              `json:"family,omitempty"`
	Calls       int64               `json:"calls"`
	Total       time.Duration       `json:"total_ns"`
	Worst       time.Duration       `json:"worst_ns"`
	LastSeen    time.Time           `json:"last_seen"`
	Source      workload.PlanSource `json:"plan_source"`
	SQL         string              `json:"sql"`
	// Waited says what the sample mostly waited for, such as "waited for a lock".
	Waited string `json:"waited,omitempty"`
	// Plans lists the query's distinct plans, the first seen first. Load takes the second as ID@2.
	Plans []PlanSummary `json:"plans,omitempty"`
}

// PlanSummary tells when a plan was captured, and the time of its slowest captured call.
type PlanSummary struct {
	FirstSeen time.Time           `json:"first_seen"`
	LastSeen  time.Time           `json:"last_seen"`
	Worst     time.Duration       `json:"worst_ns"`
	Source    workload.PlanSource `json:"plan_source"`
	// Default marks the plan that is loaded when none is named.
	Default bool `json:"default,omitempty"`
}

// List returns the chosen queries, those with the most total time first.
func (s *Store) List(selection Selection) ([]Summary, error) {
	response, err := s.choose(keeper.List, selection)
	if err != nil {
		return nil, err
	}
	summaries := make([]Summary, len(response.Records))
	for i, record := range response.Records {
		e := record.Entry
		summaries[i] = Summary{
			ID: e.ID, Name: e.Name, Database: e.Database, User: e.Sample.User, Fingerprint: e.Fingerprint, Family: e.Family,
			Calls: e.Calls, Total: e.Total, Worst: e.Worst, LastSeen: e.LastSeen, Source: workload.PlanSource(e.Sample.Source),
			Waited: e.Sample.Waited,
		}
		for _, p := range e.Plans {
			summaries[i].Plans = append(summaries[i].Plans,
				PlanSummary{p.FirstSeen, p.LastSeen, p.Sample.Latency, workload.PlanSource(p.Sample.Source), p.Sample.Shape == e.Sample.Shape})
		}
		if err := unpack(record.SQL, &summaries[i].SQL); err != nil {
			return nil, s.damagedQuery(e.ID, err)
		}
	}
	slices.SortStableFunc(summaries, func(a, b Summary) int { return cmp.Compare(b.Total, a.Total) })
	return summaries, nil
}

// Load returns the chosen queries with their snapshots merged into one catalog.
// It fails if there are none, or if they come from several databases.
func (s *Store) Load(selection Selection) (*workload.Workload, error) {
	response, err := s.choose(keeper.Load, selection)
	if err != nil {
		return nil, err
	}
	if len(response.Records) == 0 && selection.Database != "" {
		return nil, fmt.Errorf("the store in %s holds no query from the database %q", s.dir, selection.Database)
	} else if len(response.Records) == 0 {
		return nil, fmt.Errorf("the store in %s holds no captured query", s.dir)
	}
	var parts []*workload.Workload
	bySnapshot := map[string]*workload.Workload{}
	for _, record := range response.Records {
		entry, query := record.Entry, &workload.Query{}
		if err := unpack(record.Body, query); err != nil {
			return nil, s.damagedQuery(entry.ID, err)
		}
		query.Calls, query.Total, query.Worst = entry.Calls, entry.Total, entry.Worst
		part := bySnapshot[entry.Sample.SnapshotID]
		if part == nil {
			part = &workload.Workload{Catalog: &catalog.Snapshot{}}
			if err := unpack(response.Snapshots[entry.Sample.SnapshotID], part.Catalog); err != nil {
				return nil, s.damagedQuery(entry.ID, err)
			}
			parts, bySnapshot[entry.Sample.SnapshotID] = append(parts, part), part
		}
		// A snapshot is stored once, with the time at which it was first seen.
		if entry.Sample.SnapshotAt.After(part.Catalog.TakenAt) {
			part.Catalog.TakenAt = entry.Sample.SnapshotAt
		}
		part.Queries = append(part.Queries, query)
	}
	return merge(parts)
}

// Remove deletes the chosen queries, and the snapshots that only they used. It returns their IDs.
// If one of them is not found, nothing is deleted.
func (s *Store) Remove(selection Selection) ([]string, error) {
	response, err := s.choose(keeper.Remove, selection)
	var ids []string
	for _, record := range response.Records {
		ids = append(ids, record.Entry.ID)
	}
	return ids, err
}

func (s *Store) damagedQuery(id string, cause error) error {
	return fmt.Errorf("query %s in the store in %s is damaged (%w); remove it with pgrepro rm", id, s.dir, cause)
}
