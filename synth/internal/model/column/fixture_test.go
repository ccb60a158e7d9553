package column

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestMain(m *testing.M) {
	// The property tests draw the same cases on every run, unless a flag says otherwise.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	pgtest.Main(m)
}

// fixture is a database, and an oracle that asks it as an ordinary role.
type fixture struct {
	testing.TB
	conn     *pgx.Conn
	snapshot *catalog.Snapshot
	oracle   *Oracle
}

func newFixture(t testing.TB, scripts ...string) *fixture {
	url := pgtest.Database(t)
	pgtest.Exec(t, url, scripts...)
	f := connectFixture(t, url)
	role := catalog.Quote("oracle of " + f.conn.Config().Database)
	f.exec("CREATE ROLE " + role)
	asker := pgtest.Connect(t, url)
	if _, err := asker.Exec(t.Context(), "SET TimeZone = UTC; SET ROLE "+role); err != nil {
		t.Fatal(err)
	}
	f.oracle = NewOracle(asker, f.snapshot)
	return f
}

func connectFixture(t testing.TB, url string) *fixture {
	f := &fixture{TB: t, conn: pgtest.Connect(t, url)}
	f.exec("SET TimeZone = UTC; SET jit = off")
	f.snapshot = &catalog.Snapshot{TakenAt: time.Date(2025, 7, 1, 0, 0, 0, 0, time.UTC)}
	f.scan(`SELECT json_agg(json_build_object('name', json_build_object('schema', t.typnamespace::regnamespace, 'name', t.typname),
		'kind', CASE WHEN t.typtype = 'd' THEN 'domain' WHEN t.typcategory = 'A' THEN 'array' WHEN t.typtype = 'e' THEN 'enum'
			WHEN t.typtype = 'r' THEN 'range' WHEN t.typtype = 'm' THEN 'multirange' ELSE 'base' END,
		'inner', (SELECT json_build_object('schema', typnamespace::regnamespace, 'name', typname) FROM pg_type
			WHERE oid = CASE WHEN t.typtype = 'd' THEN t.typbasetype WHEN t.typcategory = 'A' THEN t.typelem
				WHEN t.typtype = 'r' THEN (SELECT rngsubtype FROM pg_range WHERE rngtypid = t.oid)
				WHEN t.typtype = 'm' THEN replace(t.typname, 'multi', '')::regtype END),
		'modifier', t.typtypmod, 'not_null', t.typnotnull,
		'checks', (SELECT json_agg(pg_get_expr(conbin, 0)) FROM pg_constraint WHERE contypid = t.oid AND contype = 'c'),
		'labels', (SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid))) FROM pg_type t`, &f.snapshot.Types)
	f.scan(`SELECT coalesce(json_agg(json_build_object('kind', 'function', 'name', json_build_object('schema', 'public', 'name', proname),
		'ddl', pg_get_functiondef(p.oid))), '[]') FROM pg_proc p JOIN pg_language l ON l.oid = prolang
		WHERE pronamespace = 'public'::regnamespace AND lanname IN ('sql', 'plpgsql')
		AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = p.oid AND deptype = 'e')`, &f.snapshot.Objects)
	f.oracle = NewOracle(f.conn, f.snapshot)
	return f
}

func (f *fixture) in(t testing.TB) *fixture {
	inner := *f
	inner.TB = t
	return &inner
}

func (f *fixture) exec(sql string) {
	f.Helper()
	if _, err := f.conn.Exec(f.Context(), sql); err != nil {
		f.Fatalf("%.300s: %v", sql, err)
	}
}

func (f *fixture) scan(sql string, into ...any) {
	f.Helper()
	if err := f.conn.QueryRow(f.Context(), sql, pgx.QueryExecModeExec).Scan(into...); err != nil {
		f.Fatalf("%.300s: %v", sql, err)
	}
}

func (f *fixture) number(sql string) (n float64) {
	f.Helper()
	f.scan("SELECT ("+sql+")::float8", &n)
	return n
}

// table reads a table's columns and statistics.
func (f *fixture) table(name string) (table *catalog.Table) {
	f.Helper()
	slots := ""
	for i := 1; i <= 5; i++ {
		slots += fmt.Sprintf(", json_build_object('kind', stakind%d, 'numbers', stanumbers%[1]d, 'values', stavalues%[1]d::text::text[])", i)
	}
	var text string
	f.scan(`SELECT json_build_object('name', json_build_object('schema', relnamespace::regnamespace, 'name', relname),
		'size', json_build_object('reltuples', reltuples), 'toast_pages', pg_relation_size(reltoastrelid) / 8192,
		'columns', (SELECT json_agg(json_build_object('name', attname, 'modifier', atttypmod, 'not_null', attnotnull,
			'type', json_build_object('schema', typnamespace::regnamespace, 'name', typname), 'type_sql', format_type(atttypid, atttypmod),
			'collation', (SELECT json_build_object('schema', collnamespace::regnamespace, 'name', collname) FROM pg_collation
				WHERE oid = attcollation AND oid <> typcollation),
			'stats', (SELECT json_build_object('null_frac', stanullfrac, 'avg_width', stawidth, 'n_distinct', stadistinct,
				'slots', json_build_array(`+slots[1:]+`)) FROM pg_statistic WHERE starelid = c.oid AND staattnum = attnum AND NOT stainherit))
			ORDER BY attnum) FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid = c.oid AND attnum > 0))::text
		FROM pg_class c WHERE oid = `+catalog.Literal(name)+`::regclass`, &text)
	if err := json.Unmarshal([]byte(text), &table); err != nil {
		f.Fatal(err)
	}
	return table
}

