package fidelity

import (
	"slices"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/synth"
)

const parcels = `
CREATE TABLE parcels (id int PRIMARY KEY, depot int NOT NULL, late boolean NOT NULL, label text NOT NULL, note text NOT NULL);
INSERT INTO parcels SELECT i, i % 10, i % 20 = 3, 'L' || i % 50, 'N' || i % 70 FROM generate_series(1, 10000) i;`

func (r reproduction) count(t *testing.T, where string) int64 {
	t.Helper()
	return pgtest.Value[int64](t, r.url, "SELECT count(*) FROM parcels WHERE "+where)
}

func (r reproduction) with(status workload.Status) []workload.Outcome {
	return slices.DeleteFunc(slices.Clone(r.outcomes), func(o workload.Outcome) bool { return o.Status != status })
}

// capturedApart captures two queries with a change to the rows in between.
func capturedApart(t *testing.T, first, change, second string) *workload.Workload {
	t.Helper()
	url := production(t, parcels)
	w := capturetest.Workload(t, url, first, "SELECT count(*) FROM parcels WHERE label = 'L7' AND note = 'N7'")
	pgtest.Exec(t, url, change)
	later := capturetest.Workload(t, url, second).Queries[0]
	later.ID, later.Name = "later", "later"
	w.Queries = append(w.Queries, later)
	return w
}

func TestContradictoryCountsGetTheNearestFitAndAreNamed(t *testing.T) {
	t.Parallel()
	// 500 parcels are late. Later, 1,000 are late in one depot alone.
	r := reproduce(t, capturedApart(t, "SELECT count(*) FROM parcels WHERE late", "UPDATE parcels SET late = true WHERE depot = 3",
		"SELECT count(*) FROM parcels WHERE late AND depot = 3"), synth.Options{})
	if late, there := r.count(t, "late"), r.count(t, "late AND depot = 3"); late != there || late < 500 || late > 1000 {
		t.Errorf("%d parcels are late, %d of them in depot 3; want one number between the two counts", late, there)
	}
	missed := r.with(workload.Missed)
	if len(missed) == 0 {
		t.Error("no count is reported as missed")
	}
	for _, o := range missed {
		other := map[string]string{"q1": "later", "later": "q1"}[o.Queries[0]]
		if !strings.Contains(o.Reason, "conflicts with a count of query "+other) {
			t.Errorf("%s: the reason does not name the other query: %s", o.Description, o.Reason)
		}
	}
	if got := r.count(t, "label = 'L7' AND note = 'N7'"); got != 29 {
		t.Errorf("a count that is in no conflict is %d, want 29", got)
	}
}

func TestOneViewCountedTwiceMeetsHalfway(t *testing.T) {
	t.Parallel()
	r := reproduce(t, capturedApart(t, "SELECT count(*) FROM parcels WHERE late", "UPDATE parcels SET late = true WHERE depot = 3",
		"SELECT sum(id) FROM parcels WHERE late"), synth.Options{})
	missed := r.with(workload.Missed)
	if got := r.count(t, "late"); got != 750 || len(missed) != 1 || !strings.Contains(missed[0].Reason, "query q1 saw 500 and query later saw 1000") {
		t.Errorf("%d parcels are late, want 750; missed: %+v", got, missed)
	}
}

func TestWhatCannotBeModelledIsListedAndTheRestHolds(t *testing.T) {
	t.Parallel()
	r := captureAndReproduce(t, parcels, "SELECT depot FROM parcels GROUP BY depot HAVING string_agg(label, '') > 'L3'", "SELECT count(*) FROM parcels WHERE late AND depot = 3")
	if skipped := r.with(workload.NotModelled); len(skipped) != 1 || skipped[0].Queries[0] != "q1" || !strings.Contains(skipped[0].Reason, "aggregate") {
		t.Errorf("not modelled: %+v", skipped)
	}
	if got := r.count(t, "late AND depot = 3"); got != 500 {
		t.Errorf("the other count is %d, want 500", got)
	}
}

func TestLookupsFindAsManyRowsAsTheirBuffersTell(t *testing.T) {
	t.Parallel()
	// The plan prints a mean of 1 for anything from half of the lookups, and the statistics give none a match.
	const join = " FROM claims c LEFT JOIN parcels p ON p.id = c.parcel + 5000 * c.kind"
	r := captureAndReproduce(t, parcels+`
		CREATE TABLE claims (parcel int NOT NULL, kind int NOT NULL);
		INSERT INTO claims SELECT CASE WHEN i % 100 < 85 THEN i - 50000 * (i % 10) ELSE -i END, 10 * (i % 10) FROM generate_series(1, 2000) i;`,
		"SET enable_hashjoin = off; SET enable_mergejoin = off; SELECT count(p.note)"+join)
	if found := pgtest.Value[int64](t, r.url, "SELECT count(p.id)"+join); found < 1500 || found > 1900 {
		t.Errorf("%d lookups find a row, and 1,700 did in production", found)
	}
}

