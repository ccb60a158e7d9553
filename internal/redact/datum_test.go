package redact

import (
	"slices"
	"testing"

	"github.com/pgrepro/pgrepro/internal/copy/extstats"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestDatumsAreTheServers(t *testing.T) {
	url := pgtest.Database(t)
	pgtest.Exec(t, url, `CREATE CAST (bytea AS pg_mcv_list) WITHOUT FUNCTION`)
	for name, texts := range map[string][]string{
		"numeric": {"-120000.0500", "0", "0.00007", "98765432109876"}, "int2": {"-3", "7"}, "int8": {"-9000000000", "1"},
		"float4": {"-0.25", "1.5"}, "date": {"1971-07-07", "2031-01-02"}, "time": {"08:21:08.5"},
		"timestamptz": {"1999-12-31 23:59:59.25+00"}, "uuid": {"5ec2e7aa-0000-4000-8000-000000000001"}, "name": {"ann"},
	} {
		pgtest.Exec(t, url, "DROP TABLE IF EXISTS t; CREATE TABLE t AS SELECT v::"+name+", 1 AS one FROM generate_series(1, 9), unnest("+
			catalog.Literal(textform.ArrayOf(texts))+"::text[]) v; CREATE STATISTICS s (mcv) ON v, one FROM t; ANALYZE t")
		list, err := extstats.DecodeCommonValues(pgtest.Value[[]byte](t, url, "SELECT stxdmcv::bytea FROM pg_statistic_ext_data"))
		if err != nil {
			t.Fatal(err)
		}
		typ := newTypes(&catalog.Snapshot{}).builtIn(name)
		for i, datum := range list.Dimensions[0].Values {
			if got, ok := decodeDatum(typ, datum); !ok || got != texts[i] {
				t.Errorf("%s: read %q, want %q", name, got, texts[i])
			}
			list.Dimensions[0].Values[i] = encodeDatum(typ, texts[i], len(datum))
		}
		got := pgtest.Value[[]string](t, url, `SELECT ARRAY(SELECT "values"[1] FROM set_config('TimeZone', 'UTC', false),
			pg_mcv_list_items($1::bytea::pg_mcv_list) ORDER BY "values"[1]::`+name+`)`, list.Encode())
		if !slices.Equal(got, texts) {
			t.Errorf("%s: the server reads %q, want %q", name, got, texts)
		}
	}
}

func TestRemarksLoseTheirValues(t *testing.T) {
	r := &redactor{catalog: &catalog.Snapshot{Tables: []*catalog.Table{{Name: catalog.Name{Name: "people"}}}}}
	for remark, want := range map[string]string{
		`the re-run failed: ERROR: no such customer Ann (SQLSTATE P0001)`: `the re-run failed: an error (SQLSTATE P0001)`,
		`"people" refused "Ann "Nan" Moss"`:                               `"people" refused "..."`,
	} {
		if got := r.withoutValues(remark); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