// original makes a table of that name with one column, v, from an expression over i and r, a random number.
// Its statistics are read from every row up to 30,000.
func (f *fixture) original(typeSQL, expression string, rows int) Spec {
	f.Helper()
	f.exec(fmt.Sprintf(`DROP TABLE IF EXISTS original; CREATE TABLE original (v %s); SELECT setseed(0.5);
		INSERT INTO original SELECT %s FROM (SELECT i, random() r FROM generate_series(1, %d) i) s; ANALYZE original`, typeSQL, expression, rows))
	table := f.table("original")
	return Spec{Table: table, Column: table.Columns[0], Rows: int64(rows), Seed: 1}
}

// blank describes a column that was never analysed.
func (f *fixture) blank(typeSQL string, rows int64) Spec {
	f.Helper()
	spec := f.original(typeSQL, "NULL", 0)
	spec.Rows = rows
	return spec
}

// build also checks what must hold of every domain.
func (f *fixture) build(spec Spec) *Domain {
	f.Helper()
	d, err := f.oracle.Build(f.Context(), spec)
	if err != nil {
		f.Fatal(err)
	}
	checkInvariants(f, d, spec)
	return d
}

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func checkInvariants(t failer, d *Domain, spec Spec) {
	t.Helper()
	next, rows := uint32(0), int64(0)
	for _, run := range d.Runs() {
		if run.First != next || run.Len == 0 || run.Rows < 0 || run.Rows > 0 && (run.Banned || run.Rows < int64(run.Len)) {
			t.Fatalf("after code %d comes the run %+v", next, run)
		}
		next, rows = next+run.Len, rows+run.Rows
	}
	if rows != spec.Rows || int(next) != d.Len() {
		t.Fatalf("the runs hold %d rows and %d codes, want %d and %d", rows, next, spec.Rows, d.Len())
	}
	var previous point
	for code := uint32(1); code < min(next, 100_000); code++ {
		p, ok := d.family.parse(string(d.AppendText(nil, code)))
		if !ok || p.key != d.key(code) || code > 1 && previous.key.compare(p.key) >= 0 {
			t.Fatalf("code %d is %q (readable: %v), after %q", code, d.AppendText(nil, code), ok, previous.text)
		}
		previous = p
	}
}

// load writes a domain's rows into the table "copy" (code, v), in binary if it can.
func (f *fixture) load(d *Domain) {
	f.Helper()
	f.exec("DROP TABLE IF EXISTS copy; CREATE TABLE copy (code int, LIKE original)")
	var codes []uint32
	for _, run := range d.Runs() {
		for row := range run.Rows {
			codes = append(codes, run.First+uint32(row%int64(run.Len)))
		}
	}
	f.copyCodes("copy", d, codes, d.Binary())
}

func (f *fixture) copyCodes(table string, d *Domain, codes []uint32, inBinary bool) {
	f.Helper()
	data, format := []byte(nil), "csv"
	if inBinary {
		data, format = []byte("PGCOPY\n\xff\r\n\x00\x00\x00\x00\x00\x00\x00\x00\x00"), "binary"
	}
	for _, code := range codes {
		switch {
		case inBinary:
			data = binary.BigEndian.AppendUint32(append(data, 0, 2, 0, 0, 0, 4), code)
			if data = append(data, 0xff, 0xff, 0xff, 0xff); code > 0 {
				start := len(data)
				data = d.AppendBinary(data, code)
				binary.BigEndian.PutUint32(data[start-4:], uint32(len(data)-start))
			}
		case code == 0:
			data = append(data, "0,\n"...)
		default:
			data = fmt.Appendf(data, "%d,\"%s\"\n", code, bytes.ReplaceAll(d.AppendText(nil, code), []byte(`"`), []byte(`""`)))
		}
	}
	if _, err := f.conn.PgConn().CopyFrom(f.Context(), bytes.NewReader(data), "COPY "+table+" FROM STDIN (FORMAT "+format+")"); err != nil {
		f.Fatal(err)
	}
}

// loadCodes writes each code that is not banned once into the table "codes" (code, pgrepro_value).
func (f *fixture) loadCodes(d *Domain) {
	f.Helper()
	f.exec("DROP TABLE IF EXISTS codes; CREATE TABLE codes (code int, LIKE original); ALTER TABLE codes RENAME v TO " + Variable)
	var codes []uint32
	for _, run := range d.Runs() {
		for i := uint32(0); i < run.Len && !run.Banned; i++ {
			codes = append(codes, run.First+i)
		}
	}
	f.copyCodes("codes", d, codes, false)
}

// used returns the text of each value that has rows.
func (d *Domain) used() []string {
	return d.withRows().texts()
}
