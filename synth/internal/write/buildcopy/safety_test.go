package buildcopy_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/write/copytest"
)

const footprint = `SELECT concat_ws(' ', (SELECT count(*) FROM pg_class), (SELECT count(*) FROM pg_namespace), (SELECT count(*) FROM pg_extension),
	(SELECT count(*) FROM pg_roles), (SELECT count(*) FROM pg_db_role_setting))`

func TestRefusalsLeaveTheTargetUntouched(t *testing.T) {
	original := production(t, `CREATE TABLE t (n int, s text)`)
	refused := func(url string, change func(*workload.Workload), parts ...string) {
		t.Helper()
		job, _ := copytest.Job(t, original, capturetest.Workload(t, original))
		change(job.Workload)
		before := pgtest.Value[string](t, url, footprint)
		_, err := buildAt(t, job, url)
		wantError(t, err, parts...)
		if after := pgtest.Value[string](t, url, footprint); after != before {
			t.Errorf("the target changed from %s to %s", before, after)
		}
	}
	asIs, empty := func(*workload.Workload) {}, pgtest.Database(t)
	refused(original, asIs, "not empty", "public.t")
	refused(mirror(t, original, capturetest.Workload(t, original)), asIs, "finished copy")

	pgtest.Exec(t, empty, `CREATE ROLE humble LOGIN CREATEDB`, `CREATE DATABASE latin TEMPLATE template0 ENCODING LATIN1 LOCALE 'C'`)
	refused(strings.Replace(empty, "postgres@", "humble@", 1), asIs, "humble is not a superuser")
	refused(pgtest.Shared(t).URL("latin"), asIs, "the encoding UTF8")
	refused(empty, func(w *workload.Workload) {
		w.Catalog.Tables[0].Name = catalog.Name{Schema: "pg_catalog", Name: "pg_authid"}
	}, "reserved")
	refused(empty, func(w *workload.Workload) {
		c := w.Catalog
		c.Extensions = []catalog.Extension{{Name: "absent", Schema: "public"}, {Name: "pageinspect", Schema: "public"}}
		c.Types = append(c.Types, catalog.Type{Name: catalog.Name{Schema: "pg_catalog", Name: "int512"}})
		c.Tables[0].Columns[1].Collation = catalog.Name{Schema: "pg_catalog", Name: "xx_XX"}
		c.Objects = []catalog.Object{{Kind: catalog.CollationObject, Name: catalog.Name{Schema: "public", Name: "own"}, DDL: `CREATE COLLATION public.own (locale = 'yy_YY')`}}
		w.Queries = []*workload.Query{{SQL: `SELECT s FROM t ORDER BY s COLLATE "zz_ZZ", s COLLATE pg_catalog."C"`}}
	}, "extension absent", "--allow-extension pageinspect", "type int512", "collation xx_XX", "collation zz_ZZ", "yy_YY")
}

// As packages set it up: the socket admits by system user, and loopback by password.
func TestOwnerLogsInWhereTheSocketAdmitsOnlyPeers(t *testing.T) {
	original := production(t, `CREATE TABLE t (n int)`)
	job, _ := copytest.Job(t, original, capturetest.Workload(t, original))
	server := pgtest.Start(t, pgtest.Options{HBA: "local all postgres trust\nlocal all all peer\nhost all postgres 127.0.0.1/32 trust\n" +
		"host open all 127.0.0.1/32 md5\nhost all all 127.0.0.1/32 reject"})
	pgtest.Exec(t, server.URL("postgres"), `CREATE DATABASE open`, `CREATE DATABASE closed`)
	socket := func(database string) string {
		return fmt.Sprintf("host=%s port=%d user=postgres dbname=%s", server.SocketDir(), server.Port(), database)
	}
	before := pgtest.Value[string](t, socket("closed"), footprint)
	_, err := buildAt(t, job, socket("closed"))
	wantError(t, err, "nothing was written", "pg_hba.conf")
	if after := pgtest.Value[string](t, socket("closed"), footprint); after != before {
		t.Errorf("the target changed from %s to %s", before, after)
	}
	_, err = buildAt(t, job, socket("open"))
	must(t, err)
	open(t, replay.Location{URL: socket("open")})
}

func TestOtherVersionAndLocaleAreWarnings(t *testing.T) {
	original := production(t, `CREATE TABLE t (n int)`)
	job, _ := copytest.Job(t, original, capturetest.Workload(t, original))
	c := job.Workload.Catalog
	c.ServerVersion, c.Database.Collate, c.Settings["enable_teleport"] = 120000, "sv_SE.UTF-8", "on"
	_, record := build(t, job)
	wantWarning(t, record, "production runs PostgreSQL 12", "sv_SE", "enable_teleport")
}

