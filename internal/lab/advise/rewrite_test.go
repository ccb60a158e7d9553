package advise

import (
	"testing"

	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestARewriteGivesTheSameRows(t *testing.T) {
	url := pgtest.Database(t)
	pgtest.Exec(t, url, `
		CREATE TABLE a (id int NOT NULL, x int, y int, at timestamptz); CREATE TABLE b (id int NOT NULL, x int);
		INSERT INTO a SELECT i % 40, nullif(i % 5, 0), nullif(i % 7, 0), timestamptz '2024-03-01' + i * interval '7h' FROM generate_series(1, 300) i;
		INSERT INTO b SELECT 3 * i, nullif(i % 3, 0) FROM generate_series(1, 9) i; ANALYZE`)
	snapshot := capturetest.Workload(t, url).Catalog
	rowsOf := func(sql string) string {
		return pgtest.Value[string](t, url, "SELECT coalesce(string_agg(q::text, ' ' ORDER BY q::text), '') FROM ("+sql+") q")
	}
	for sql, want := range map[string]int{
		"SELECT id FROM a WHERE id NOT IN (SELECT id FROM b)":                                          1,
		"SELECT id FROM a WHERE x NOT IN (SELECT id FROM b)":                                           0,
		"SELECT id FROM a WHERE id NOT IN (SELECT x FROM b)":                                           0,
		"SELECT a.id FROM a LEFT JOIN b ON b.id = a.id WHERE b.id NOT IN (SELECT c.id FROM a c)":       0,
		"WITH b AS (SELECT NULL::int AS id) SELECT id FROM a WHERE id NOT IN (SELECT id FROM b)":       0,
		"SELECT id FROM a WHERE x = 1 OR y = 2 OR id < 3":                                              1,
		"SELECT DISTINCT y FROM a WHERE id > 4 AND (x = 1 OR y = 2)":                                   1,
		"SELECT y, count(*) FROM a WHERE x = 1 OR y = 2 GROUP BY y":                                    1,
		"SELECT a.id, b.x FROM a JOIN b USING (id) WHERE a.x = 1 OR b.x = 2 ORDER BY a.id, 2 LIMIT 20": 1,
		"SELECT id FROM a WHERE x = 1 OR random() < 0":                                                 0,
		"SELECT id FROM a WHERE date_trunc('month', at) = '2024-04-01'":                                1,
		"SELECT id FROM a WHERE at::date = '2024-03-31'":                                               1,
	} {
		all := rewrites(sql, snapshot)
		if len(all) != want {
			t.Errorf("%s has the rewrites %q, want %d", sql, all, want)
		}
		for _, rewrite := range all {
			if got := rowsOf(rewrite); got == "" || got != rowsOf(sql) {
				t.Errorf("%s\ngives other rows than\n%s", rewrite, sql)
			}
		}
	}
}
