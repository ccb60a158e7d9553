package witness

import (
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Whether proposals pass is tested on a server, in package column.

func parse(t testing.TB, sql string) *Expression {
	t.Helper()
	e, err := Parse(sql, "x")
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func TestConstantsAndComparisons(t *testing.T) {
	compute := func(sql string) (string, bool) { return "<" + sql + ">", true }
	cases := []struct {
		sql          string
		constants    []string
		onlyCompares bool
	}{
		{`x >= '-5'::integer AND 7.5 > x`, []string{"-5", "7.5"}, true},
		{`(x)::text = ANY ('{a,"b c",NULL}'::text[])`, []string{"a", "b c"}, true},
		{`x <> ALL ((ARRAY['a'::varchar, 'b'::varchar])::text[]) OR x IS NULL`, []string{"a", "b"}, true},
		{`(x NOT BETWEEN 1 AND 2) IS NOT FALSE`, []string{"1", "2"}, true},
		{`x < now()`, []string{"<now()>"}, true},
		{`lower(x) = 'a'`, []string{"a"}, false},
		{`x <@ '[1,5)'::int4range`, []string{"1", "5"}, false},
		{`length(x) = 5`, nil, false},
		{`x ~~ 'a%'`, nil, false},
		{`3 = ANY (x)`, nil, false},
		{`x > x`, nil, false},
		{`x < 'a' COLLATE "C"`, []string{`<'a' COLLATE "C">`}, false},
	}
	for _, c := range cases {
		e := parse(t, c.sql)
		if got := e.Constants(compute); !slices.Equal(got, c.constants) || e.OnlyCompares() != c.onlyCompares {
			t.Errorf("%s: the constants are %q, and OnlyCompares is %v", c.sql, got, e.OnlyCompares())
		}
	}
}

func TestLikeWitnessesKeepTheLengthAndTheStart(t *testing.T) {
	const sample = "quickly final deposits haggle above the idea"
	values := parse(t, `x ~~ '%special%requests%'`).Propose(Column{Type: "text", Samples: []string{sample}}, 500, 0)
	for _, value := range values {
		_, after, _ := strings.Cut(value, "special")
		if len(value) != len(sample) || !strings.Contains(after, "requests") || !strings.HasPrefix(value, "quickly") {
			t.Fatalf("got %q", value)
		}
	}
	if len(values) != 500 {
		t.Errorf("got %d values, want 500", len(values))
	}
}

func TestLikeWitnessesFitTheType(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pattern, sample := rapid.StringMatching(`[aé%_]{0,6}`).Draw(t, "pattern"), rapid.StringMatching(`[bü1]{0,8}`).Draw(t, "sample")
		e, err := Parse("x ~~ '"+pattern+"'", "x")
		if err != nil {
			t.Fatal(err)
		}
		for _, value := range e.Propose(Column{Type: "varchar", Samples: []string{sample}, MaxLength: 8}, 40, 0) {
			if utf8.RuneCountInString(value) > 8 {
				t.Fatalf("%q is too long", value)
			}
		}
	})
}

func TestRecursiveFunctionsEnd(t *testing.T) {
	snapshot := &catalog.Snapshot{Objects: []catalog.Object{{Kind: catalog.FunctionObject, Name: catalog.Name{Schema: "s", Name: "f"},
		DDL: `CREATE FUNCTION s.f(a text) RETURNS boolean LANGUAGE sql RETURN a = 'found' OR s.f(a)`}}}
	if got := parse(t, "s.f(x)").Propose(Column{Type: "text", Snapshot: snapshot}, 1, 0); !slices.Contains(got, "found") {
		t.Errorf("got %q", got)
	}
}

// hostile holds operators and functions with arguments that make no sense for them.
var hostile = []string{
	`x ~ '((a*)*){999}[^\x00-\x{10FFFF}]'`, `x ~~ '\'`, `substr(x, -9) = ''`, `split_part(x, '', 99999999999) = 'a'`, `x / 0 > 1e999`, `0 / x = 0`,
	`length(x) < -1`, `length(x) = 1e18`, `strpos(x, '') = 3`, `x[0] = 1`, `x[1:2] = '{}'`, `- x > 1`, `x = ANY ('{}')`, `x @> ''`, `x <@ '(,)'`,
	`x && '[-9e18,9e18]'`, `x @@ '!'`, `x @@ '''a'' <999999999> ''b'''`, `x @? '$[-1].""[*] ? (@ == '`, `x #>> '{}' = 'a'`, `x -> 999999999 ? 'a'`,
	`x << '::/0'`, `x >> '0.0.0.0/0'`, `date_trunc('x', x) = 1`, `extract(year FROM x) > 1e18`, `timezone('../..', x) = 'a'`, `similarity(x) > 1`,
	`CASE x WHEN 1 THEN true END`, `(x, 1) > (2, 3)`, `x IS NULL IS NULL`, `jsonb_array_length(x) = -1`, `isempty(x)`, `x IN (SELECT 1)`, `NULLIF(x, 1)`,
}

var types = []string{"text", "int4", "jsonb", "_text", "int8range", "inet", "tsvector", "timestamptz"}

func FuzzPropose(f *testing.F) {
	for _, sql := range hostile {
		for i := range types {
			f.Add(sql, uint8(i), []string{"", `{"a": [1]}`, "[1,5)"}[i%3])
		}
	}
	f.Fuzz(func(t *testing.T, sql string, which uint8, sample string) {
		e, err := Parse(sql, "x")
		if err != nil {
			return
		}
		e.Constants(nil)
		column := Column{Type: types[int(which)%len(types)], Samples: []string{sample}}
		if first := e.Propose(column, 3, 3); !slices.Equal(first, e.Propose(column, 3, 3)) {
			t.Errorf("a second proposal differs from %q", first)
		}
	})
}
