package capture_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func public(name string) catalog.Name { return catalog.Name{Schema: "public", Name: name} }

func wholeDatabase(t *testing.T, url string) *catalog.Snapshot {
	return captureOne(t, capture.Options{Upstream: url, AllTables: true}, "SELECT 1").catalog
}

func asJSON(value any) string { return string(must(json.Marshal(value))) }

func TestSnapshotTakesWhatTheQueryNeeds(t *testing.T) {
	t.Parallel()
	options := capture.Options{Upstream: everything(t)}
	const customerObjects = "bytewise code customers_id_seq is_short mood pair span"
	for _, c := range []struct{ sql, tables, objects, extensions string }{
		{"SELECT * FROM lonely", "lonely", "", ""},
		{"SELECT * FROM regions", "regions", "", "citext"},
		{"SELECT id FROM first_names", "customers regions", "bytewise code customers_id_seq first_names is_short mood names pair span", "citext btree_gist"},
		{`SELECT * FROM "Sales".old`, "Orders customers old regions rest rest_0 rest_1", customerObjects, "citext btree_gist"},
		{"SELECT * FROM ONLY animals", "animals birds", "", ""},
		{"SELECT * FROM notes", "members notes", "", ""},
		{"SELECT rate(), most() FROM lonely", "limits lonely rates", "most rate", ""},
		{"SELECT total(n) FROM lonely WHERE n ~~~ 1", "lonely", "near total ~~~", ""},
		{"SELECT to_tsvector('words', 'a'), 'a' % 'b'::text", "", "stems words", "pg_trgm"},
		{"SELECT 'sad'::mood", "", "mood", ""},
		{"SELECT count(*) FROM pg_class", "", "", ""},
	} {
		got := captureOne(t, options, c.sql)
		var objects, extensions []string
		for _, object := range got.catalog.Objects {
			objects = append(objects, object.Name.Name)
		}
		for _, extension := range got.catalog.Extensions {
			extensions = append(extensions, extension.Name)
		}
		slices.Sort(objects)
		equal(t, c.sql, fmt.Sprint(got.tables(), slices.Compact(objects), extensions), fmt.Sprintf("[%s] [%s] [%s]", c.tables, c.objects, c.extensions))
	}
}