func TestRowsFollowTheStatistics(t *testing.T) {
	t.Parallel()
	original := production(t, `
		CREATE TABLE kinds (id int PRIMARY KEY);
		INSERT INTO kinds SELECT generate_series(1, 2000);
		CREATE TABLE t AS SELECT i AS id, pg_temp.zipf(i, 1, 500) AS skewed, -i / 7 AS falling,
		  CASE WHEN i % 4 > 0 THEN date '2020-01-01' + i / 10 END AS rising, CASE WHEN i % 2 = 0 THEN i ELSE (pg_temp.u(i, 2) * 20000)::int END AS half,
		  repeat(md5((i % 3000)::text), 1 + i % 3) AS wide, CASE WHEN i % 10 > 0 THEN 2 * pg_temp.zipf(i, 3, 900) END AS kind_id
		FROM generate_series(1, 20000) i;
		ALTER TABLE t ADD PRIMARY KEY (id), ADD FOREIGN KEY (kind_id) REFERENCES kinds;`)
	replica := reproduce(t, capturetest.Workload(t, original), synth.Options{}).url
	pgtest.Exec(t, replica, "ANALYZE t")
	for _, column := range []string{"id", "skewed", "falling", "rising", "half", "wide", "kind_id"} {
		stats := "FROM pg_stats WHERE tablename = 't' AND attname = '" + column + "'"
		median := pgtest.Value[string](t, original, "SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY "+column+")::text FROM t")
		for query, tolerance := range map[string]float64{
			"SELECT null_frac::float8 " + stats:                                    0.001,
			"SELECT correlation::float8 " + stats:                                  0.05,
			"SELECT ln(avg_width::float8) " + stats:                                0.1,
			"SELECT coalesce(most_common_freqs[1], 0)::float8 " + stats:            0.002,
			"SELECT ln(count(DISTINCT " + column + ")::float8) FROM t":             0.03,
			"SELECT avg((" + column + " <= '" + median + "')::int)::float8 FROM t": 0.015,
		} {
			if want, got := pgtest.Value[float64](t, original, query), pgtest.Value[float64](t, replica, query); got < want-tolerance || got > want+tolerance {
				t.Errorf("%s: the copy gives %.4f, production %.4f", query, got, want)
			}
		}
	}
}

func TestALongTailDoesNotInflateTheMean(t *testing.T) {
	t.Parallel()
	original := production(t, `CREATE TABLE t AS SELECT x::numeric(12,2) AS price, -x AS debt
		FROM generate_series(1, 20000) i, LATERAL (SELECT 10 * power(i / 20000.0, -0.6)::float8 AS x) tail`)
	replica := reproduce(t, capturetest.Workload(t, original), synth.Options{}).url
	for _, mean := range []string{"SELECT avg(price)::float8 FROM t", "SELECT -avg(debt) FROM t"} {
		if want, got := pgtest.Value[float64](t, original, mean), pgtest.Value[float64](t, replica, mean); got < 0.9*want || got > 1.1*want {
			t.Errorf("%s: the copy gives %.1f, production %.1f", mean, got, want)
		}
	}
}

func TestColumnsThatACheckOrdersStayInPhysicalOrder(t *testing.T) {
	t.Parallel()
	// ANALYZE samples a table of this size, so the histograms are further apart than a row's dates are.
	// INSERT would put some short rows into earlier pages, and the copy would rightly do the same.
	original := production(t, `
		CREATE TABLE trips AS SELECT at AS booked,
			CASE WHEN pg_temp.u(i, 1) < 0.9 THEN at + interval '1 min' END AS began, CASE WHEN pg_temp.u(i, 1) < 0.8 THEN at + interval '9 min' END AS ended
		FROM generate_series(1, 100000) i, LATERAL (SELECT timestamptz '2025-01-01' + i * interval '5 min' AS at) x;
		ALTER TABLE trips ALTER booked SET NOT NULL, ADD CHECK (booked <= began), ADD CHECK (began <= ended);`)
	const stepsBack = "SELECT count(*) FROM (SELECT booked < lag(booked) OVER (ORDER BY ctid) AS back FROM trips) x WHERE back"
	if rows := pgtest.Value[int64](t, original, stepsBack); rows > 0 {
		t.Fatalf("%d of production's rows are out of order", rows)
	}
	r := reproduce(t, capturetest.Workload(t, original, "SELECT count(*) FROM trips"), synth.Options{})
	r.keepsRules(t)
	if rows := pgtest.Value[int64](t, r.url, stepsBack); rows > 100 {
		t.Errorf("%d rows were booked earlier than the row before, and none was in production", rows)
	}
}

