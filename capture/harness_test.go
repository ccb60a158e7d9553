package capture_test

import (
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// record is one call of Put.
type record struct {
	*workload.Query
	catalog *catalog.Snapshot
}

// memory is a Sink that keeps every sample, and totals by fingerprint.
type memory struct {
	mu      sync.Mutex
	records []record
	calls   map[string]int64
	total   map[string]time.Duration
	// before runs at the start of each Put, and may fail it.
	before func() error
}

func (m *memory) Put(q *workload.Query, snapshot *catalog.Snapshot) error {
	if m.before != nil {
		if err := m.before(); err != nil {
			return err
		}
	}
	m.mu.Lock()
	m.records = append(m.records, record{q, snapshot})
	m.mu.Unlock()
	_, err := m.Count(q)
	return err
}

func (m *memory) Count(q *workload.Query) (bool, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.calls == nil {
		m.calls, m.total = map[string]int64{}, map[string]time.Duration{}
	}
	m.calls[q.Fingerprint] += q.Calls
	m.total[q.Fingerprint] += q.Total
	return true, nil
}

func (m *memory) allCalls() (calls int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, n := range m.calls {
		calls += n
	}
	return calls
}

func (m *memory) only(t *testing.T) record {
	t.Helper()
	if len(m.records) != 1 {
		t.Fatalf("got %d records, want one", len(m.records))
	}
	return m.records[0]
}

// with returns the one record whose SQL holds the text.
func (m *memory) with(t *testing.T, text string) record {
	t.Helper()
	found := slices.DeleteFunc(slices.Clone(m.records), func(r record) bool { return !strings.Contains(r.SQL, text) })
	if len(found) != 1 {
		t.Fatalf("%d of %d records hold %q, want one", len(found), len(m.records), text)
	}
	return found[0]
}

func (r record) root(t *testing.T) *plan.Node {
	t.Helper()
	parsed, err := plan.Parse(r.Plan)
	if err != nil {
		t.Fatalf("%s: source %s, reason %q: %v", r.SQL, r.Source, r.Reason, err)
	}
	return parsed.Root
}

// scan returns the plan's first operator that reads a table.
func (r record) scan(t *testing.T) (scan *plan.Node) {
	t.Helper()
	r.root(t).Walk(func(n *plan.Node) {
		if scan == nil && n.Relation != "" {
			scan = n
		}
	})
	if scan == nil {
		t.Fatalf("the plan of %s reads no table", r.SQL)
	}
	return scan
}

func (r record) want(t *testing.T, source workload.PlanSource, reason string) {
	t.Helper()
	if r.Source != source || !strings.Contains(r.Reason, reason) || (reason == "") != (r.Reason == "") {
		t.Fatalf("%s: got source %s and reason %q, want %s and %q", r.SQL, r.Source, r.Reason, source, reason)
	}
	if (r.Plan == nil) != (source == workload.NoPlan) {
		t.Fatalf("%s: source %s with a plan of %d bytes", r.SQL, source, len(r.Plan))
	}
}

func (r record) wantCaveat(t *testing.T, text string) {
	t.Helper()
	if !strings.Contains(strings.Join(r.Caveats, "\n"), text) {
		t.Errorf("%s: caveats %q lack %q", r.SQL, r.Caveats, text)
	}
}

func (r record) params() (printed []string) {
	for _, param := range r.Params {
		switch {
		case param.Unknown:
			param.Value = "?"
		case param.Null:
			param.Value = "NULL"
		}
		printed = append(printed, param.Type+"="+param.Value+";")
	}
	return printed
}

func (r record) tables() (names []string) {
	for _, table := range r.catalog.Tables {
		names = append(names, table.Name.Name)
	}
	slices.Sort(names)
	return names
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// equal compares values as they print.
func equal(t *testing.T, what string, got any, want string) {
	t.Helper()
	if text := fmt.Sprint(got); text != want {
		t.Errorf("%s:\n got %s\nwant %s", what, text, want)
	}
}

func wantError(t *testing.T, err error, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got the error %v, want one with %q", err, text)
		}
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

func testLog(t *testing.T) *slog.Logger {
	return slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
}

var roleCount atomic.Int64

// newRole makes a login role. Roles are shared by a server's databases, so it numbers them.
func newRole(t *testing.T, admin, stem string) string {
	name := fmt.Sprintf("%s_%d", stem, roleCount.Add(1))
	pgtest.Exec(t, admin, "CREATE ROLE "+name+" LOGIN")
	return name
}

// newReader makes a role that may read every table and statistic, and is no superuser.
func newReader(t *testing.T, admin string) string {
	name := newRole(t, admin, "reader")
	if pgtest.Major(t) >= 14 {
		pgtest.Exec(t, admin, "GRANT pg_read_all_data TO "+name)
		return name
	}
	pgtest.Exec(t, admin, "GRANT SELECT ON pg_statistic, pg_statistic_ext_data TO "+name)
	grantSelect(t, admin, name)
	return name
}

func grantSelect(t *testing.T, admin, role string) {
	pgtest.Exec(t, admin, pgtest.Value[string](t, admin, `
		SELECT string_agg(format('GRANT USAGE ON SCHEMA %1$I TO %2$I; GRANT SELECT ON ALL TABLES IN SCHEMA %1$I TO %2$I', nspname, $1::text), ';')
		FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema)'`, role))
}

func as(address, user string) string {
	parsed := must(url.Parse(address))
	parsed.User = url.User(user)
	return parsed.String()
}

func databaseOf(address string) string { return must(url.Parse(address)).Path[1:] }

func everything(t *testing.T) string {
	admin := pgtest.Database(t)
	pgtest.Exec(t, admin, string(must(os.ReadFile("testdata/schema.sql"))))
	return admin
}

func runScript(t *testing.T, options capture.Options, script capture.Script) (*memory, error) {
	var sink memory
	script.Path, script.Name = "dir/q.sql", "q"
	return &sink, script.Capture(t.Context(), options, &sink)
}

func captureOne(t *testing.T, options capture.Options, sql string) record {
	t.Helper()
	sink, err := runScript(t, options, capture.Script{SQL: sql})
	if err != nil {
		t.Fatal(err)
	}
	return sink.only(t)
}
