package column

import (
	"bytes"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// expect checks conditions on the copy, each a boolean aggregate.
func (f *fixture) expect(conditions ...string) {
	f.Helper()
	for _, condition := range conditions {
		if f.number("SELECT ("+condition+" IS TRUE)::int FROM copy") != 1 {
			f.Errorf("the copy fails %s", condition)
		}
	}
}

func TestKeysAreDense(t *testing.T) {
	f := newFixture(t)
	// The statistics come from a sample of 3,000 rows, which misses both ends.
	f.exec("SET default_statistics_target = 10")
	spec := f.original("int", "i", 20000)
	spec.Unique = true
	f.load(f.build(spec))
	f.expect("min(v) = 1", "max(v) = 20000", "count(DISTINCT v) = 20000")

	spec.Rows = 60000
	f.load(f.build(spec))
	f.expect("min(v) = 1", "max(v) = 60000", "count(DISTINCT v) = 60000")

	spec = f.original("text", "'INV-' || lpad(i::text, 7, '0')", 20000)
	spec.Unique, spec.Rows = true, 21000
	f.load(f.build(spec))
	f.expect("bool_and(v ~ '^INV-[0-9]{7}$')", "count(DISTINCT v) = 21000")

	spec = f.original("char(2)", "chr(ascii('0') + i % 36 + 7 * (i % 36 > 9)::int) || chr(ascii('0') + i / 36 + 7 * (i / 36 > 9)::int)", 1100)
	spec.Unique = true
	f.load(f.build(spec))
	f.expect("count(DISTINCT v) = 1100")
}

func TestSparseKeysStayWithinTheirBounds(t *testing.T) {
	f := newFixture(t)
	spec := f.original("int", "i * 4", 5000)
	spec.Unique, spec.Rows = true, 15000
	f.load(f.build(spec))
	f.expect("min(v) = 4", "max(v) = 20000", "count(DISTINCT v) = 15000")
}

func TestOverrides(t *testing.T) {
	f := newFixture(t)
	spec := f.original("int", "1 + i % 40", 4000)
	spec.Distinct = 41
	f.load(f.build(spec))
	f.expect("max(v) = 41", "count(DISTINCT v) = 41")

	spec.Distinct, spec.Include = 0, []string{"7", "900", "not a number"}
	f.load(f.build(spec))
	f.expect("bool_or(v = 900)", "count(DISTINCT v) = 41")

	spec = f.original("uuid", "md5(i::text)::uuid", 3000)
	spec.Unique, spec.Include = true, []string{"00000000-0000-0000-0000-000000000001", "77777777-7777-4777-8777-777777777777"}
	f.load(f.build(spec))
	f.expect("count(*) FILTER (WHERE v IN ('"+strings.Join(spec.Include, "', '")+"')) = 2", "count(DISTINCT v) = 3000")
}

func TestNoStatistics(t *testing.T) {
	f := newFixture(t, userTypes)
	for _, typeSQL := range []string{
		"smallint", "numeric(4,1)", "real", "text", "varchar(3)", "char(2)", "date", "timestamptz", "time", "interval", "uuid", "inet", "cidr", "bytea",
		"jsonb", "json", "int[]", "text[]", "tstzrange", "int4range", "tsvector", "code", "even",
	} {
		t.Run(typeSQL, func(t *testing.T) {
			f := f.in(t)
			spec := f.blank(typeSQL, 600)
			f.load(f.build(spec))
			f.expect("count(v) = 600", "count(DISTINCT v::text) BETWEEN 100 AND 200")
			spec.Unique = true
			f.load(f.build(spec))
			f.expect("count(DISTINCT v::text) = 600")
		})
	}
	for _, typeSQL := range []string{"boolean", "mood", "point", "xml", "macaddr", "money", "box[]", "bit(3)", `"char"`} {
		f.load(f.build(f.blank(typeSQL, 600)))
		f.expect("count(v) = 600")
	}
}

func TestChecks(t *testing.T) {
	cases := []struct {
		name, typeSQL string
		expression    string // of the statistics; empty for none
		unique        bool
		checks        []string
		expect        string
	}{
		{"a range partition", "timestamptz", "", false, []string{"§ IS NOT NULL AND § >= '2031-03-01 00:00:00+00'::timestamptz AND § < '2031-04-01 00:00:00+00'::timestamptz"},
			"count(DISTINCT v) = 200 AND max(v) - min(v) > '25 days'"},
		{"a list partition", "varchar(9)", "", false, []string{"(§)::text = ANY ((ARRAY['eu'::varchar, 'us'::varchar])::text[])"}, "count(DISTINCT v) = 2"},
		{"a hash partition", "bigint", "i * 4", true, []string{"satisfies_hash_partition('hashed'::regclass, 4, 1, §)"}, "count(DISTINCT v) = 3000"},
		{"one of many hash partitions", "bigint", "", true, []string{"satisfies_hash_partition('hashed'::regclass, 64, 9, §)"}, "count(DISTINCT v) = 3000"},
		{"a hash partition by a domain", "key", "", false, []string{"satisfies_hash_partition('hashed_by_domain'::regclass, 4, 1, §)"}, "count(DISTINCT v) = 200"},
		{"a default partition", "int", "", true, []string{"NOT (§ >= 0 AND § < 1000000)"}, "count(DISTINCT v) = 3000"},
		{"a pattern", "text", "", true, []string{`§ ~ '^#[0-9a-f]{6}$'`}, "count(DISTINCT v) = 3000"},
		{"two shapes at once", "text", "", true, []string{"POSITION(('@'::text) IN (§)) > 1", "length(§) >= 12", "§ = lower(§)"}, "count(DISTINCT v) = 3000"},
		{"a document's key", "jsonb", "", false, []string{"§ ? 'version'"}, "count(DISTINCT v) > 20"},
		{"stand-ins for labels", "text", "CASE WHEN r < 0.9 THEN 'xxxx' ELSE 'yyyy' END", false, []string{"§ IN ('open', 'shut', 'lost')"},
			"count(DISTINCT v) = 2 AND avg((v = (SELECT mode() WITHIN GROUP (ORDER BY v) FROM copy))::int) > 0.85"},
		{"stand-ins for a pattern", "text", "md5(i::text)", true, []string{`§ ~ '^[a-z]+@[a-z]+\.[a-z]+$'`}, "count(DISTINCT v) = 3000"},
		{"half the histogram", "int", "CASE WHEN i % 5 > 0 THEN i - 1500 END", false, []string{"§ > 0", "§ IS NOT NULL"}, "count(v) = 3000 AND min(v) = 1"},
		{"a check that raises errors", "text", "(i * 3)::text", true, []string{"(§)::int % 3 = 0"}, "count(DISTINCT v) = 3000"},
	}
	shared := newFixture(t, `CREATE TABLE hashed (id bigint) PARTITION BY HASH (id);
		CREATE DOMAIN key AS int; CREATE TABLE hashed_by_domain (id key) PARTITION BY HASH (id)`)
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			f := shared.in(t)
			spec := f.blank(c.typeSQL, 3000)
			if c.expression != "" {
				spec = f.original(c.typeSQL, c.expression, 3000)
			}
			for _, check := range c.checks {
				spec.Checks = append(spec.Checks, over(check))
			}
			spec.Unique = c.unique
			d := f.build(spec)
			f.load(d)
			f.expect("(" + c.expect + ")")
			f.loadCodes(d)
			f.exec("ALTER TABLE codes ADD CHECK ((" + strings.Join(spec.Checks, ") AND (") + "))")
		})
	}
}

