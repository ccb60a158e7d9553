package column

import (
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

const userTypes = `
CREATE EXTENSION citext; CREATE EXTENSION pg_trgm;
CREATE TYPE mood AS ENUM ('sad', 'fine', 'happy', 'never used');
CREATE DOMAIN code AS varchar(8) CHECK (VALUE ~ '^[A-Z]{2}-[0-9]{3,5}$');
CREATE DOMAIN even AS int NOT NULL CHECK (VALUE % 2 = 0);
CREATE FUNCTION words(n int, r float8) RETURNS text LANGUAGE sql AS $$
  SELECT string_agg((ARRAY['ant','Bee','cricket','dragonfly','earwig','flea','gnat','hornet','équipe','moth'])
    [1 + abs(hashint8((r * 1e9)::int8 + k)) % 10], ' ') FROM generate_series(1, n) k $$;`

// TestLikeness builds each type from real statistics, loads it, and lets the server compare it with the original.
func TestLikeness(t *testing.T) {
	const day = `timestamptz '2024-01-01 00:00+00'`
	cases := []struct {
		name, typeSQL, expression string
		holds                     string // of every value
	}{
		{name: "serial", typeSQL: "bigint", expression: "i", holds: "v BETWEEN 1 AND 6000"},
		{name: "skewed", typeSQL: "int", expression: "CASE WHEN i % 10 > 0 THEN (exp(r * 9))::int END"},
		{name: "multiples", typeSQL: "smallint", expression: "(r * 1200)::int * 25 - 15000", holds: "v % 25 = 0"},
		{name: "whole range", typeSQL: "bigint", expression: "hashint8extended(i, 0)"},
		{name: "price", typeSQL: "numeric(12,2)", expression: "r * r * 100000 - 500"},
		{name: "whole numeric", typeSQL: "numeric(15,2)", expression: "(r * 900)::int", holds: "v = round(v)"},
		{name: "free numeric", typeSQL: "numeric", expression: "CASE WHEN i % 9 = 0 THEN 'NaN' ELSE (r - 0.5)::numeric * 1e6 / 7 END"},
		{name: "a few quotients", typeSQL: "numeric", expression: "CASE WHEN i % 10 = 0 THEN i / 7.0 ELSE round(r::numeric * 900, 2) END"},
		{name: "huge numeric", typeSQL: "numeric(40,0)", expression: "r::numeric * 1e30"},
		{name: "double", typeSQL: "float8", expression: "CASE WHEN i % 7 = 0 THEN 'Infinity' ELSE tan(r * 3) END"},
		{name: "many magnitudes", typeSQL: "real", expression: "exp(-60 * r)"},
		{name: "rounded double", typeSQL: "float8", expression: "round((r * 90)::numeric, 3)", holds: "v = round(v::numeric, 3)::float8"},
		{name: "tiny real", typeSQL: "real", expression: "r * 1e-9"},
		{name: "boolean", typeSQL: "boolean", expression: "nullif(r < 0.2, i % 5 = 0)"},
		{name: "enum", typeSQL: "mood", expression: "(enum_range(NULL::mood))[1 + (r * r * 2)::int]"},
		{name: "date", typeSQL: "date", expression: "CASE WHEN i % 4 = 0 THEN 'infinity' ELSE date '1995-01-01' + (r * 2500)::int END"},
		{name: "ancient date", typeSQL: "date", expression: "CASE WHEN i % 4 = 0 THEN '0044-03-15 BC' ELSE date '0800-01-01' + (r * 90000)::int END"},
		{name: "midnights", typeSQL: "timestamptz", expression: day + " + (r * 1500)::int * interval '1 day'", holds: "v = date_trunc('day', v)"},
		{name: "instants", typeSQL: "timestamptz", expression: day + " + r * r * interval '900 days'"},
		{name: "milliseconds", typeSQL: "timestamp(3)", expression: "timestamp '1969-12-31' + r * interval '2 days'"},
		{name: "time", typeSQL: "time", expression: "time '06:00' + (r * 40000)::int * interval '1 s'"},
		{name: "time with zone", typeSQL: "timetz", expression: "timetz '09:00+02' + (r * 20000)::int * interval '1 s'"},
		{name: "interval", typeSQL: "interval", expression: "CASE WHEN i % 3 = 0 THEN '1 year 2 mons' ELSE (r - 0.2) * interval '50 days' END"},
		{name: "uuid", typeSQL: "uuid", expression: "md5(i::text)::uuid"},
		{name: "counted uuid", typeSQL: "uuid", expression: "lpad(to_hex(i * 3), 32, '0')::uuid"},
		{name: "inet", typeSQL: "inet", expression: "CASE WHEN i % 5 = 0 THEN ('2001:db8:' || to_hex(i) || '::7')::inet ELSE inet '10.0.0.0' + (r * 1e6)::int END"},
		{name: "cidr", typeSQL: "cidr", expression: "set_masklen(inet '10.0.0.0' + i * 1024, 24)::cidr", holds: "masklen(v) = 24"},
		{name: "bytea", typeSQL: "bytea", expression: "sha256(i::text::bytea)", holds: "length(v) = 32"},
		{name: "numbered", typeSQL: "char(25)", expression: "'Customer#' || lpad(i::text, 9, '0')", holds: "v::text ~ '^Customer#[0-9]{9}$'"},
		{name: "email", typeSQL: "varchar(60)", expression: "lower(words(1, r)) || i || '@t' || i % 40 || '.example.com'", holds: "v LIKE '%@t%.example.com'"},
		{name: "hash", typeSQL: "text", expression: "md5((i / 2)::text)", holds: "v ~ '^[0-9a-f]{32}$'"},
		{name: "prose", typeSQL: "text", expression: "words(2 + i % 30, r)"},
		{name: "collated", typeSQL: `text COLLATE "und-x-icu"`, expression: "words(4, r) || ', ' || i % 7"},
		{name: "citext", typeSQL: "citext", expression: "words(5, r)"},
		{name: "name", typeSQL: "name", expression: "'table_' || i"},
		{name: "domain", typeSQL: "code", expression: "chr(65 + i % 26) || 'X-' || 100 + i"},
		{name: "sparse domain", typeSQL: "even", expression: "(r * 4000)::int * 2"},
		{name: "jsonb", typeSQL: "jsonb", expression: "jsonb_build_object('kind', words(1, r), 'n', i % 3000, 'tags', jsonb_build_array(i % 2 = 0))",
			holds: "jsonb_typeof(v -> 'n') = 'number'"},
		{name: "times in jsonb", typeSQL: "jsonb", expression: "jsonb_build_object('at', timestamp '2024-01-01' + i * interval '7 s', 'ok', true)",
			holds: "(v ->> 'at')::timestamp < '2024-01-02'"},
		{name: "few words", typeSQL: "varchar(25)", expression: "(ARRAY['LARGE','MEDIUM','SMALL','TINY'])[1 + i % 4] || ' ' || i % 7 || ' ' || (ARRAY['TIN','COPPER','BRASS','OAK','STEEL'])[1 + i % 5]",
			holds: "v ~ '(TIN|COPPER|BRASS|OAK|STEEL)$'"},
		{name: "files", typeSQL: "text", expression: "replace(words(4, r), ' ', '_') || (ARRAY['.png', '.pdf'])[1 + i % 2]", holds: `v ~ '\.(png|pdf)$'`},
		{name: "tags", typeSQL: "text[]", expression: "string_to_array(words(1 + i % 6, r), ' ')"},
		{name: "identifiers", typeSQL: "int[]", expression: "ARRAY[i, (r * 1e6)::int, nullif(i % 9, 0)]"},
		{name: "enum array", typeSQL: "mood[]", expression: "ARRAY(SELECT (enum_range(NULL::mood))[1 + abs(hashint4(i * 9 + k)) % 3] FROM generate_series(1, i % 4) k)"},
		{name: "long jsonb", typeSQL: "jsonb", expression: "jsonb_build_object('trace', repeat(md5(i::text), 10), 'at', date '2024-01-01' + i)",
			holds: "(v ->> 'at')::date > '2020-01-01'"},
	}
	shared := newFixture(t, userTypes)
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			f := shared.in(t)
			spec := f.original(c.typeSQL, c.expression, 6000)
			d := f.build(spec)
			f.load(d)
			f.sameMeasure("count(v)", 0)
			f.sameMeasure("count(DISTINCT v)", 0.02)
			width, trueWidth := f.number("SELECT avg(pg_column_size(v)) FROM copy"), f.number("SELECT avg(pg_column_size(v)) FROM original")
			if width > trueWidth*1.01+0.5 || width < trueWidth*0.93-1 {
				t.Errorf("the mean width is %.1f, want %.1f", width, trueWidth)
			}
			if c.holds != "" && f.number("SELECT count(*) FROM copy WHERE NOT ("+c.holds+")") > 0 {
				t.Errorf("some values fail %s", c.holds)
			}
			for _, bound := range thin(spec.Column.Stats.Slot(catalog.Histogram).Values, 6) {
				f.sameShare("v <= "+catalog.Literal(bound), 0.005)
			}
			f.sameForms(d)
			disorder := strings.ReplaceAll("SELECT count(*) FROM (SELECT x <= lag(x) OVER (ORDER BY code) AS wrong FROM codes) s WHERE wrong", "x", Variable)
			if n := f.number(disorder); n > 0 {
				t.Errorf("%v codes are not above the one before", n)
			}
		})
	}
}
