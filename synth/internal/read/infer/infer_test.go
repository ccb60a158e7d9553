package infer

import (
	"fmt"
	"math"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// The columns are independent, so a constant that suits the statistics also suits these rows.
const schema = `
SELECT setseed(0.5);
CREATE TABLE sales AS
SELECT i AS id, (random() * 999)::int AS shop, 'k' || floor(5 * random() ^ 2) AS kind, (random() * 100)::numeric(5, 2) AS price,
       1 + (random() * 9)::int AS units, now() - random() * interval '100 days' AS sold, md5(i::text) AS note,
       ARRAY['t' || floor(4 * random() ^ 2)] AS tags
FROM generate_series(1, 8000) i;
CREATE INDEX ON sales (id);
ANALYZE sales`

func TestGenericPlansGetConstantsOfTheSameSelectivity(t *testing.T) {
	url := pgtest.Database(t)
	pgtest.Exec(t, url, schema)
	cases := []struct {
		sql, arguments string
		tolerance      float64
	}{
		{"FROM sales WHERE kind = $1", "'k1'", 0},
		{"FROM sales WHERE id = $1", "77", 0},
		{"FROM sales WHERE price > $1", "80", 0.05},
		{"FROM sales WHERE id BETWEEN $1 AND $2", "1000, 1400", 0.05},
		{"FROM sales WHERE units <= 5 AND sold < $1 AND kind = $2", "now() - interval '70 days', 'k3'", 0.2},
		{"FROM sales WHERE price < $1 OR NOT units < $2", "10, 9", 0.25},
		{"FROM sales WHERE shop = ANY ($1)", "ARRAY(SELECT generate_series(1, 100))", 0.1},
		{"FROM sales WHERE price * units > $1", "500", 0.15},
		{"FROM sales WHERE price < units * $1::numeric", "4", 0.15},
		{"FROM sales WHERE sold > now() - $1::interval", "'20 days'", 0.15},
		{"FROM sales WHERE price > (SELECT avg(price) * $1 FROM sales)", "1.5", 0.15},
		{"FROM sales GROUP BY shop HAVING sum(price) > $1", "400", 0.3},
		{"FROM sales WHERE note LIKE $1", "'a%'", 0.3},
		{"FROM sales WHERE tags @> $1", "'{t2}'", 0},
		{"$3::uuid, $4 FROM sales ORDER BY id LIMIT $1 OFFSET $2", "25, 7990, NULL, 'x'", 0},
	}
	cases[6].arguments = catalog.Literal(pgtest.Value[string](t, url, "SELECT "+cases[6].arguments+"::text"))
	var scripts []string
	for _, c := range cases {
		scripts = append(scripts, fmt.Sprintf("SET plan_cache_mode = force_generic_plan; PREPARE p AS SELECT %s; EXECUTE p (%s)", c.sql, c.arguments))
	}
	w := capturetest.Workload(t, url, scripts...)
	count := func(q *workload.Query) float64 {
		custom := *q
		custom.Generic = false
		script, err := literals.Script(&custom)
		if err != nil {
			t.Fatal(err)
		}
		return pgtest.Value[float64](t, url, "SELECT count(*)::float8 FROM ("+script[:len(script)-2]+") s")
	}
	var want []float64
	for _, q := range w.Queries {
		if want = append(want, count(q)); !q.Generic {
			t.Fatalf("%s has no generic plan", q.SQL)
		}
		for i, param := range q.Params {
			q.Params[i] = workload.Param{Type: param.Type, Unknown: true}
		}
	}
	chosen, err := Params(t.Context(), pgtest.Connect(t, url), w)
	if err != nil {
		t.Fatal(err)
	}
	queries, err := literals.InstantiateAll(w, chosen)
	if err != nil {
		t.Fatal(err)
	}
	for i, q := range queries {
		if got := count(q); math.Abs(got-want[i]) > cases[i].tolerance*want[i] || want[i] == 0 {
			t.Errorf("%s with %v: %v rows, want %v", q.SQL, q.Params, got, want[i])
		}
	}
}

func TestEqualityTakesTheNearestUnusedValue(t *testing.T) {
	c, first, second := &chooser{taken: map[string][]choice{}}, &query{}, &query{}
	for _, step := range []struct {
		query  *query
		target float64
		want   string
	}{
		{first, 0.4, "70"},
		{first, 0.4, "10"},     // one query's constants differ
		{second, 0.4001, "70"}, // a near-equal target shares its constant
		{second, 0.3, "30"},    // 70 and 10 are nearer, but used
		{second, 0.21, "10"},   // all are used
	} {
		if got := c.nearestUnused("r1", []candidate{{"10", 0.2}, {"30", 0.1}, {"70", 0.35}}, step.target, step.query); got.value != step.want {
			t.Errorf("for %v: got %s, want %s", step.target, got.value, step.want)
		}
	}
}
