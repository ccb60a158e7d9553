package column

import (
	"math"
	"strings"
	"testing"
)

const userFunctions = `
CREATE FUNCTION is_urgent(title text) RETURNS boolean LANGUAGE sql IMMUTABLE AS $$ SELECT title ILIKE '%urgent%' $$;
CREATE FUNCTION tier(document jsonb, key text DEFAULT 'tier') RETURNS text LANGUAGE sql IMMUTABLE AS $$ SELECT upper($1 ->> key) $$;
CREATE FUNCTION is_legacy(n int) RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS $$ BEGIN RETURN n < -5000; END $$;`

// over writes a condition on x as one on the column.
func over(condition string) string { return strings.ReplaceAll(condition, "§", Variable) }

// TestWitnesses asks for 300 rows on each side of predicates that the original never, or always, passes.
// The server counts the distinct values that do, and Eval must agree with it on every code.
func TestWitnesses(t *testing.T) {
	columns := []struct {
		typeSQL, expression string
		many, some          []string // with 300 different values on each side, and with at least one
	}{
		{"varchar(60)", "words(4, r) || ' ' || i", []string{
			`(§)::text ~~ '%special%requests%'::text`, `(§)::text !~~ '%special%requests%'::text`, `§ ~~ 'forest%'`, `§ ~~ '%BRASS'`, `§ ~~ 'ID-____'`,
			`§ ~~* '%100\%%'`, `§ ~~ ANY ('{%red%,%green%}'::text[])`, `starts_with(§, 'zebra')`, `§ ~~ '%alpha%' AND § ~~ 'omega%'`,
			`§ ~ '^[A-Z]{3}-\d{4}$'`, `§ ~* '\m(error|fatal)\M.*timeout'`, `§ SIMILAR TO '(x|y)+%z'`,
			`§ % 'kubernetes'`, `'kubernetes' <% §`, `similarity(§, 'kubernetes') > 0.6`,
			`to_tsvector('english', §) @@ to_tsquery('english', 'running & databases & !slow')`,
			`to_tsvector('english', §) @@ '''index'' <-> ''scan'''::tsquery`,
			`lower(§) = 'someone@example.com'`, `upper(§) ~~ 'QQ%'`, `"substring"(§, 1, 2) = ANY ('{13,31}'::text[])`, `left(§, 3) = 'abc'`,
			`right(§, 4) = '.pdf'`, `length(§) > 55`, `split_part(§, '@', 2) = 'corp.test'`, `strpos(§, 'needle') > 0`,
			`§ >= 'x' AND § < 'y'`, `is_urgent(§)`, `COALESCE(§, '') ~~ '%gone%' OR § = 'none'`,
		}, []string{`§ = 'absent'`, `§ <> ALL ('{a,b}'::text[])`, `btrim(§) = 'x'`, `§ IS DISTINCT FROM 'q'`}},
		{"int", "i * 2", []string{
			`§ > 1000000`, `§ BETWEEN -900 AND -100`, `(§ % 2) = 1`, `(§ & 1) <> 0`, `(§ * 2 + 1) < -50`, `is_legacy(§)`, `(§)::text ~~ '99999%'`,
		}, []string{`§ = 77`, `§ = ANY ('{1,3,99999}'::integer[])`, `(§)::numeric > 3999.5`, `§ IN (5, 7)`, `abs(§) = 7`, `§ <@ '[70000,70003)'::int4range`}},
		{"numeric(9,2)", "i * 0.1", []string{`§ >= 5000.00`}, []string{`§ = 0.05`, `§ >= 0.051 AND § <= 0.07`}},
		{"timestamptz", "timestamptz '2024-01-01' + r * interval '20 days'", []string{
			`§ > now() - '14 days'::interval`, `date_trunc('month', § AT TIME ZONE 'UTC') = '2025-03-01 00:00:00'::timestamp`,
			`(§)::date = '2020-02-02'::date`, `EXTRACT(month FROM §) = 7`, `date_part('year', §) < 2000`,
			`(§ AT TIME ZONE 'Asia/Tokyo')::date = '2030-01-01'`, `§ + interval '1 day' < '2001-01-01'`,
		}, []string{`§ = '2024-01-05 12:00:00+02'`, `COALESCE(§, 'infinity') > '2999-01-01'`}},
		{"jsonb", "jsonb_build_object('id', i, 'tier', 'free')", []string{
			`§ @> '{"tier": "gold", "geo": {"eu": true}}'::jsonb`, `§ ? 'beta'`, `§ ?| '{a,b}'::text[]`, `§ ?& '{a,b}'::text[]`, `NOT (§ ? 'tier')`,
			`(§ ->> 'tier') = 'gold'`, `((§ -> 'a') ->> 'b') ~~ 'x%'`, `(§ #>> '{a,0,b}'::text[]) = 'y'`, `((§ ->> 'score'))::integer > 90`,
			`((§ ->> 'on'))::boolean`, `(§ ->> 'tier') IS NULL`, `(§ -> 'tags') @> '["x"]'`, `jsonb_array_length(§ -> 'tags') > 2`, `§ ->> 'id' = '7'`,
			`§ @? '$."items"[*]?(@."price" > 10 && @."kind" == "book")'::jsonpath`, `§ @@ '($."a"."b" == -1)'::jsonpath`, `tier(§) = 'GOLD'`,
		}, []string{`§ = '{}'`, `§ <@ '{"a": 1}'`}},
		{"text[]", "ARRAY['t' || i, words(1, r)]", []string{
			`§ @> '{escalated,sla}'::text[]`, `§ && ARRAY['a', 'b']`, `'vip' = ANY (§)`, `cardinality(§) > 4`, `§[1] = 'first'`,
		}, []string{`§ <@ '{a,b}'`, `§ = '{}'`, `array_length(§, 1) IS NULL`}},
		{"int[]", "ARRAY[i, i + 1]", []string{`§ @> '{-7}'::integer[]`, `-3 = ANY (§)`}, nil},
		{"tsvector", "to_tsvector('simple', words(5, r) || ' ' || i)", []string{
			`§ @@ plainto_tsquery('english', 'failing builds')`, `§ @@ '''deploy'':*A & !( ''ant'' | ''bee'' )'::tsquery`,
		}, nil},
		{"tstzrange", "tstzrange(timestamptz '2024-01-01' + i * interval '1 hour', timestamptz '2024-01-02' + i * interval '1 hour')", []string{
			`§ @> '2030-01-01 00:00:00+00'::timestamptz`, `§ && tstzrange('2031-01-01', '2031-01-02')`, `§ <@ '[2010-01-01,2011-01-01)'::tstzrange`,
			`now() <@ §`, `upper_inf(§)`, `lower(§) > '2040-01-01'`, `§ << '[2000-01-01,)'::tstzrange`,
		}, []string{`isempty(§)`}},
		{"inet", "inet '10.0.0.0' + i", []string{`§ << '192.168.0.0/16'::inet`, `§ <<= '2001:db8::/32'::inet`}, []string{`§ >> '10.0.0.1'`, `§ = '8.8.8.8'`}},
		{"uuid", "md5(i::text)::uuid", nil, []string{`§ = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'`}},
		{"mood", "'fine'", nil, []string{`§ = 'happy'`, `(§)::text ~~ 'n%'`}},
		{"boolean", "false", nil, []string{`§`, `§ IS NOT TRUE`}},
		{"char(10)", "'MAIL'", nil, []string{`§ = ANY ('{AIR,"AIR REG"}'::bpchar[])`}},
	}
	shared := newFixture(t, userTypes, userFunctions)
	for _, c := range columns {
		spec := shared.original(c.typeSQL, c.expression, 2000)
		for i, condition := range append(c.many, c.some...) {
			t.Run(c.typeSQL+" "+condition, func(t *testing.T) {
				f, sql, want := shared.in(t), over(condition), 1.0
				if i < len(c.many) {
					want = 225
				}
				spec.Predicates = []Predicate{{SQL: sql, Rows: 300, Alone: true}}
				d := f.build(spec)
				f.sameAsServer(d, sql)
				for _, side := range []string{" IS TRUE", " IS NOT TRUE"} {
					if n := f.number("SELECT count(DISTINCT " + Variable + ") FROM codes WHERE (" + sql + ")" + side); n < want {
						t.Errorf("it%s for %v values, want %v", strings.ToLower(side), n, want)
					}
				}
			})
		}
	}
}