// The server asks for passwords, and the function refuses to work for a session that is, or can become, a superuser.
func TestCapturedCodeNeverRunsAsSuperuser(t *testing.T) {
	const guard = `CREATE FUNCTION public.guard(n int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
		BEGIN PERFORM set_config('session_authorization', 'postgres', true); EXCEPTION WHEN insufficient_privilege THEN NULL; END;
		BEGIN PERFORM set_config('role', 'postgres', true); EXCEPTION WHEN insufficient_privilege THEN NULL; END;
		RAISE LOG 'guard ran as %', CASE WHEN has_table_privilege('pg_catalog.pg_authid', 'SELECT') THEN 'a superuser' ELSE 'a plain role' END;
		RETURN n; END $$`
	original := production(t, `
		CREATE FUNCTION guard(n int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN n; END';
		CREATE FUNCTION native(oid) RETURNS int LANGUAGE internal STRICT AS 'int4abs'; -- no built-in function is its twin
		CREATE DOMAIN guarded AS int CHECK (guard(VALUE) > 0);
		CREATE TABLE t (a guarded CHECK (guard(a) > 0), b int GENERATED ALWAYS AS (guard(a)) STORED, c guarded[]);
		CREATE INDEX ON t (guard(a)); CREATE VIEW v AS SELECT native(a::int::oid) FROM t;
		INSERT INTO t (a, c) SELECT g, ARRAY[1 + g % 3] FROM generate_series(1, 3000) g; DELETE FROM t WHERE a > 5 AND a < 3000`, `VACUUM ANALYZE`)
	w := capturetest.Workload(t, original, `SELECT guard(a) FROM t`)
	for i, object := range w.Catalog.Objects {
		if object.Name.Name == "guard" {
			w.Catalog.Objects[i].DDL = guard
		}
	}
	w.Catalog.Extensions = []catalog.Extension{{Name: "dblink", Schema: "public"}}
	for name, value := range map[string]string{"session_preload_libraries": "absent", "role": "postgres", "auto_explain.log_analyze": "on"} {
		w.Catalog.Settings[name], w.Queries[0].Session.Settings = value, map[string]string{"role": "postgres"}
	}
	server := pgtest.Start(t, pgtest.Options{HBA: "host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 md5", Settings: map[string]string{"log_statement": "all"}})
	url := server.Database(t)
	job, _ := copytest.Job(t, original, w)
	record, err := buildAt(t, job, url)
	must(t, err)
	wantWarning(t, record, "function public.native is left out", "view public.v is left out", "dblink is left out")

	pgtest.Exec(t, url, `UPDATE pg_class SET reltuples = 1 WHERE relname = 't'`)
	replica := open(t, replay.Location{URL: url})
	must(t, replica.Try(t.Context(), []string{`CREATE INDEX ON t (guard(b))`}, func() error {
		_, err := replica.Explain(t.Context(), w.Queries[0], replay.Options{Analyze: true})
		return err
	}))
	log := server.Log(t)
	if strings.Contains(log, "guard ran as a superuser") || !strings.Contains(log, "guard ran as a plain role") {
		t.Errorf("the function ran %d times as a superuser and %d times as a plain role",
			strings.Count(log, "guard ran as a superuser"), strings.Count(log, "guard ran as a plain role"))
	}
	if strings.Contains(log, pgtest.Value[string](t, url, `SELECT password FROM pgrepro.copy_login`)) {
		t.Error("the owner's password is in the server's log")
	}
	settings := pgtest.Value[string](t, url, `SELECT setconfig::text FROM pg_db_role_setting`)
	if strings.Contains(settings, "preload") || strings.Contains(settings, "role=") || strings.Contains(settings, "auto_explain") {
		t.Errorf("the database has the settings %s", settings)
	}
}

