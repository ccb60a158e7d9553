package fidelity

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/synth"
)

const serial = "SET max_parallel_workers_per_gather = 0; "

// freight has a key of each kind that slices must keep: to a sliced parent, to a whole one,
// from a whole table to a sliced one, composite with and without a foreign key, and to a partitioned table.
// ANALYZE reads all the rows of each table, so the statistics are the same every time.
const freight = `
CREATE TABLE ports (id int PRIMARY KEY, coast text NOT NULL, flagship int);
CREATE TABLE goods (id int PRIMARY KEY, fragile boolean NOT NULL);
CREATE TABLE voyages (id int PRIMARY KEY, code text NOT NULL UNIQUE, port_id int NOT NULL REFERENCES ports, sailed date NOT NULL);
CREATE TABLE crates (voyage_id int NOT NULL REFERENCES voyages, slot int NOT NULL, good_id int NOT NULL REFERENCES goods, kilos int NOT NULL, PRIMARY KEY (voyage_id, slot));
CREATE TABLE readings (sensor int NOT NULL, channel int NOT NULL, level int, PRIMARY KEY (sensor, channel));
CREATE TABLE logs (id int PRIMARY KEY, urgent boolean NOT NULL) PARTITION BY RANGE (id);
CREATE TABLE logs_1 PARTITION OF logs FOR VALUES FROM (1) TO (9001);
CREATE TABLE logs_2 PARTITION OF logs FOR VALUES FROM (9001) TO (99999);
CREATE TABLE notes (log_id int NOT NULL REFERENCES logs, words int NOT NULL);
INSERT INTO ports SELECT i, 'coast ' || i % 4 FROM generate_series(1, 40) i;
INSERT INTO goods SELECT i, i % 9 = 0 FROM generate_series(1, 1500) i;
INSERT INTO voyages SELECT i, 'V' || md5(i::text), pg_temp.zipf(i, 1, 40), date '2020-01-01' + i / 10 FROM generate_series(1, 10003) i;
INSERT INTO crates SELECT v, s, 1 + (pg_temp.u(v * 9 + s, 2) * 1499)::int, 1 + (pg_temp.u(v * 9 + s, 3) * 50)::int + v % 3 * 20
  FROM generate_series(1, 10003) v, generate_series(1, 1 + v % 5) s;
INSERT INTO readings SELECT i / 4, i % 4, nullif(i % 11, 0) FROM generate_series(0, 19999) i;
INSERT INTO logs SELECT i, i % 10 = 0 FROM generate_series(1, 18000) i;
INSERT INTO notes SELECT CASE WHEN i % 3 = 0 THEN 10 * (1 + i % 1800) ELSE 1 + i % 18000 END, i % 30 FROM generate_series(1, 20000) i;
UPDATE ports SET flagship = id * 200;
ALTER TABLE ports ADD FOREIGN KEY (flagship) REFERENCES voyages;
ALTER TABLE crates ALTER slot SET STATISTICS 200;
CREATE INDEX ON crates (good_id);`

func TestSlicesKeepCountsKeysAndOrder(t *testing.T) {
	t.Parallel()
	original := production(t, freight)
	captured := capturetest.Workload(t, original,
		serial+"SELECT count(*) FROM crates c JOIN voyages v ON v.id = c.voyage_id JOIN ports p ON p.id = v.port_id WHERE p.coast = 'coast 1' AND c.kilos > 60",
		serial+"SELECT count(*) FROM voyages v WHERE sailed >= '2022-06-01' AND NOT EXISTS (SELECT FROM crates c WHERE c.voyage_id = v.id AND c.kilos < 30)",
		serial+"SELECT count(*) FROM crates c JOIN goods g ON g.id = c.good_id WHERE g.fragile AND c.kilos < (SELECT avg(kilos) / 2 FROM crates WHERE good_id = g.id)",
		serial+"SELECT voyage_id, count(*) FROM crates WHERE kilos > 70 GROUP BY 1",
		serial+"SELECT port_id, count(*) FROM voyages WHERE sailed < '2020-01-08' GROUP BY 1",
		serial+"SELECT sum(kilos) FROM crates c JOIN voyages v ON v.id = c.voyage_id WHERE v.code = 'V' || md5('4')",
		serial+"SELECT count(*) FROM ports p JOIN voyages v ON v.id = p.flagship WHERE v.sailed < '2021-01-01'",
		serial+"SELECT count(*) FROM readings WHERE level > 7 AND channel = 2",
		serial+"SELECT count(*) FROM notes n JOIN logs l ON l.id = n.log_id WHERE l.urgent AND n.words < 12")
	var parts atomic.Int64
	r := reproduce(t, captured, synth.Options{SliceRows: 50_000, Progress: func(stage string, _, _ int64) {
		if stage == "fitting" {
			parts.Add(1)
		}
	}})
	if tables := int64(len(captured.Catalog.Tables)); parts.Load() < 3*tables {
		t.Errorf("%d tables were fitted in %d parts, so they were not sliced", tables, parts.Load())
	}
	r.compare(t, 1.1)
	r.keepsRules(t)
	for _, o := range r.outcomes {
		if miss := max(o.Low-o.Reached, o.Reached-o.High); o.Status != workload.Met && miss > o.Low/100 {
			t.Errorf("%s: wanted %d, reached %d: %s: %s", o.Status, o.Low, o.Reached, o.Description, o.Reason)
		}
	}
	for query, tolerance := range map[string]float64{
		"SELECT count(*)::float8 FROM crates":                                    0,
		"SELECT count(DISTINCT code)::float8 FROM voyages":                       0,
		"SELECT count(DISTINCT (sensor, channel))::float8 FROM readings":         0,
		"SELECT count(level)::float8 FROM readings":                              2,
		"SELECT avg((port_id = 1)::int)::float8 FROM voyages":                    0.02,
		"SELECT corr(voyage_id, (ctid::text::point)[0]) FROM crates":             0.03,
		"SELECT ln(count(DISTINCT good_id)::float8) FROM crates":                 0.03,
		"SELECT avg((sailed < '2021-03-01')::int)::float8 FROM voyages":          0.01,
		"SELECT count(*)::float8 FROM notes WHERE log_id NOT IN (TABLE log_ids)": 0,
	} {
		query = "WITH log_ids AS (SELECT id FROM logs) " + query
		if want, got := pgtest.Value[float64](t, original, query), pgtest.Value[float64](t, r.url, query); got < want-tolerance || got > want+tolerance {
			t.Errorf("%s: the copy gives %.4f, production %.4f", query, got, want)
		}
	}
}