func (f *fixture) eval(d *Domain, sql string) []float64 {
	f.Helper()
	results, err := f.oracle.Eval(f.Context(), d, sql)
	if err != nil {
		f.Fatal(err)
	}
	return results
}

// sameAsServer compares Eval's answers on a condition with those of a query on a table of all codes.
func (f *fixture) sameAsServer(d *Domain, sql string) {
	f.Helper()
	f.loadCodes(d)
	var passing, failing []int32
	f.scan("SELECT array_agg(code) FILTER (WHERE "+sql+"), array_agg(code) FILTER (WHERE NOT ("+sql+")) FROM codes", &passing, &failing)
	results := f.eval(d, sql)
	for want, codes := range [][]int32{failing, passing} {
		for _, code := range codes {
			if results[code] != float64(want) {
				f.Fatalf("%s gives %v for code %d, want %d", sql, results[code], code, want)
			}
		}
	}
}

func TestWitnessesPassSeveralPredicatesAndKeepTheWidth(t *testing.T) {
	f := newFixture(t, userTypes)
	spec := f.original("text", "words(9, r) || i", 3000)
	spec.Predicates = []Predicate{{SQL: over(`§ ~~ '%deadlock%'`), Rows: 100}, {SQL: over(`§ ~~* '%rollback%'`), Rows: 100}}
	f.loadCodes(f.build(spec))
	if n := f.number(over(`SELECT count(*) FROM codes WHERE § ~~ '%deadlock%' AND § ~~* '%rollback%'`)); n < 10 {
		t.Errorf("%v values pass both predicates", n)
	}
	got, want := f.number(over(`SELECT avg(length(§)) FROM codes WHERE § ~~ '%deadlock%'`)), f.number("SELECT avg(length(v)) FROM original")
	if math.Abs(got-want) > 0.1*want {
		t.Errorf("the witnesses' mean length is %v, want %v", got, want)
	}
}

