package store

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

const scanPlan = `[{"Plan":{"Node Type":"Seq Scan","Relation Name":"orders","Schema":"public","Alias":"orders","Actual Rows":5,"Actual Loops":1}}]`

func sampleQuery(fingerprint string, latency time.Duration) *workload.Query {
	return &workload.Query{
		Fingerprint: fingerprint, SQL: fmt.Sprintf("SELECT %d FROM orders", latency), Calls: 1, Total: latency, Worst: latency,
		Session: workload.Session{Database: "shop", User: "app"}, CapturedAt: noon.Add(latency),
		Plan: json.RawMessage(scanPlan), Source: workload.FromRerun,
	}
}

func sampleTable(name string, pages int64) *catalog.Table {
	return &catalog.Table{
		Name: catalog.Name{Schema: "public", Name: name}, Kind: catalog.PlainTable, Size: catalog.Size{Pages: pages},
		Columns: []*catalog.Column{{
			Name: "id", Number: 1, Type: catalog.Name{Schema: "pg_catalog", Name: "int4"}, TypeSQL: "integer", Modifier: -1,
		}},
	}
}

func sampleSnapshot(at time.Time, pages int64) *catalog.Snapshot {
	return &catalog.Snapshot{
		TakenAt: at, ServerVersion: 150004, Database: catalog.Database{Name: "shop", Encoding: "UTF8", Collate: "C", CType: "C"},
		Tables: []*catalog.Table{sampleTable("orders", pages)},
	}
}

// bulkySnapshot does not compress below about that many bytes.
func bulkySnapshot(seed uint64, bytes int) *catalog.Snapshot {
	noise := make([]byte, bytes)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(noise)
	snapshot := sampleSnapshot(noon, 1)
	snapshot.Tables[0].Extended = []catalog.ExtendedStats{{Data: []catalog.ExtendedData{{Distinct: noise}}}}
	return snapshot
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got the error %v, want one with %q", err, text)
	}
}

func open(t *testing.T, dir string) *Store {
	t.Helper()
	s, err := Open(dir)
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

func fingerprints(s *Store) (found []string) {
	for _, summary := range must(s.List(Selection{})) {
		found = append(found, summary.Fingerprint)
	}
	slices.Sort(found)
	return found
}

func TestTotalsAndSlowestSample(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir)
	for _, latency := range []time.Duration{20, 50, 30} {
		check(t, s.Put(sampleQuery("a", latency), sampleSnapshot(noon, int64(latency))))
	}
	estimate := sampleQuery("a", 70)
	estimate.Source = workload.FromEstimate
	check(t, s.Put(estimate, sampleSnapshot(noon, 70)))
	if !must(s.Count(sampleQuery("a", 90))) || must(s.Count(sampleQuery("never stored", 1))) {
		t.Error("Count does not tell stored queries from others")
	}
	check(t, s.Close())

	loaded := must(open(t, dir).Load(Selection{}))
	if len(loaded.Queries) != 1 {
		t.Fatalf("got %d queries", len(loaded.Queries))
	}
	if q := loaded.Queries[0]; q.Calls != 5 || q.Total != 260 || q.Worst != 90 || q.SQL != "SELECT 50 FROM orders" {
		t.Errorf("got %+v", q)
	}
	if pages := loaded.Catalog.Tables[0].Size.Pages; pages != 50 {
		t.Errorf("the snapshot is not the sample's: %d pages", pages)
	}
}

func TestFilesAreKeptApartAndRefreshed(t *testing.T) {
	s := open(t, t.TempDir())
	for i, name := range []string{"q1", "q2", "q1"} {
		query := sampleQuery("same", time.Duration(9-i))
		query.Name = name
		check(t, s.Put(query, sampleSnapshot(noon, 1)))
	}
	if queries := must(s.Load(Selection{})).Queries; len(queries) != 2 || queries[0].SQL != "SELECT 7 FROM orders" {
		t.Errorf("got %d queries, the first %+v", len(queries), queries[0])
	}
}

func TestReferences(t *testing.T) {
	s := open(t, t.TempDir())
	var first *workload.Query
	for i, name := range []string{"report", "twin", "twin"} {
		query := sampleQuery(fmt.Sprint(i), 1)
		query.Name = name
		check(t, s.Put(query, sampleSnapshot(noon, 1)))
		if i == 0 {
			first = query
		}
	}
	for _, reference := range []string{first.ID, first.ID[:5], strings.ToUpper(first.ID), "report", "report.sql"} {
		if found := must(s.List(Selection{Queries: []string{reference}})); len(found) != 1 || found[0].ID != first.ID {
			t.Errorf("%q gives %v", reference, found)
		}
	}
	for reference, want := range map[string]string{"twin": "matches 2 queries", "": "has no query", "nope": "has no query"} {
		_, err := s.Remove(Selection{Queries: []string{"report", reference}})
		wantError(t, err, want)
	}
	if got := fingerprints(s); len(got) != 3 {
		t.Errorf("a refused removal left %v", got)
	}
}