func TestIndexScansVisitAsManyPagesAsInProduction(t *testing.T) {
	t.Parallel()
	const (
		scattered = "SET enable_hashjoin = off; SET enable_mergejoin = off; SELECT sum(r.words) FROM posts p JOIN replies r ON r.post_id = p.id WHERE p.pinned"
		together  = "SET enable_bitmapscan = off; SET enable_seqscan = off; SELECT sum(words) FROM replies WHERE thread = 3"
	)
	// Replies follow their posts, but only loosely. Threads lie together, though in no order.
	r := captureAndReproduce(t, `
		CREATE TABLE posts (id int PRIMARY KEY, pinned boolean NOT NULL);
		CREATE TABLE replies (post_id int NOT NULL REFERENCES posts, thread int NOT NULL, words int NOT NULL, body text NOT NULL);
		INSERT INTO posts SELECT i, i % 40 = 0 FROM generate_series(1, 6201) i;
		INSERT INTO replies SELECT 1 + i / 5 + pg_temp.u(i, 1) * 200, i / 1000 * 17 % 41, i % 50, repeat('x', 100) FROM generate_series(1, 30000) i;
		CREATE INDEX ON replies (post_id);
		CREATE INDEX ON replies (thread);`, scattered, "SET enable_bitmapscan = off; "+scattered, together)
	for _, query := range r.workload.Queries {
		settings := ""
		for name, value := range query.Session.Settings {
			settings += "SET " + name + " = " + value + ";"
		}
		conn := pgtest.Connect(t, r.url)
		var printed []byte
		if _, err := conn.Exec(t.Context(), settings); err != nil {
			t.Fatal(err)
		}
		if err := conn.QueryRow(t.Context(), "EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) "+query.SQL).Scan(&printed); err != nil {
			t.Fatal(err)
		}
		if want, got := buffers(t, query.Plan), buffers(t, printed); got < 0.75*want || got > 1.4*want {
			t.Errorf("%s: %.0f buffers, and %.0f in production", query.SQL, got, want)
		}
	}
}

func buffers(t *testing.T, printed []byte) float64 {
	t.Helper()
	parsed, err := plan.Parse(printed)
	if err != nil {
		t.Fatal(err)
	}
	return parsed.Root.SharedHit + parsed.Root.SharedRead
}

func TestACopyForOneQueryHasOnlyWhatThatNeeds(t *testing.T) {
	t.Parallel()
	w := capturetest.Workload(t, production(t, parcels+`
		CREATE TABLE depots AS SELECT i AS id FROM generate_series(0, 9) i;
		CREATE VIEW late_parcels AS SELECT * FROM parcels WHERE late;`),
		"SELECT count(*) FROM depots", "SELECT count(*) FROM late_parcels WHERE depot = 3")
	r := reproduce(t, w, synth.Options{Queries: []string{"q2"}})
	if pgtest.Value[bool](t, r.url, "SELECT to_regclass('depots') IS NOT NULL") {
		t.Error("the copy has a table that the query does not read")
	}
	w.Queries = w.Queries[1:]
	r.compare(t, 1)
}

func TestColumnsWithTheSameShareOfNullsAreNullTogether(t *testing.T) {
	t.Parallel()
	replica := captureAndReproduce(t, `
		CREATE TABLE places AS SELECT i, CASE WHEN pg_temp.u(i, 1) > 0.3 THEN pg_temp.u(i, 2) END AS latitude,
			CASE WHEN pg_temp.u(i, 1) > 0.3 THEN pg_temp.u(i, 3) END AS longitude, CASE WHEN pg_temp.u(i, 4) > 0.4 THEN pg_temp.u(i, 5) END AS rating
		FROM generate_series(1, 20000) i`, "SELECT count(*) FROM places")
	if half := pgtest.Value[int64](t, replica.url, "SELECT count(*) FROM places WHERE (latitude IS NULL) <> (longitude IS NULL)"); half > 0 {
		t.Errorf("%d places have one coordinate", half)
	}
	if both := pgtest.Value[int64](t, replica.url, "SELECT count(*) FROM places WHERE latitude IS NULL AND rating IS NULL"); both < 2200 || both > 2600 {
		t.Errorf("%d places lack a position and a rating, where chance gives 2,400", both)
	}
}
