package analyse

import (
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/workload"
)

func TestAStarStandsForTheColumnsOfItsTables(t *testing.T) {
	for body, want := range map[string]string{
		"SELECT *, rank() OVER () AS r FROM a":                              "id x y r",
		"SELECT q.*, a.x AS z FROM a JOIN b q USING (id)":                   "id x y z",
		"SELECT *, 1 AS one FROM a t (n) LEFT JOIN b ON true":               "n x y id x_1 y_1 one",
		"SELECT * FROM (SELECT id AS item, sum(x) FROM a GROUP BY 1) g":     "item sum",
		"SELECT *, 1 AS one FROM earlier":                                   "p q one",
		"SELECT a.*, n FROM generate_series(1, 3) n, a":                     "id x y n",
		"SELECT x, *, 1 AS one FROM a JOIN b USING (id)":                    "x",
		"SELECT *, 1 AS one FROM a, generate_series(1, 3) n":                "id x y",
		"SELECT *, 1 AS one FROM absent":                                    "",
		"SELECT *, 1 AS one FROM (SELECT * FROM c) again":                   "",
		"SELECT x + 1, 2, x::text, 1::bigint, coalesce(x, y) FROM a":        "?column? ?column?_1 x int8 coalesce",
		"SELECT CASE WHEN x > 0 THEN y END, (SELECT max(x) FROM b) FROM a":  "case max",
		"SELECT *, 0 AS depth FROM a UNION ALL SELECT a.*, depth FROM a, c": "id x y depth",
	} {
		query := &workload.Query{SQL: "WITH earlier (p, q) AS (SELECT 1, 2), c AS (" + body + ") TABLE c"}
		if got := strings.Join(readStatement(query, newSchema(snapshot())).headings.of("c", strings.Split(want, " ")[0], nil), " "); got != want {
			t.Errorf("%s has the columns %q, want %q", body, got, want)
		}
	}
}