func diskUse(t *testing.T, s *Store) (total int64) {
	t.Helper()
	check(t, s.Close())
	for _, path := range must(filepath.Glob(filepath.Join(s.dir, "badger", "*"))) {
		total += must(os.Stat(path)).Size()
	}
	return total
}

func TestSnapshotsAreStoredOnceAndDropped(t *testing.T) {
	const bulk = 3 << 20
	dir := t.TempDir()
	s := open(t, dir)
	for i := range 4 {
		snapshot := bulkySnapshot(1, bulk)
		snapshot.TakenAt, snapshot.Tables[0].LiveRows = noon.Add(time.Duration(i)*time.Hour), int64(i)
		check(t, s.Put(sampleQuery(fmt.Sprint(i), 1), snapshot))
	}
	ids := must(s.List(Selection{}))
	must(s.Remove(Selection{Queries: []string{ids[0].ID}}))
	if got := must(s.Load(Selection{})); len(got.Catalog.Tables[0].Extended[0].Data[0].Distinct) != bulk || len(got.Notes) > 0 {
		t.Errorf("the shared snapshot changed; notes: %v", got.Notes)
	}
	if used := diskUse(t, s); used > 2*bulk {
		t.Errorf("one snapshot of %d bytes takes %d", bulk, used)
	}
	s = open(t, dir)
	must(s.Remove(Selection{}))
	if used := diskUse(t, s); used > bulk/2 {
		t.Errorf("an emptied store takes %d bytes", used)
	}
}

func TestSizeLimit(t *testing.T) {
	const limit = 3 << 20
	s := open(t, t.TempDir())
	check(t, s.SetLimits(0, limit))
	for i := range 30 {
		check(t, s.Put(sampleQuery(fmt.Sprintf("%02d", i), 1), bulkySnapshot(uint64(i), 600<<10)))
	}
	if got := fingerprints(s); !slices.Equal(got, []string{"27", "28", "29"}) {
		t.Errorf("kept %v", got)
	}
	wantError(t, s.Put(sampleQuery("huge", 1), bulkySnapshot(0, limit)), "raise store-max-size")
	if used := diskUse(t, s); used > limit+6<<20 {
		t.Errorf("the folder takes %d bytes", used)
	}
}

func TestAgeLimit(t *testing.T) {
	s := open(t, t.TempDir())
	check(t, s.Put(sampleQuery("a", 1), sampleSnapshot(noon, 1)))
	check(t, s.SetLimits(time.Hour, 0))
	if got := fingerprints(s); len(got) != 1 {
		t.Errorf("a fresh capture is gone: %v", got)
	}
	check(t, s.SetLimits(time.Nanosecond, 0))
	if got := fingerprints(s); len(got) != 0 {
		t.Errorf("an old capture stays: %v", got)
	}
}

func TestManyUsersOfOneDeepFolder(t *testing.T) {
	dir := filepath.Join(t.TempDir(), strings.Repeat("long ", 30), "store")
	var users sync.WaitGroup
	for range 6 {
		users.Go(func() {
			for range 4 {
				s, err := Open(dir)
				if err != nil {
					t.Error(err)
					return
				}
				if err := s.Put(sampleQuery("a", 1), sampleSnapshot(noon, 1)); err != nil {
					t.Error(err)
				}
				_ = s.Close()
			}
		})
	}
	users.Wait()
	holder := open(t, dir)
	if got := must(open(t, dir).List(Selection{})); len(got) != 1 || got[0].Calls != 24 {
		t.Errorf("got %+v, want 24 calls", got)
	}
	check(t, filepath.Walk(holder.dir, func(path string, info os.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %s", path, info.Mode())
		}
		return err
	}))
}

func TestWhatIsNotAStore(t *testing.T) {
	dir := t.TempDir()
	_, err := OpenExisting(filepath.Join(dir, "missing"))
	wantError(t, err, "there is no store")
	check(t, os.WriteFile(filepath.Join(dir, "thesis.txt"), nil, 0o600))
	_, err = OpenExisting(dir)
	wantError(t, err, "there is no store")
	check(t, os.WriteFile(filepath.Join(dir, "format"), []byte("pgrepro store 2\n"), 0o600))
	_, err = Open(dir)
	wantError(t, err, "has format 2")
	if entries := must(os.ReadDir(dir)); len(entries) != 2 {
		t.Errorf("refusals left %v", entries)
	}
}
