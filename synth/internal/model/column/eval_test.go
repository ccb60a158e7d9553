package column

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

func (f *fixture) constant(sql string) float64 {
	f.Helper()
	number, err := f.oracle.Constant(f.Context(), sql)
	if err != nil {
		f.Fatal(err)
	}
	return number
}

func TestConstants(t *testing.T) {
	f := newFixture(t, userTypes)
	for sql, want := range map[string]float64{
		"true": 1, "2 > 3": 0, "-7::int2": -7, "1.25": 1.25, "0.1::real": float64(float32(0.1)), "4::even": 4,
		"date '1970-01-11'": 10, "timestamptz '1970-01-02 14:00+02'": 1.5, "time '06:00'": 0.25, "interval '1 year 36 hours'": 366.75,
		"'-infinity'::date": math.Inf(-1),
	} {
		if got := f.constant(sql); got != want {
			t.Errorf("%s is %v, want %v", sql, got, want)
		}
	}
	if got := f.constant("NULL::int"); !math.IsNaN(got) {
		t.Errorf("NULL is %v", got)
	}
	same := f.constant("'ab'::text")
	for _, sql := range []string{"'ab'::varchar(9)", "'ab'::char(9)", "'Ab'::citext", "'ab'::name"} {
		if f.constant(sql) != same {
			t.Errorf("%s differs from the text", sql)
		}
	}
	if same == f.constant("'ab '::text") || same == f.constant("'Ab'::text") {
		t.Error("texts that differ have the same number")
	}
}

// The numbers that Go computes must be those that come through the server.
func TestPlainVariableAgreesWithServer(t *testing.T) {
	f := newFixture(t, userTypes)
	for typeSQL, expression := range map[string]string{
		"int": "i * i", "numeric(9,3)": "r * 99", "real": "r", "float8": "r * 1e9", "date": "date '1960-01-01' + i * 9", "boolean": "r < 0.5",
		"timestamptz": "now() - r * interval '9 years'", "interval": "r * interval '500 days'", "time": "time '00:00' + r * interval '1 day'",
		"char(20)": "words(2, r) || i % 9", "citext": "words(4, r)", "mood": "'sad'", "uuid": "md5(i::text)::uuid", "inet": "inet '1.2.3.4' + i * 7",
		"bytea": "sha256(i::text::bytea)", "jsonb": "jsonb_build_object('a', i)", "int[]": "ARRAY[i, i]", "int4range": "int4range(i, 2 * i)",
	} {
		d := f.build(f.original(typeSQL, "nullif(("+expression+")::text, CASE WHEN i % 9 = 0 THEN ("+expression+")::text END)::"+typeSQL, 900))
		own, asked := f.eval(d, Variable), f.eval(d, over("COALESCE(§, §)"))
		if !math.IsNaN(own[0]) || !math.IsNaN(asked[0]) || !slices.Equal(own[1:], asked[1:]) {
			t.Errorf("%s: Go and the server disagree", typeSQL)
		}
	}
	d := f.build(f.original("char(30)", "words(2, r) || i", 900))
	if !slices.Equal(f.eval(d, over("(§)::text"))[1:], f.eval(d, over("§ || ''"))[1:]) {
		t.Error("Go and the server disagree on a cast")
	}
}

func TestErrorsSpareTheOtherValuesAndTheConnection(t *testing.T) {
	f := newFixture(t)
	d := f.build(f.original("int", "i % 5", 100))
	for _, inTransaction := range []bool{false, true} {
		if inTransaction {
			if _, err := f.oracle.conn.Exec(t.Context(), "BEGIN"); err != nil {
				t.Fatal(err)
			}
		}
		for sql, want := range map[string]string{
			"missing(§)": "does not exist", "§ + 1/0": "division by zero", "§ +": "syntax error",
			"1); SELECT (2": "not one expression", "generate_series(0, §)": "returns a set", "other": "does not exist", "stddev(§) > 1": "an aggregate",
		} {
			if _, err := f.oracle.Eval(t.Context(), d, over(sql)); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: got %v, want %q", sql, err, want)
			}
		}
		got := f.eval(d, over("COALESCE(12 / (§ - 2), 99)"))
		if !math.IsNaN(got[3]) || !slices.Equal(slices.Delete(got, 3, 4), []float64{99, -6, -12, 12, 6}) {
			t.Errorf("got %v", got)
		}
	}
}

