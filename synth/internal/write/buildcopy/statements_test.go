package buildcopy_test

import (
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/synth/internal/write/copytest"
)

const skewed = `
	CREATE SCHEMA app;
	CREATE TABLE app.t AS SELECT g AS id, CASE WHEN g % 100 = 0 THEN g ELSE 0 END AS tenant, 'it''s \' AS note FROM generate_series(1, 10000) g;
	ALTER TABLE app.t ADD PRIMARY KEY (id); CREATE INDEX ON app.t (tenant)`

func TestParametersAndSettings(t *testing.T) {
	original := production(t, skewed, `VACUUM ANALYZE`)
	const path, prepare = `SET search_path = app; `, `PREPARE p (int, text) AS SELECT * FROM t WHERE tenant = $1 AND note = $2; EXECUTE p (0, 'it''s \')`
	w := capturetest.Workload(t, original,
		path+prepare,
		path+`SET plan_cache_mode = force_generic_plan; `+prepare,
		path+`SET work_mem = '64kB'; SET enable_indexscan = off; SELECT * FROM t ORDER BY id`,
		path+`SELECT * FROM t ORDER BY id`)
	if copytest.Outline(t, w.Queries[0].Plan) == copytest.Outline(t, w.Queries[1].Plan) {
		t.Fatal("the generic plan should differ from the custom one")
	}
	url := mirror(t, original, w)
	reproduces(t, open(t, replay.Location{URL: url}), w)
	// What all the queries share is on the database, and what only one has is not.
	if got := pgtest.Value[string](t, url, `SELECT current_setting('search_path') || ' ' || current_setting('work_mem')`); got != "app 4MB" {
		t.Errorf("plain psql has %q", got)
	}
}

func TestWritesLeaveTheCopyAsItWas(t *testing.T) {
	original := production(t, skewed, `VACUUM ANALYZE`)
	for _, sql := range []string{
		`UPDATE app.t SET id = -id WHERE tenant = 0`,
		`DELETE FROM app.t WHERE id < 500`,
		`WITH moved AS (INSERT INTO app.t SELECT id + 10000, tenant FROM app.t RETURNING id) SELECT count(*) FROM moved`,
	} {
		// Capturing a write lengthens the original too, so each starts from a fresh one.
		pgtest.Exec(t, original, `VACUUM FULL app.t`, `VACUUM ANALYZE app.t`)
		w := capturetest.Workload(t, original, sql)
		url := mirror(t, original, w)
		const state = `SELECT md5(string_agg(t::text, '')) || pg_relation_size('app.t') || pg_indexes_size('app.t') / 8192 / 10 FROM app.t`
		before := pgtest.Value[string](t, url, state)
		replica := open(t, replay.Location{URL: url})
		reproduces(t, replica, w)
		reproduces(t, replica, w)
		if after := pgtest.Value[string](t, url, state); after != before {
			t.Errorf("%s changed the copy: %s, then %s", sql, before, after)
		}
	}
}

