package buildcopy_test

import (
	"fmt"
	"os"
	"testing"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/synth/internal/write/copytest"
)

func TestEveryKindOfSchema(t *testing.T) {
	schema, err := os.ReadFile("testdata/kinds.sql")
	must(t, err)
	original := production(t, string(schema), `VACUUM ANALYZE shops, items, bookings, "Back Office"."Orders", refunds, events, alarms, big_shops`)
	w := capturetest.Workload(t, original,
		`SELECT * FROM items WHERE shop = 77`,
		`SELECT count(*) FROM items WHERE shop = 3 AND tier = 'gold'`,
		`SELECT shop, tier FROM items GROUP BY 1, 2`,
		`SELECT id FROM items WHERE lower("Name \ ""x""") > 'item "98'`,
		`SELECT id FROM items WHERE price > 450 AND added < '2020-03-01'`,
		`SELECT id FROM items WHERE words @@ 'word3' AND twice(shop) > 4 AND sku <> 'S1' AND details @> '{"k": 1}'`,
		`SELECT * FROM shops WHERE name = 'SHOP7'`,
		`SELECT * FROM bookings WHERE during @> 100 OR room = 3`,
		`SELECT region, count(*) FROM "Back Office"."Orders" GROUP BY 1`,
		`SELECT * FROM "Back Office"."Orders" WHERE at = (SELECT min(at) FROM refunds)`,
		`SELECT * FROM refunds JOIN "Back Office"."Orders" USING (id, at, region)`,
		`SELECT kind FROM events GROUP BY 1`,
		`SELECT * FROM unanalysed LEFT JOIN nothing USING (n) WHERE note = 'note'`,
		`SELECT * FROM big_names, items_of(3) i WHERE name = 'shop3'`)
	url := mirror(t, original, w)

	copytest.Same(t, original, url, copytest.Definitions, copytest.Figures, copytest.Lengths, copytest.Statistics,
		`SELECT format('%s %s %s', proname, proleakproof, procost) FROM pg_proc WHERE proname = 'twice'`)
	reproduces(t, open(t, replay.Location{URL: url}), w)
	for _, query := range w.Queries {
		samePlan(t, original, url, query.SQL)
	}

	// The copy works as a database: sequences, constraints and the materialized view.
	if id := pgtest.Value[int](t, url, `INSERT INTO shops (name) VALUES ('new') RETURNING id`); id != 201 {
		t.Errorf("the next identity is %d", id)
	}
	if id := pgtest.Value[int](t, url, `INSERT INTO items (shop, sku) VALUES (201, 'S') RETURNING id`); id != 3001 {
		t.Errorf("the next serial is %d", id)
	}
	conn := pgtest.Connect(t, url)
	for sql, refusal := range map[string]string{
		`INSERT INTO items (shop, sku) VALUES (999, 'S')`:          "foreign key",
		`INSERT INTO items (shop, sku, price) VALUES (1, 'S', -1)`: "check constraint",
		`INSERT INTO bookings VALUES (1, '[1,2)')`:                 "exclusion constraint",
		`INSERT INTO shops (name) VALUES ('NEW')`:                  "unique constraint",
		`DELETE FROM "Back Office".north`:                          "foreign key",
	} {
		_, err := conn.Exec(t.Context(), sql)
		wantError(t, err, refusal)
	}
	pgtest.Exec(t, url, `REFRESH MATERIALIZED VIEW CONCURRENTLY big_shops`)
	if rows := pgtest.Value[int](t, url, `SELECT count(*) FROM big_names`); rows != 31 {
		t.Errorf("the refreshed view has %d rows", rows)
	}
}

func TestStatisticsOnExpressions(t *testing.T) {
	definition := "(a % 7), (b % 7), c"
	if pgtest.Major(t) < 14 { // it has statistics on columns only
		definition = "a, b, c"
	}
	original := production(t, `CREATE TABLE t AS SELECT g AS a, g AS b, g % 7 AS c FROM generate_series(1, 3000) g`,
		`CREATE STATISTICS s ON `+definition+` FROM t`, `VACUUM ANALYZE t`)
	w := capturetest.Workload(t, original, `SELECT * FROM t WHERE a % 7 = 1 AND b % 7 = 1 AND c = 1`, `SELECT * FROM t WHERE b % 7 < 2`, `SELECT a % 7, c FROM t GROUP BY 1, 2`)
	reproduces(t, open(t, replay.Location{URL: mirror(t, original, w)}), w)
}

func TestForeignTableBecomesPlain(t *testing.T) {
	original := production(t, `CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
		CREATE FOREIGN TABLE remote (n int) SERVER files OPTIONS (filename '/dev/null')`)
	job, _ := copytest.Job(t, original, capturetest.Workload(t, original))
	url, record := build(t, job)
	wantWarning(t, record, "foreign table public.remote")
	if kind := pgtest.Value[string](t, url, `SELECT relkind::text FROM pg_class WHERE relname = 'remote'`); kind != "r" {
		t.Errorf("relkind = %s", kind)
	}
}

func TestManyPartitions(t *testing.T) {
	partitions := 2000
	if testing.Short() {
		partitions = 100
	}
	original := production(t, `CREATE TABLE t (day int, n int, PRIMARY KEY (day, n)) PARTITION BY LIST (day)`,
		fmt.Sprintf(`DO $$ BEGIN FOR d IN 1..%d LOOP
			EXECUTE format('CREATE TABLE t%%s PARTITION OF t FOR VALUES IN (%%1$s)', d); COMMIT; END LOOP; END $$`, partitions),
		fmt.Sprintf(`INSERT INTO t SELECT d, n FROM generate_series(1, %d) d, generate_series(1, d %% 7) n`, partitions), `ANALYZE t`)
	w := capturetest.Workload(t, original, `SELECT * FROM t WHERE day = (SELECT 13)`, `SELECT * FROM t WHERE day BETWEEN 20 AND 30 AND n = 2`)
	url := mirror(t, original, w)
	copytest.Same(t, original, url, copytest.Figures, copytest.Lengths)
	reproduces(t, open(t, replay.Location{URL: url}), w)
}