func TestNoWitnessesWhereTheStatisticsHaveEnough(t *testing.T) {
	f := newFixture(t, userTypes)
	spec := f.original("text", "words(4, r) || i", 3000)
	plain := f.build(spec)
	spec.Predicates = []Predicate{{SQL: over(`§ ~~ 'ant%'`), Rows: 250}}
	if d := f.build(spec); d.Len() > plain.Len()+plain.Len()/10 {
		t.Errorf("the domain grew from %d to %d codes", plain.Len(), d.Len())
	}
}

func TestLongListsGetRows(t *testing.T) {
	f := newFixture(t)
	spec := f.original("bigint", "i * 1000 + (r * 900)::int", 20000)
	var list string
	f.scan("SELECT array_agg(i * 4001 + 2000)::text FROM generate_series(1, 3000) i", &list)
	spec.Unique, spec.Predicates = true, []Predicate{{SQL: over("§ = ANY ('" + list + "'::bigint[])")}}
	f.load(f.build(spec))
	if n := f.number("SELECT count(*) FROM copy WHERE v = ANY ('" + list + "')"); n != 3000 {
		t.Errorf("%v of the list's 3000 values have a row", n)
	}
	f.sameMeasure("count(DISTINCT v)", 0)
}

func TestDistinctWitnessesDifferWhereTheSamplesDo(t *testing.T) {
	f := newFixture(t)
	spec := f.original("jsonb", `CASE WHEN i % 9 = 0 THEN jsonb_build_object('tier', 'gold', 'account', i % 400)
		ELSE jsonb_build_object('env', 'e' || i % 700) END`, 4000)
	gold := over(`§ @> '{"tier": "gold"}'`)
	spec.Predicates = []Predicate{{SQL: gold, Rows: 400, Distinct: 2000}}
	f.loadCodes(f.build(spec))
	if n := f.number(over("SELECT count(DISTINCT § ->> 'account') FROM codes WHERE ") + gold); n < 2000 {
		t.Errorf("%v accounts pass, want 2000", n)
	}
}