func TestOffendingRowsDoNotEndTheBuild(t *testing.T) {
	original := production(t, `
		CREATE EXTENSION btree_gist; CREATE EXTENSION citext;
		CREATE TABLE parents (id int PRIMARY KEY, code int UNIQUE, n int CHECK (n > 0));
		CREATE TABLE children (id int PRIMARY KEY, parent int NOT NULL REFERENCES parents, n int CHECK (n > 0), name citext UNIQUE);
		CREATE TABLE stays (room int, nights int4range, EXCLUDE USING gist (room WITH =, nights WITH &&));
		CREATE TABLE parts (n int) PARTITION BY RANGE (n); CREATE TABLE low PARTITION OF parts FOR VALUES FROM (0) TO (10);
		CREATE TABLE texts (s text); CREATE INDEX numeric_texts ON texts ((s::int))`)
	job, rows := copytest.Job(t, original, capturetest.Workload(t, original))
	for table, text := range map[string]string{
		"parents":  "1 1 1|1 2 1|2 3 1|3 3 -1",
		"children": `1 1 1 a|1 2 1 b|2 \N 1 c|3 1 -1 d|4 1 x e|5 3 1 A|6 3 1 \N|7 3 1 \N`,
		"stays":    "1 [1,5)|1 [4,6)|2 [4,6)",
		"low":      "1|11|2",
		"texts":    "1|one",
	} {
		for line := range strings.SplitSeq(text, "|") {
			rows[table].Lines = append(rows[table].Lines, bytes.ReplaceAll([]byte(line+"\n"), []byte(" "), []byte("\t")))
		}
	}
	url, record := build(t, job)
	wantWarning(t, record, "conflicted in parents_pkey", "conflict in public.parents_code_key", "parents_n_check, which is marked NOT VALID",
		"refused 2 made-up rows of public.children", "broke the constraint children_n_check", "conflicted in children_name_key",
		"conflicted in stays_room_nights_excl", "refused 1 made-up rows of public.low", "numeric_texts cannot be built")
	got := pgtest.Value[string](t, url, `SELECT concat_ws(' ', ARRAY(SELECT id FROM parents ORDER BY 1), ARRAY(SELECT id FROM children ORDER BY 1),
		ARRAY(SELECT room FROM stays ORDER BY 1), ARRAY(TABLE parts), ARRAY(TABLE texts), ARRAY(SELECT conname FROM pg_constraint WHERE NOT convalidated))`)
	if want := "{1,2,3} {1,6,7} {1,2} {1,2} {1,one} {parents_n_check}"; got != want {
		t.Errorf("the copy holds %s, want %s", got, want)
	}
	if loaded := record.Loaded[`"public"."children"`]; loaded != 3 {
		t.Errorf("the record counts %d children", loaded)
	}
	_, err := pgtest.Connect(t, url).Exec(t.Context(), `INSERT INTO children VALUES (9, 1, -1)`)
	wantError(t, err, "check constraint")
}

// stalled is a table whose generation ends the build, once the table before it is finished.
type stalled struct {
	dataset.Table
	stop func()
}

func (s stalled) Append(dst []byte, from, to int64) ([]byte, error) {
	s.stop()
	return s.Table.Append(dst, from, to)
}

func TestInterruptedBuildResumes(t *testing.T) {
	original := production(t, `CREATE TABLE first (id int PRIMARY KEY); CREATE TABLE second (id int PRIMARY KEY REFERENCES first) WITH (fillfactor = 50);
		INSERT INTO first SELECT generate_series(1, 20000); INSERT INTO second TABLE first; CREATE MATERIALIZED VIEW third AS TABLE second`, `VACUUM ANALYZE`)
	w := capturetest.Workload(t, original, `SELECT * FROM first JOIN second USING (id)`)
	url := pgtest.Database(t)
	job, rows := copytest.Job(t, original, w)
	interrupted := *job
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	interrupted.Invent = func(_ context.Context, _ *pgx.Conn, ready func(dataset.Table) error) ([]workload.Outcome, error) {
		err := ready(rows["first"])
		for watcher, finished := pgtest.Connect(t, url), false; err == nil && !finished; {
			err = watcher.QueryRow(ctx, `SELECT EXISTS (TABLE pgrepro.copy_table) FROM pg_sleep(0.05)`).Scan(&finished)
		}
		return nil, errors.Join(err, ready(stalled{rows["second"], sync.OnceFunc(cancel)}), ready(stalled{rows["third"], func() { <-ctx.Done() }}))
	}
	if _, err := buildUntil(ctx, t, &interrupted, url); err == nil {
		t.Fatal("the build was not interrupted")
	}
	if _, err := replay.Open(t.Context(), replay.Location{URL: url}, nil); !errors.Is(err, replay.ErrHalfBuilt) {
		t.Errorf("opening the half-built copy: %v", err)
	}
	other := *job
	other.Seed++
	_, err := buildAt(t, &other, url)
	wantError(t, err, "half-built", "seed")

	const file = `SELECT pg_relation_filepath('first')`
	before := pgtest.Value[string](t, url, file)
	_, err = buildAt(t, job, url)
	must(t, err)
	if pgtest.Value[string](t, url, file) != before {
		t.Error("the finished table was loaded again")
	}
	copytest.Same(t, original, url, copytest.Definitions, copytest.Lengths, `SELECT reloptions[1] FROM pg_class WHERE relname = 'second'`)
	reproduces(t, open(t, replay.Location{URL: url}), w)
}