func TestSnapshotDescribesTables(t *testing.T) {
	t.Parallel()
	admin := everything(t)
	pgtest.Exec(t, admin, "ALTER DATABASE "+databaseOf(admin)+" SET TimeZone = 'Asia/Tokyo'", "ALTER DATABASE "+databaseOf(admin)+" SET DateStyle = German")
	s := wholeDatabase(t, admin)
	customers := s.Table(public("customers"))
	name, tags := customers.Column("name"), customers.Column("tags")

	equal(t, "options", customers.Options, "[fillfactor=90 autovacuum_enabled=off]")
	pages := pgtest.Value[int64](t, admin, "SELECT pg_relation_size('customers') / 8192")
	equal(t, "size", customers.Size, fmt.Sprintf("{%d %d 500 0}", pages, pages))
	equal(t, "never analysed", s.Table(public("lonely")).Size.RelTuples, "-1")
	equal(t, "column", fmt.Sprintln(name.Number, name.Collation, name.NotNull, name.Storage), "4 public.bytewise true PLAIN\n")
	equal(t, "type", customers.Column("price").TypeSQL, "numeric(8,2)")
	equal(t, "default", customers.Column("id").Default, "nextval('public.customers_id_seq'::regclass)")
	equal(t, "generated", customers.Column("twice").Generated, "(id * 2)")
	equal(t, "identity", s.Table(public("regions")).Column("id").Identity, "ALWAYS")
	equal(t, "unlogged", s.Table(public("rates")).Unlogged, "true")
	equal(t, "materialized", s.Table(public("legs")).Kind, "materialized_view")
	equal(t, "policy", s.Table(public("notes")).Policies[0].Command, "SELECT")

	var constraints, indexes []string
	for _, c := range customers.Constraints {
		constraints = append(constraints, fmt.Sprint(c.Kind, c.Columns, c.Operators, c.ReferencedColumns, c.NotValid))
	}
	equal(t, "constraints", strings.Join(constraints, "; "), "exclusion[id span] [= &&] [] false; primary_key[id] [] [] false; "+
		"check[price] [] [] false; foreign_key[region] [] [id] false; check[id] [] [] true")
	for _, index := range customers.Indexes {
		indexes = append(indexes, index.Name)
	}
	equal(t, "indexes in the order of creation", indexes, "[customers_pkey customers_id_span_excl customers_z customers_lower customers_a]")
	partial := customers.Index("customers_z")
	equal(t, "index", fmt.Sprintln(len(partial.Keys), partial.Keys[0].Expression, partial.Keys[0].Descending, partial.Keys[1].Column, partial.Predicate),
		"2 lower(name) true region (price > (1)::numeric)\n")

	equal(t, "values as they are", name.Stats.Slot(catalog.Histogram).Values[0], `Name "1", \`)
	equal(t, "times in UTC and ISO", customers.Column("seen").Stats.Slot(catalog.CommonValues).Values, "[2024-01-01 00:00:00+00 2024-01-02 00:00:00+00]")
	equal(t, "elements", tags.Stats.Slot(catalog.CommonElements).Values, "[all t0 t1 t2 t3]")
	equal(t, "expression's type", customers.Index("customers_a").Keys[0].Stats.Slot(catalog.CommonValues).ValueType, "pg_catalog.jsonb")
	if extended := customers.Extended[0]; len(extended.Data) != 1 || len(extended.Data[0].CommonValues) == 0 || len(extended.Data[0].Distinct) == 0 {
		t.Errorf("extended statistics: %+v", extended)
	}
	checkValueTypes(t, admin, s)

	sales := func(name string) *catalog.Table { return s.Table(catalog.Name{Schema: "Sales", Name: name}) }
	equal(t, "inherited statistics", sales("Orders").Column("customer").InheritedStats.Distinct, "50")
	equal(t, "bound", sales("old").PartitionBound, "FOR VALUES FROM ('2020-01-01') TO ('2021-01-01')")
	equal(t, "attached index", sales("old").Indexes[0].Parent, "Sales.Orders_pkey")
	equal(t, "foreign keys to a partitioned table", len(s.Table(public("lines")).Constraints), "1")
	if check := sales("rest_1").PartitionCheck; !strings.Contains(check, `satisfies_hash_partition('"Sales".rest'::regclass, 2, 1, id)`) || !strings.Contains(check, "2021-01-01") {
		t.Errorf("partition check: %s", check)
	}
	equal(t, "enum", s.Type(public("mood")).Labels, "[sad it's fine glad]")
	equal(t, "domain", asJSON(s.Type(public("code"))), `{"name":{"schema":"public","name":"code"},"kind":"domain",`+
		`"inner":{"schema":"pg_catalog","name":"varchar"},"modifier":16,"not_null":true,"checks":["public.is_short((VALUE)::text)"]}`)
	equal(t, "range", s.Type(public("span")).Inner, "pg_catalog.float8")
}

// checkValueTypes compares each slot's type with the one in its array's header.
func checkValueTypes(t *testing.T, url string, s *catalog.Snapshot) {
	conn := pgtest.Connect(t, url)
	for _, column := range s.Table(public("customers")).Columns {
		for i, slot := range column.Stats.Slots {
			var want string
			if err := conn.QueryRow(t.Context(), fmt.Sprintf(`
				SELECT coalesce((SELECT typname::text FROM pg_type WHERE oid = ('x' || encode(substr(array_send(stavalues%d), 9, 4), 'hex'))::bit(32)::int), '')
				FROM pg_statistic WHERE starelid = 'customers'::regclass AND staattnum = $1`, i+1), column.Number).Scan(&want); err != nil {
				t.Fatal(err)
			}
			equal(t, fmt.Sprintf("type of slot %d of %s", slot.Kind, column.Name), slot.ValueType.Name, want)
		}
	}
}

func TestDefinitionsRunInTheirOrder(t *testing.T) {
	t.Parallel()
	admin := everything(t)
	pgtest.Exec(t, admin, `
		CREATE FUNCTION mood_number(mood) RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT 1';
		CREATE CAST (mood AS int) WITH FUNCTION mood_number(mood) AS ASSIGNMENT;
		CREATE FUNCTION backwards(int, int) RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT btint4cmp($2, $1)';
		CREATE OPERATOR CLASS reversed FOR TYPE int USING btree AS OPERATOR 1 >, OPERATOR 3 =, OPERATOR 5 <, FUNCTION 1 backwards(int, int);
		CREATE INDEX ON lonely (n reversed);
		CREATE FUNCTION newer(int) RETURNS int LANGUAGE sql AS 'SELECT 1';
		CREATE OR REPLACE VIEW first_names AS SELECT * FROM names WHERE id < newer(1)`)
	const sql = "SELECT to_tsvector('words', 'a'), 1 ~~~ 2"
	original := captureOne(t, capture.Options{Upstream: admin, AllTables: true}, sql).catalog

	script := []string{`SET check_function_bodies = off; SET search_path = ''; CREATE SCHEMA "Sales"; CREATE EXTENSION citext SCHEMA public`}
	for _, late := range []bool{false, true} {
		for _, object := range original.Objects {
			if object.NeedsTables == late {
				script = append(script, object.DDL)
			}
		}
		for _, table := range original.Tables {
			var columns []string
			for _, column := range table.Columns {
				columns = append(columns, catalog.Quote(column.Name)+" "+column.TypeSQL)
			}
			if !late {
				script = append(script, "CREATE TABLE "+table.Name.SQL()+" ("+strings.Join(columns, ", ")+")")
			}
		}
	}
	rebuilt := pgtest.Database(t)
	pgtest.Exec(t, rebuilt, append(script, original.Table(public("lonely")).Indexes[0].Definition,
		"ALTER TABLE public.customers ALTER id SET DEFAULT nextval('public.customers_id_seq')",
		"CREATE TABLE public.sorted (s text COLLATE public.bytewise)")...)
	definitions := func(s *catalog.Snapshot) (all []string) {
		for _, object := range s.Objects {
			all = append(all, object.DDL)
		}
		slices.Sort(all)
		return all
	}
	again := captureOne(t, capture.Options{Upstream: rebuilt, AllTables: true}, sql).catalog
	equal(t, "definitions read back", strings.Join(definitions(again), "\n"), strings.Join(definitions(original), "\n"))
	for _, start := range []string{"CREATE CAST", "CREATE OPERATOR CLASS", "CREATE AGGREGATE", "ALTER TEXT SEARCH", "CREATE DOMAIN", "CREATE COLLATION"} {
		if !slices.ContainsFunc(definitions(original), func(ddl string) bool { return strings.HasPrefix(ddl, start) }) {
			t.Errorf("no definition begins with %s", start)
		}
	}
}

func steady(s *catalog.Snapshot) *catalog.Snapshot {
	s.TakenAt, s.Roles = time.Time{}, nil
	for _, table := range s.Tables {
		table.LiveRows, table.DeadRows = 0, 0
	}
	return s
}

func TestPrivileges(t *testing.T) {
	t.Parallel()
	admin := everything(t)
	if pgtest.Major(t) >= 14 {
		pgtest.Exec(t, admin, "CREATE STATISTICS computed ON (id % 3), (name || 'x') FROM customers; ANALYZE customers")
	}
	full := steady(wholeDatabase(t, admin))
	if pgtest.Major(t) >= 14 {
		expressions := full.Table(public("customers")).Extended[1].Data[0].Expressions
		equal(t, "extended expressions", fmt.Sprint(expressions[0].Distinct, expressions[1].Slot(catalog.Histogram).ValueType), "3 pg_catalog.text")
	}
	equal(t, "a second snapshot", asJSON(steady(wholeDatabase(t, admin))), asJSON(full))
	equal(t, "a reader's snapshot", asJSON(steady(wholeDatabase(t, as(admin, newReader(t, admin))))), asJSON(full))

	limited := newRole(t, admin, "limited")
	grantSelect(t, admin, limited)
	pgtest.Exec(t, admin, "REVOKE SELECT ON birds FROM "+limited)
	poorer := wholeDatabase(t, as(admin, limited))
	gaps := strings.Join(poorer.Gaps, "\n")
	for _, want := range []string{"public.birds (legs, wings)", "public.notes: row security", "index customers_lower", "extended statistics public.customers_both"} {
		if !strings.Contains(gaps, want) {
			t.Errorf("the gaps lack %q:\n%s", want, gaps)
		}
	}
	for _, table := range full.Tables {
		for _, column := range table.Columns {
			if !strings.Contains(gaps, "statistics of "+table.Name.String()+" ("+column.Name) && table.Name.Name != "birds" && table.Name.Name != "notes" {
				equal(t, "through pg_stats, "+table.Name.Name, asJSON(poorer.Table(table.Name).Column(column.Name)), asJSON(column))
			}
		}
	}
}

func TestSnapshotReadsNoTable(t *testing.T) {
	t.Parallel()
	admin := everything(t)
	reads := func() int64 {
		eventually(t, "other sessions to end", func() bool {
			return pgtest.Value[int](t, admin, "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND backend_type = 'client backend'") == 1
		})
		if pgtest.Major(t) < 15 { // the collector publishes twice a second
			time.Sleep(time.Second)
		}
		return pgtest.Value[int64](t, admin, `SELECT (SELECT sum(seq_scan + coalesce(idx_scan, 0)) FROM pg_stat_user_tables)
			+ (SELECT sum(heap_blks_read + heap_blks_hit) FROM pg_statio_user_tables WHERE relname = 'customers')`)
	}
	before := reads()
	if s := wholeDatabase(t, admin); len(s.Tables) < 15 {
		t.Fatalf("the snapshot has %d tables", len(s.Tables))
	}
	equal(t, "scans and page reads", reads()-before, "0")
	captureOne(t, capture.Options{Upstream: admin}, "SELECT * FROM customers")
	if reads() == before {
		t.Error("the counters miss a real scan")
	}
}

func TestSnapshotGivesUpOnALock(t *testing.T) {
	t.Parallel()
	admin := pgtest.Database(t)
	pgtest.Exec(t, admin, "CREATE TABLE busy (n int)")
	must(pgtest.Connect(t, admin).Exec(t.Context(), "BEGIN; LOCK busy"))
	_, err := runScript(t, capture.Options{Upstream: admin, AllTables: true, LockTimeout: 50 * time.Millisecond}, capture.Script{SQL: "SELECT 1"})
	wantError(t, err, "reading tables", "lock timeout")
}

func TestSnapshotStartsAgainAfterADrop(t *testing.T) {
	t.Parallel()
	admin := pgtest.Database(t)
	pgtest.Exec(t, admin, "CREATE TABLE kept (n int); CREATE TABLE doomed (n int PRIMARY KEY)")
	migration := pgtest.Connect(t, admin)
	must(migration.Exec(t.Context(), "BEGIN; DROP TABLE doomed"))
	var sink memory
	ended := make(chan error)
	go func() {
		ended <- capture.Script{SQL: "SELECT 1"}.Capture(t.Context(), capture.Options{Upstream: admin, AllTables: true, LockTimeout: time.Minute}, &sink)
	}()
	eventually(t, "the snapshot to wait", func() bool {
		return pgtest.Value[bool](t, admin, "SELECT count(*) = 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()")
	})
	must(migration.Exec(t.Context(), "COMMIT"))
	if err := <-ended; err != nil {
		t.Fatal(err)
	}
	equal(t, "tables", sink.only(t).tables(), "[kept]")
}

func TestSnapshotHoldsFewLocks(t *testing.T) {
	t.Parallel()
	admin := pgtest.Database(t)
	script := "CREATE TABLE events (day int) PARTITION BY LIST (day);"
	for i := range 450 {
		script += fmt.Sprintf("CREATE TABLE events_%d PARTITION OF events FOR VALUES IN (%[1]d);", i)
	}
	pgtest.Exec(t, admin, script, "CREATE TABLE last (n int)")
	blocker := pgtest.Connect(t, admin)
	must(blocker.Exec(t.Context(), "BEGIN; LOCK last"))
	var sink memory
	ended := make(chan error)
	go func() {
		ended <- capture.Script{SQL: "SELECT 1"}.Capture(t.Context(), capture.Options{Upstream: admin, AllTables: true, LockTimeout: time.Minute}, &sink)
	}()
	held := 0
	eventually(t, "the snapshot to reach the last table", func() bool {
		held = pgtest.Value[int](t, admin, "SELECT count(*) FROM pg_locks WHERE pid IN (SELECT pid FROM pg_locks WHERE relation = 'last'::regclass AND NOT granted)")
		return held > 0
	})
	must(blocker.Exec(t.Context(), "COMMIT"))
	if err := <-ended; err != nil {
		t.Fatal(err)
	}
	if tables := sink.only(t).catalog.Tables; held > 250 || len(tables) != 452 || tables[2].Name.Name != "events_0" {
		t.Errorf("held %d locks for %d tables, of which the third is %s", held, len(tables), tables[2].Name)
	}
}

func BenchmarkSnapshotOf2000Partitions(b *testing.B) {
	admin := pgtest.Database(b)
	script := []string{"CREATE TABLE events (id int, day int, note text, PRIMARY KEY (day, id)) PARTITION BY RANGE (day)"}
	for i := range 2000 {
		script = append(script, fmt.Sprintf("CREATE TABLE events_%d PARTITION OF events FOR VALUES FROM (%[1]d) TO (%d)", i, i+1))
	}
	pgtest.Exec(b, admin, append(script, "INSERT INTO events SELECT g, g % 2000, 'n' || g FROM generate_series(1, 40000) g", "ANALYZE")...)
	for b.Loop() {
		var sink memory
		if err := (capture.Script{SQL: "SELECT * FROM events WHERE day = 7"}).Capture(b.Context(), capture.Options{Upstream: admin}, &sink); err != nil {
			b.Fatal(err)
		}
		if tables := len(sink.records[0].catalog.Tables); tables != 2001 {
			b.Fatalf("the snapshot has %d tables", tables)
		}
	}
}
