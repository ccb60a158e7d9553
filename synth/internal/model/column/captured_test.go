package column

import (
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

// TestCapturedColumns builds the rarer types from a snapshot as capture takes it.
func TestCapturedColumns(t *testing.T) {
	spans := "int4range(i, i + 5)"
	if pgtest.Major(t) >= 14 {
		spans = "int4multirange(int4range(i, i + 5), int4range(i + 9, i + 20))"
	}
	f := newFixture(t, userTypes, `
		CREATE COLLATION caseless (provider = icu, locale = '@colStrength=secondary', deterministic = false);
		CREATE TYPE pair AS (a int, b text); CREATE TYPE floatrange AS RANGE (subtype = float8);
		CREATE DOMAIN short_code AS code CHECK (length(VALUE) < 8); CREATE DOMAIN scores AS numeric(4,1)[] CHECK (cardinality(VALUE) = 2);
		CREATE TABLE source AS SELECT
			(words(3, random()) || i % 50) COLLATE caseless AS caseless, ('AB-' || 1000 + i)::short_code AS nested,
			ARRAY[i / 10.0, i % 7]::scores AS domain_of_array, ARRAY[2 * i, 2]::even[] AS array_of_domain,
			ARRAY[md5(i::text)::uuid] AS uuids, ARRAY[words(2, random()), i::text]::varchar(20)[] AS varchars,
			floatrange(i / 8.0, i) AS own_range, `+spans+` AS spans, (i * interval '1 hour')::interval hour AS hours,
			ARRAY[[i % 9, 1], [2, 3]] AS matrix, ROW(i % 20, 'x')::pair AS composite
		FROM generate_series(1, 1500) i;
		ANALYZE source`)
	*f.snapshot = *capturetest.Workload(t, f.conn.Config().ConnString(), "SELECT count(*) FROM source").Catalog
	table := f.snapshot.Table(catalog.Name{Schema: "public", Name: "source"})
	for _, c := range table.Columns {
		t.Run(c.Name, func(t *testing.T) {
			f := f.in(t)
			f.exec("DROP TABLE IF EXISTS original; CREATE TABLE original AS SELECT " + c.Name + " AS v FROM source")
			d := f.build(Spec{Table: table, Column: c, Rows: 1500})
			f.load(d)
			f.sameForms(d)
			if c.Name != "array_of_domain" {
				f.sameMeasure("count(DISTINCT v)", 0.03)
			}
		})
	}
}