func TestLongDomainsAreProbed(t *testing.T) {
	f := newFixture(t)
	spec := f.original("int", "i * 40", 10000)
	spec.Rows = 390_000
	d := f.build(spec)
	values := f.eval(d, Variable)
	for sql, want := range map[string]func(v int) bool{
		"§ = 123457":                       func(v int) bool { return v == 123457 },
		"§ NOT BETWEEN 1000.5 AND 2 * 999": func(v int) bool { return v < 1001 || v > 1998 },
		"§ / 1000 = 77":                    func(v int) bool { return v/1000 == 77 },
		"§ % 500 = 7":                      func(v int) bool { return v%500 == 7 },
	} {
		for code, got := range f.eval(d, over(sql))[1:] {
			if v := int(values[code+1]); (got == 1) != want(v) {
				t.Fatalf("%s gives %v for %d", sql, got, v)
			}
		}
	}
}

// A test of a moment's day or month is asked of few values. COALESCE makes the server answer for each.
func TestPeriodsAreFoundByTheirEnds(t *testing.T) {
	f := newFixture(t)
	for _, typeSQL := range []string{"timestamptz", "timestamp", "date"} {
		d := f.build(f.original(typeSQL, "timestamp '2020-01-01' + i * interval '7 hours'", 9000))
		for _, sql := range []string{
			"date_trunc('day', §) = '2021-03-04'", "(§)::date IN ('2020-05-06', '2020-05-08')", "date_trunc('month', §) <> '2022-02-01' AND § > '2022-02-10'",
			"date_trunc('week', §) <= '2021-03-04'", "date_trunc('day', §) = '2021-03-01' OR date_trunc('month', §) > '2021-03-01'",
		} {
			if got, want := f.eval(d, over(sql))[1:], f.eval(d, over("COALESCE("+sql+")"))[1:]; !slices.Equal(got, want) || !slices.Contains(want, 1) {
				t.Errorf("%s over %s: the results differ, or none passes", sql, typeSQL)
			}
		}
	}
}

func TestShares(t *testing.T) {
	f := newFixture(t)
	parent := f.original("bigint", "i", 5000)
	parent.Unique = true
	d := f.build(parent)
	child := f.original("int", "CASE WHEN i % 10 = 0 THEN NULL WHEN i % 10 = 1 THEN 42 ELSE 1 + (r * r * 3000)::int END", 20000).Column
	share, common, err := f.oracle.Shares(t.Context(), d, child)
	if err != nil {
		t.Fatal(err)
	}
	sum := share[0]
	for code, v := range f.eval(d, Variable)[1:] {
		if sum += share[code+1]; v == 42 && !common[code+1] || v > 3001 && share[code+1] > 0 {
			t.Errorf("the value %v has a share of %v; common: %v", v, share[code+1], common[code+1])
		}
		if int(v)%1000 == 50 {
			if want := f.number(fmt.Sprintf("SELECT avg((v > %v IS NOT TRUE)::int) FROM original", v)); math.Abs(sum-want) > 0.005 {
				t.Errorf("the share up to %v is %v, want %v", v, sum, want)
			}
		}
	}
	if math.Abs(sum-1) > 1e-9 || math.Abs(share[0]-0.1) > 1e-6 {
		t.Errorf("the shares sum to %v, and NULL has %v", sum, share[0])
	}
	child.Stats = nil
	if share, _, _ = f.oracle.Shares(t.Context(), d, child); share[0] != 0 || slices.Min(share[1:]) != 1.0/5000 {
		t.Errorf("with no statistics the shares are %v, ...", share[:3])
	}
}

func TestAFunctionIsGivenUpOnlyIfEveryTupleRaisesAnError(t *testing.T) {
	f := newFixture(t)
	domains := []*Domain{f.build(f.blank("int", 50)), f.build(f.blank("int", 60))}
	for divisor, refused := range map[string]bool{"(" + Argument(1) + " % 2)": false, "(0 * " + Argument(1) + ")": true} {
		if _, err := f.oracle.Function(f.Context(), domains, Argument(0)+" / "+divisor, 100); (err != nil) != refused {
			t.Errorf("dividing by %s: got the error %v", divisor, err)
		}
	}
}
