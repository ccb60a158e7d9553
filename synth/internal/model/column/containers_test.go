package column

import (
	"fmt"
	"math"
	"testing"
)

// sameShare compares the share of rows that pass a condition on v in the original and in the copy.
func (f *fixture) sameShare(condition string, tolerance float64) {
	f.Helper()
	share := "SELECT avg((" + condition + " IS TRUE)::int) FROM "
	if got, want := f.number(share+"copy"), f.number(share+"original"); math.Abs(got-want) > tolerance {
		f.Errorf("%s holds for %.4f of the rows, want %.4f", condition, got, want)
	}
}

// sameMeasure compares an aggregate, within a share of the original's.
func (f *fixture) sameMeasure(measure string, tolerance float64) {
	f.Helper()
	if got, want := f.number("SELECT "+measure+" FROM copy"), f.number("SELECT "+measure+" FROM original"); math.Abs(got-want) > tolerance*want {
		f.Errorf("%s is %v, want %v", measure, got, want)
	}
}

func (f *fixture) sameForms(d *Domain) {
	f.Helper()
	f.loadCodes(d)
	if n := f.number("SELECT count(*) FROM copy JOIN codes USING (code) WHERE v::text IS DISTINCT FROM " + Variable + "::text AND v IS DISTINCT FROM " + Variable); n > 0 {
		f.Errorf("%v rows differ between the binary and the text form", n)
	}
}

// skewedWords is a subquery of up to n different words, of which the first few are frequent.
func skewedWords(n string) string {
	return "SELECT w FROM (SELECT DISTINCT 'w' || exp(random() * 7)::int AS w FROM generate_series(1, " + n + ")) s ORDER BY md5(w || i)"
}

func TestArraysKeepElementFrequencies(t *testing.T) {
	f := newFixture(t)
	f.load(f.build(f.original("text[]", "ARRAY("+skewedWords("i % 8")+")", 20000)))
	for _, condition := range []string{"v @> '{w1}'", "v @> '{w2}'", "v && '{w5,w6,w7}'", "v @> '{w40}'", "v = '{}'"} {
		f.sameShare(condition, 0.025)
	}
	f.sameMeasure("count(DISTINCT v)", 0.02)
	f.sameMeasure("avg(cardinality(v))", 0.08)
}

func TestManyArraysAreAllDifferent(t *testing.T) {
	f := newFixture(t)
	spec := f.original("int[]", "ARRAY[i % 20, i / 20 % 20, i / 400]", 8000)
	spec.Rows, spec.Unique = 40000, true
	d := f.build(spec)
	f.load(d)
	f.sameForms(d)
	if n := f.number("SELECT count(DISTINCT v) FROM copy"); n != 40000 {
		t.Errorf("%v arrays differ, want 40000", n)
	}
}

func TestVectorsKeepLexemeFrequencies(t *testing.T) {
	f := newFixture(t)
	d := f.build(f.original("tsvector", "to_tsvector('simple', array_to_string(ARRAY("+skewedWords("10 + i % 10")+"), ' ') || ' ' || md5(i::text))", 8000))
	f.load(d)
	f.sameForms(d)
	for _, query := range []string{"w1", "w2 & w3", "w90", "w5 | w6"} {
		f.sameShare("v @@ '"+query+"'", 0.025)
	}
	f.sameMeasure("count(DISTINCT v)", 0)
	f.sameMeasure("avg(pg_column_size(v))", 0.1)
}

func TestRanges(t *testing.T) {
	const start = "timestamptz '2024-01-01' + (r * r * 9000)::int * interval '1 hour'"
	cases := []struct{ typeSQL, expression, inside string }{
		{"tstzrange", "tstzrange(" + start + ", CASE WHEN i % 10 > 0 THEN " + start + " + (1 + i % 700) * interval '1 hour' END)", "timestamptz '2024-02-01'"},
		{"daterange", "daterange(date '2024-01-01' + (r * 400)::int, date '2024-01-01' + (r * 400)::int + i % 30)", "date '2024-06-01'"},
		{"numrange", "numrange(round((r * 100)::numeric, 2), round((r * 100)::numeric, 2) + i % 40, '[]')", "50.5"},
		{"int8range", "int8range(i * 10, i * 10 + 1 + (r * 9000)::int)", "30000::int8"},
	}
	shared := newFixture(t)
	for _, c := range cases {
		t.Run(c.typeSQL, func(t *testing.T) {
			f := shared.in(t)
			spec := f.original(c.typeSQL, c.expression, 6000)
			d := f.build(spec)
			f.load(d)
			f.sameForms(d)
			for _, condition := range []string{"v @> " + c.inside, "lower(v) < " + c.inside, "isempty(v)", "upper_inf(v)"} {
				f.sameShare(condition, 0.02)
			}
			spec.Unique = true
			f.load(f.build(spec))
			f.exec("ALTER TABLE copy ADD EXCLUDE USING gist (v WITH &&)")
			f.sameMeasure("count(v)", 0)
		})
	}
}

func TestWideValues(t *testing.T) {
	const noise = "(SELECT string_agg(md5(i || '/' || k), '') FROM generate_series(1, %s) k)"
	long := func(pieces string) string { return fmt.Sprintf(noise, pieces) }
	cases := []struct{ name, typeSQL, expression string }{
		{"all out of line", "text", long("120")},
		{"some out of line", "text", "CASE WHEN i % 4 = 0 THEN " + long("300") + " ELSE 'note ' || " + long("4") + " END"},
		{"inline, too long to sample", "text", long("45")},
		{"empty or too long to sample", "text", "CASE WHEN i % 2 = 0 THEN '' ELSE " + long("45") + " END"},
		{"bytes", "bytea", "decode(" + long("250") + ", 'hex')"},
		{"documents", "jsonb", "jsonb_build_object('body', " + long("120") + ")"},
		{"json has no samples", "json", "json_build_object('body', " + long("8") + ")"},
	}
	shared := newFixture(t)
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			f := shared.in(t)
			f.load(f.build(f.original(c.typeSQL, c.expression, 600)))
			if got, want := f.number("pg_table_size('copy')"), f.number("pg_table_size('original')"); got > 1.03*want || got < 0.85*want {
				t.Errorf("the table takes %v bytes, want %v", got, want)
			}
			f.sameShare("pg_column_size(v) > 2000", 0.06)
		})
	}
}