func TestImpossibleColumns(t *testing.T) {
	f := newFixture(t, "CREATE DOMAIN nothing AS int NOT NULL CHECK (VALUE <> VALUE)")
	var log bytes.Buffer
	f.oracle.Log = slog.New(slog.NewTextHandler(&log, nil))
	warned := func(want string) {
		t.Helper()
		if !strings.Contains(log.String(), want) {
			t.Errorf("the log lacks %q: %s", want, &log)
		}
	}
	spec := f.blank("boolean NOT NULL", 10)
	spec.Unique = true
	f.build(spec)
	warned("some repeat")

	spec = f.blank("int", 10)
	spec.Checks = []string{over("§ > § + 1"), over("missing(§)")}
	f.load(f.build(spec))
	f.expect("count(v) = 0")
	warned("more rows are NULL")
	warned("cannot be evaluated")

	spec.Column.NotNull = true
	f.load(f.build(spec))
	f.expect("count(v) = 10")
	warned("its rows fail them")

	if _, err := f.oracle.Build(t.Context(), f.blank("nothing", 10)); err == nil || !strings.Contains(err.Error(), "public.original.v: found no value") {
		t.Errorf("got %v", err)
	}

	f.load(f.build(f.original("money", "i * i", 500)))
	f.expect("count(DISTINCT v) = 500")
}

func TestBorrowedValuesMatch(t *testing.T) {
	cases := []struct {
		name, lenderType, borrowerType string
		value                          string // of the key k
		keys                           int
	}{
		{"few integers", "bigint", "int", "k * k", 900},
		{"many integers", "int", "bigint", "k * 100 + abs(hashint4(k)) % 90", 21000},
		{"few texts", "text", "varchar(40)", "md5(k::text)", 900},
		{"many texts", "varchar(40)", "text", "md5(k::text)", 21000},
		{"many uuids", "uuid", "uuid", "md5(k::text)::uuid", 21000},
	}
	shared := newFixture(t)
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			f := shared.in(t)
			value := func(k string) string { return "(SELECT " + c.value + " FROM (SELECT " + k + " AS k) key)" }
			borrower := f.original(c.borrowerType, value(fmt.Sprintf("1 + (r * %d)::int", c.keys-1)), c.keys/2)
			lender := f.original(c.lenderType, value("i"), c.keys)
			lender.Unique = true
			// The values that the borrower's statistics name are real, so the lender must have them.
			lender.Include = slices.Concat(borrower.Column.Stats.Slot(catalog.Histogram).Values, borrower.Column.Stats.Slot(catalog.CommonValues).Values)
			unusable, lent := f.build(Spec{Column: &catalog.Column{Type: catalog.Name{Schema: "pg_catalog", Name: "date"}, Modifier: -1}, Rows: 9}), f.build(lender)
			borrower.Borrow = []*Domain{lent}
			if !strings.Contains(c.name, "texts") {
				borrower.Borrow = append(borrower.Borrow, unusable)
			}
			d := f.build(borrower)
			f.exec("ALTER TABLE original ALTER v TYPE " + c.borrowerType)
			f.load(d)
			f.sameForms(d)
			known := lent.used()
			slices.Sort(known)
			strays := slices.DeleteFunc(d.used(), func(text string) bool { _, found := slices.BinarySearch(known, text); return found })
			if want := borrower.Column.Stats.DistinctIn(float64(borrower.Rows)); len(strays) > 0 || float64(len(d.used())) < 0.99*want {
				t.Errorf("%d of %d values have no match; want %v values", len(strays), len(d.used()), want)
			}
		})
	}
}
