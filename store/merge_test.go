package store

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

func TestNewestSnapshotWins(t *testing.T) {
	partition := func(name string) *catalog.Table {
		table := sampleTable(name, 1)
		table.Parents, table.PartitionBound = []catalog.Name{{Schema: "public", Name: "orders"}}, "DEFAULT"
		return table
	}
	old, recent := sampleSnapshot(noon, 1), sampleSnapshot(noon.Add(time.Hour), 2)
	old.Tables = append(old.Tables, partition("dropped"), sampleTable("only_old", 1))
	old.Settings, recent.Settings = map[string]string{"work_mem": "4MB"}, map[string]string{"work_mem": "64MB"}
	s := open(t, t.TempDir())
	recentQuery, oldQuery := sampleQuery("recent", 1), sampleQuery("old", 1)
	check(t, s.Put(recentQuery, recent))
	check(t, s.Put(oldQuery, old))

	w := must(s.Load(Selection{}))
	var names []string
	for _, table := range w.Catalog.Tables {
		names = append(names, table.Name.Name)
	}
	if !slices.Equal(names, []string{"orders", "only_old"}) || w.Catalog.Tables[0].Size.Pages != 2 || w.Catalog.Settings["work_mem"] != "64MB" {
		t.Errorf("got %v, %+v", names, w.Catalog)
	}
	if notes := strings.Join(w.Notes, "\n"); !strings.Contains(notes, "public.orders differ; the newest, of 2026-03-01T13") ||
		!strings.Contains(notes, "public.dropped is left out") {
		t.Errorf("the notes are %s", notes)
	}
	for _, q := range w.Queries {
		if want := map[string]string{oldQuery.ID: "4MB"}[q.ID]; q.Session.Settings["work_mem"] != want {
			t.Errorf("%s runs with work_mem %q", q.Fingerprint, q.Session.Settings["work_mem"])
		}
	}

	// The first state again, which is not stored again, is now the newest.
	old.TakenAt = noon.Add(2 * time.Hour)
	check(t, s.Put(sampleQuery("back", 1), old))
	if pages := must(s.Load(Selection{})).Catalog.Tables[0].Size.Pages; pages != 1 {
		t.Errorf("got %d pages", pages)
	}
}

func TestDatabasesAreNotMixed(t *testing.T) {
	s := open(t, t.TempDir())
	query, snapshot := sampleQuery("a", 1), sampleSnapshot(noon, 1)
	check(t, s.Put(query, snapshot))
	query.Session.Database, snapshot.Database.Name = "billing", "billing"
	check(t, s.Put(query, snapshot))
	_, err := s.Load(Selection{})
	wantError(t, err, "(billing, shop), and a copy holds one; choose it with --database")
	if w := must(s.Load(Selection{Database: "billing"})); len(w.Queries) != 1 || w.Catalog.Database.Name != "billing" {
		t.Errorf("got %+v", w.Catalog.Database)
	}
}