func TestClockStandsStill(t *testing.T) {
	original := production(t, `
		CREATE TABLE t (at timestamptz CHECK (at < now() + interval '1 year'), seen timestamptz DEFAULT now()) PARTITION BY RANGE (at);
		CREATE TABLE old PARTITION OF t FOR VALUES FROM (MINVALUE) TO ('2020-01-01'); CREATE TABLE new PARTITION OF t DEFAULT;
		INSERT INTO t SELECT date_trunc('day', now()) - g * interval '1 day' FROM generate_series(1, 100) g;
		CREATE VIEW recent AS SELECT * FROM t WHERE at > CURRENT_DATE - 10;
		CREATE FUNCTION cutoff() RETURNS timestamptz STABLE LANGUAGE plpgsql AS $$ BEGIN RETURN date_trunc('day', pg_catalog.now()) - interval '20 days'; END $$`,
		`VACUUM ANALYZE`)
	w := capturetest.Workload(t, original,
		`SELECT * FROM t WHERE at > now() - interval '5 days'`,
		`SELECT * FROM recent`,
		`SELECT * FROM t WHERE at > cutoff()`,
		`SELECT CURRENT_DATE, LOCALTIME(0) AS current_time FROM t WHERE at > CURRENT_TIMESTAMP(3) - interval '7 days' AND at < LOCALTIMESTAMP`)
	reproduces(t, open(t, replay.Location{URL: mirror(t, original, w)}), w)

	// The same capture, made 40 days ago over rows that are 40 days older.
	pgtest.Exec(t, original, `UPDATE t SET at = at - interval '960 hours'`)
	for _, query := range w.Queries {
		query.CapturedAt = query.CapturedAt.Add(-960 * time.Hour)
	}
	job, _ := copytest.Job(t, original, w)
	url, _ := build(t, job)
	copytest.Same(t, original, url, copytest.Definitions)
	replica := open(t, replay.Location{URL: url})
	for i, query := range w.Queries {
		want := parse(t, query.Plan).Rows.Mean
		text, err := replica.Explain(t.Context(), query, replay.Options{Analyze: true})
		must(t, err)
		if got := parse(t, text).Rows.Mean; got != want || want == 0 {
			t.Errorf("%s: %.0f rows, want %.0f", query.SQL, got, want)
		}
		if i < 3 { // psql sends CURRENT_TIMESTAMP as it is
			if got := parse(t, explain(t, url, "ANALYZE, ", query.SQL)).Rows.Mean; got != want {
				t.Errorf("%s in plain psql: %.0f rows, want %.0f", query.SQL, got, want)
			}
		}
	}
	// Each query has its own time, inside views too.
	earlier := *w.Queries[1]
	earlier.CapturedAt = earlier.CapturedAt.Add(-48 * time.Hour)
	text, err := replica.Explain(t.Context(), &earlier, replay.Options{Analyze: true})
	must(t, err)
	if got := parse(t, text).Rows.Mean; got != 11 {
		t.Errorf("two days earlier the view has %.0f rows", got)
	}
}

func TestRowSecurity(t *testing.T) {
	original := production(t, `
		CREATE ROLE staff; CREATE ROLE ann IN ROLE staff; CREATE ROLE keeper;
		CREATE TABLE notes AS SELECT g AS id, g % 10 AS tenant, (ARRAY['ann', 'bob'])[1 + g / 10 % 2]::name AS author, 'n' || g AS body FROM generate_series(1, 2000) g;
		ALTER TABLE notes ENABLE ROW LEVEL SECURITY, OWNER TO keeper; GRANT SELECT ON notes TO staff;
		CREATE POLICY tenant ON notes TO staff USING (tenant = current_setting('app.tenant')::int)`, `VACUUM ANALYZE`)
	const query = `SELECT * FROM notes WHERE body LIKE 'n1%'`
	w := capturetest.Workload(t, original, `SET ROLE ann; SET app.tenant = 3; `+query, `SET ROLE keeper; `+query, query)
	url := mirror(t, original, w)
	reproduces(t, open(t, replay.Location{URL: url}), w)
	if rows := pgtest.Value[int](t, url+"?role=ann&app.tenant=3", `SELECT count(*) FROM notes`); rows != 200 {
		t.Errorf("the server's own role ann sees %d rows", rows)
	}

	pgtest.Exec(t, original, `CREATE POLICY own ON notes AS RESTRICTIVE USING (author = CURRENT_USER)`)
	w = capturetest.Workload(t, original, `SET ROLE ann; SET app.tenant = 3; TABLE notes`)
	text, err := open(t, replay.Location{URL: mirror(t, original, w)}).Explain(t.Context(), w.Queries[0], replay.Options{Analyze: true})
	must(t, err)
	if rows := parse(t, text).Rows.Mean; rows != 100 {
		t.Errorf("ann's stand-in sees %.0f of her rows", rows)
	}
}