func TestAScanInTheOrderOfASlicedKeyStaysOnItsPages(t *testing.T) {
	t.Parallel()
	original := production(t, `
CREATE TABLE parcels (id bigint PRIMARY KEY, grams int NOT NULL);
CREATE TABLE stops (parcel_id bigint NOT NULL REFERENCES parcels, late boolean NOT NULL);
INSERT INTO parcels SELECT i, i * 7 % 900 FROM generate_series(1, 150000) i;
INSERT INTO stops SELECT 1 + i / 2, i % 7 = 0 FROM generate_series(0, 299999) i;
CREATE INDEX ON stops (parcel_id);`)
	captured := capturetest.Workload(t, original,
		serial+"SELECT count(*) FROM parcels p JOIN stops s ON s.parcel_id = p.id WHERE p.grams < 300 AND s.late",
		serial+"SELECT count(*) FROM parcels p JOIN stops s ON s.parcel_id = p.id WHERE p.id BETWEEN 70000 AND 70800 AND p.grams < 450 AND s.late",
		serial+"SELECT count(*) FROM stops s WHERE NOT late AND parcel_id IN (SELECT id FROM parcels WHERE id > 91000 AND id < 91700 AND grams > 600)",
		serial+"SELECT count(*) FROM parcels p WHERE grams > 100 AND EXISTS (SELECT FROM stops WHERE parcel_id = p.id AND parcel_id BETWEEN 30100 AND 30900 AND late)")
	r := reproduce(t, captured, synth.Options{SliceRows: 250_000})
	r.compare(t, 1.1)
	// Each bucket of the key's histogram has whole stripes of some slices, a few values of others, and none of the rest.
	if spread := pgtest.Value[float64](t, r.url, `SELECT stddev(stops)::float8 FROM (SELECT count(parcel_id) stops
		FROM parcels LEFT JOIN stops ON parcel_id = id GROUP BY id / 200) stretches`); spread > 60 {
		t.Errorf("the stops of 200 neighbouring parcels, which are 400 in production, deviate by %.0f", spread)
	}
	for table, key := range map[string]string{"parcels": "id", "stops": "parcel_id"} {
		query := fmt.Sprintf(`SELECT count(*) FILTER (WHERE page <> former) FROM (SELECT page, lag(page) OVER (ORDER BY %[2]s, ctid) former
			FROM (SELECT ctid, %[2]s, (ctid::text::point)[0] page FROM %[1]s WHERE %[2]s BETWEEN 10000 AND 130000) placed) steps`, table, key)
		if want, got := pgtest.Value[int64](t, original, query), pgtest.Value[int64](t, r.url, query); got > 2*want {
			t.Errorf("a scan of %s changes page %d times, and production's %d", table, got, want)
		}
	}
}

func TestCountsThatSlicesCannotSumAreNotCalledMet(t *testing.T) {
	t.Parallel()
	captured := capturetest.Workload(t, production(t, parcels),
		serial+"SELECT count(*) FROM parcels a JOIN parcels b ON a.label = b.label WHERE a.late AND b.note = 'N3'",
		serial+"SELECT count(*) FROM parcels WHERE late AND depot * 5000 > (SELECT count(*) FROM parcels)")
	r := reproduce(t, captured, synth.Options{SliceRows: 5000})
	for query, reason := range map[string]string{"q1": "a larger --slice-rows fits it", "q2": "an estimate of its subquery"} {
		if !slices.ContainsFunc(r.with(workload.NotModelled), func(o workload.Outcome) bool { return o.Queries[0] == query && strings.Contains(o.Reason, reason) }) {
			t.Errorf("no count of %s is left out because of %q: %+v", query, reason, r.outcomes)
		}
	}
	// The estimate is good enough here: all 500 late parcels are in depot 3.
	if got := r.count(t, "late AND depot > 2"); got != 500 {
		t.Errorf("%d parcels pass the comparison with the total, want 500", got)
	}
}

func TestSlicedCasesKeepTheirRulesAndCounts(t *testing.T) {
	for _, name := range []string{"keys", "groups", "order"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			replica := reproduce(t, readCase(t, name).capture(t), synth.Options{SliceRows: 16_000})
			replica.keepsRules(t)
			replica.compare(t, 2)
		})
	}
}
