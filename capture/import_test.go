package capture_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func write(t *testing.T, path string, content []byte) string {
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func gzipped(content []byte) []byte {
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	must(writer.Write(content))
	must(0, writer.Close())
	return packed.Bytes()
}

func forWindows(content []byte) []byte {
	return must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(bytes.ReplaceAll(content, []byte("\n"), []byte("\r\n"))))
}

func (p *production) importFiles(job capture.Import) (*memory, capture.Imported, error) {
	var sink memory
	found, err := job.Capture(p.t.Context(), p.options.Options, &sink)
	return &sink, found, err
}

// imitation is SQL that holds what looks like a record and a plan.
const imitation = `SELECT 'LOG:  duration: 9.000 ms  plan:
Query Text: SELECT 1
Seq Scan on items  (cost=0.00..1.00 rows=1 width=4) (actual time=0.1..0.2 rows=7 loops=1)
"', name FROM items WHERE id < 3`

func TestImportFromARealServersLogs(t *testing.T) {
	t.Parallel()
	formats := []string{"log", "csv"}
	destinations := "stderr,csvlog"
	if pgtest.Major(t) >= 15 {
		formats, destinations = append(formats, "json"), destinations+",jsonlog"
	}
	server := pgtest.Start(t, pgtest.Options{Settings: map[string]string{
		"logging_collector": "on", "log_destination": destinations, "log_filename": "server.log", "log_timezone": "Europe/Berlin",
		"log_line_prefix": "%m [%p] %q%a: %u@%d ", "log_statement": "all", "shared_preload_libraries": "auto_explain",
		"auto_explain.log_analyze": "on", "auto_explain.log_settings": "on", "auto_explain.log_nested_statements": "on",
	}})
	p := newProductionAt(t, server.Database(t), `CREATE SCHEMA other; CREATE TABLE other.items AS SELECT 1 AS id;
		CREATE FUNCTION inside(wanted int) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT id FROM items WHERE kind = wanted); END'`)
	pgtest.Exec(t, p.admin, "ALTER ROLE "+p.app+" SET auto_explain.log_min_duration = 0")
	began := time.Now()
	for _, format := range []string{"text", "json"} {
		pgtest.Exec(t, p.admin, "ALTER ROLE "+p.app+" SET auto_explain.log_format = "+format)
		conn := pgtest.Connect(t, as(p.admin, p.app))
		table := "FROM items AS " + format + "_plan" // an alias that one format's queries share
		run := func(sql string, args ...any) { must(conn.Exec(t.Context(), sql, args...)) }
		run("SELECT " + format + "_plan.id " + table + " WHERE id < 10")
		run("SELECT " + format + "_plan.id " + table + " WHERE id < 10 AND true")
		run("SELECT "+format+"_plan.kind "+table+" WHERE name = $1 AND id > $2 ORDER BY kind", "it's", 7)
		run("SET plan_cache_mode = force_generic_plan")
		run("SELECT "+format+"_plan.name "+table+" WHERE kind = $1", 3)
		run("SET work_mem = '2MB'; UPDATE items SET name = '" + format + "' WHERE id = 1; SELECT count(*) AS in_" + format + " FROM other.items")
		run(imitation)
		run("SELECT inside(4)")
	}
	pgtest.Exec(t, as(p.admin, p.app), "SELECT 'the end'")
	logs := filepath.Join(server.DataDir(), "log")
	for _, format := range formats {
		eventually(t, "the log", func() bool {
			content, _ := os.ReadFile(filepath.Join(logs, "server."+format))
			return bytes.Contains(content, []byte("statement: SELECT 'the end'"))
		})
	}

	const records, nested = 2*9 + 1, 2
	dir := t.TempDir()
	stderr := must(os.ReadFile(filepath.Join(logs, "server.log")))
	paths := []string{logs, write(t, filepath.Join(dir, "old.gz"), gzipped(stderr)), write(t, filepath.Join(dir, "windows.log"), forWindows(stderr))}
	for _, format := range formats[1:] {
		paths = append(paths, filepath.Join(logs, "server."+format))
	}
	for _, path := range paths {
		sink, found, err := p.importFiles(capture.Import{Paths: []string{path}})
		if err != nil {
			t.Fatal(err)
		}
		equal(t, path, fmt.Sprint(found.Records, found.Skipped, sink.allCalls()), fmt.Sprint(records, nested, records-nested))
		for _, format := range []string{"text", "json"} {
			checkImported(t, sink, format, p, began)
		}
		equal(t, "an imitation", sink.with(t, "Query Text").SQL, imitation)
		equal(t, "an imitation's rows", sink.with(t, "Query Text").root(t).Rows.Mean, "2")
		equal(t, "a write", sink.with(t, "UPDATE").Writes, "true")
	}

	_, found, _ := p.importFiles(capture.Import{Paths: []string{logs}, Threshold: time.Hour})
	equal(t, "above the threshold", found.Records, "0")
	cut := gzipped(stderr)
	sink, _, err := p.importFiles(capture.Import{Paths: []string{"missing.log", write(t, filepath.Join(dir, "cut.gz"), cut[:len(cut)-4])}})
	wantError(t, err, "missing.log", "cut.gz: unexpected EOF")
	equal(t, "calls before the damage", sink.allCalls(), fmt.Sprint(records-nested))
	_, _, err = p.importFiles(capture.Import{Paths: []string{write(t, filepath.Join(dir, "quiet.log"), []byte("2025-01-01 00:00:00.000 UTC [1] LOG:  ready\n"))}})
	wantError(t, err, "found no plans", "log_level")
}

func checkImported(t *testing.T, sink *memory, format string, p *production, began time.Time) {
	t.Helper()
	bound := sink.with(t, format+"_plan.kind")
	bound.want(t, workload.FromLog, "")
	equal(t, "session", fmt.Sprintln(bound.Session.User, bound.Session.Database, bound.scan(t).Schema), p.app+" "+databaseOf(p.admin)+" public\n")
	equal(t, "a custom plan's values", fmt.Sprint(bound.params(), bound.Generic), "[text=it's; integer=7;] false")
	if bound.CapturedAt.Before(began.Add(-time.Second)) || bound.CapturedAt.After(bound.catalog.TakenAt) || len(bound.Caveats) > 0 {
		t.Errorf("captured at %s, with %q", bound.CapturedAt, bound.Caveats)
	}
	want := "[integer=?;] true"
	if pgtest.Major(t) >= 16 {
		want = "[integer=3;] true"
	}
	generic := sink.with(t, format+"_plan.name")
	equal(t, "a generic plan's values", fmt.Sprint(generic.params(), generic.Generic), want)
	second := sink.with(t, "other.items")
	equal(t, "one of several", fmt.Sprintln(second.scan(t).Schema, second.Session.Settings["work_mem"], second.Writes), "other 2MB false\n")
}

func TestImportSavedPlans(t *testing.T) {
	t.Parallel()
	p := newProduction(t)
	p.options.Upstream = as(p.admin, p.reader)
	const sql = "SELECT *\nFROM items WHERE id < 4"
	for name, arguments := range map[string][]string{
		"aligned": {"-c", "EXPLAIN ANALYZE " + sql}, "bare": {"-At", "-c", "EXPLAIN ANALYZE " + sql},
		"json": {"-c", "EXPLAIN (ANALYZE, FORMAT JSON) " + sql}, "bare json": {"-At", "-c", "EXPLAIN (ANALYZE, FORMAT JSON) " + sql},
		"boxed":  {"-P", "border=2", "-P", "linestyle=unicode", "-c", "EXPLAIN (ANALYZE, FORMAT JSON) " + sql},
		"echoed": {"-e", "-c", "SET work_mem = '1MB';", "-c", "EXPLAIN (ANALYZE, VERBOSE, BUFFERS) " + sql + ";"},
	} {
		printed := must(exec.Command("psql", append([]string{"-X", p.admin}, arguments...)...).Output())
		job := capture.Import{Paths: []string{write(t, filepath.Join(t.TempDir(), "slow.plan"), forWindows(printed))}}
		if name != "echoed" {
			_, _, err := p.importFiles(job)
			wantError(t, err, "slow.plan", "--sql")
			job.SQL = sql + ";"
		}
		sink, _, err := p.importFiles(job)
		if err != nil {
			t.Fatalf("%s: %v\n%s", name, err, printed)
		}
		got := sink.only(t)
		equal(t, name, fmt.Sprintln(got.Name, got.SQL, got.Source, got.root(t).Rows.Mean, got.tables(), got.Worst > 0), "slow "+sql+" log 3 [items] true\n")
	}

	pasted := "app=> EXPLAIN SELECT *\napp-> FROM %s;\n   QUERY PLAN\n------\n Seq Scan on %[1]s  (cost=0.00..1.00 rows=1 width=4)\n(1 row)\n\napp=> "
	sink, _, err := p.importFiles(capture.Import{Paths: []string{"-"}, Stdin: strings.NewReader(fmt.Sprintf(pasted, "items"))})
	if err != nil {
		t.Fatal(err)
	}
	sink.only(t).want(t, workload.FromEstimate, "no row counts")
	_, _, err = p.importFiles(capture.Import{Paths: []string{"-"}, Stdin: strings.NewReader(fmt.Sprintf(pasted, "elsewhere"))})
	wantError(t, err, "none of the plans could be used")
}

func TestImportFollowsTheServersRotation(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t, pgtest.Options{Settings: map[string]string{
		"logging_collector": "on", "log_filename": "server.log", "shared_preload_libraries": "auto_explain", "auto_explain.log_analyze": "on",
	}})
	p := newProductionAt(t, server.Database(t))
	// Capture's own statements are logged too, and must not feed it.
	pgtest.Exec(t, p.admin, "ALTER ROLE "+p.app+" SET auto_explain.log_min_duration = 0", "ALTER ROLE "+p.reader+" SET auto_explain.log_min_duration = 0")
	p.options.Upstream = as(p.admin, p.reader)
	log := filepath.Join(server.DataDir(), "log", "server.log")

	var sink memory
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() {
		_, err := capture.Import{Paths: []string{log}, Follow: true}.Capture(ctx, p.options.Options, &sink)
		ended <- err
	}()
	conn := pgtest.Connect(t, as(p.admin, p.app))
	calls := int64(0)
	burst := func() {
		for range 5 {
			calls++
			must(conn.Exec(t.Context(), fmt.Sprintf("SELECT * FROM items WHERE id = %d", calls)))
		}
	}
	for round := range 3 {
		burst()
		eventually(t, "the records", func() bool { return sink.allCalls() >= calls })
		must(0, os.Rename(log, fmt.Sprintf("%s.%d", log, round)))
		burst() // into the renamed file
		pgtest.Exec(t, p.admin, "SELECT pg_rotate_logfile()")
		eventually(t, "a new log", func() bool { _, err := os.Stat(log); return err == nil })
	}
	eventually(t, "the last records", func() bool { return sink.allCalls() >= calls })
	stop()
	if err := <-ended; err != nil {
		t.Fatal(err)
	}
	equal(t, "calls and queries", fmt.Sprint(sink.allCalls(), len(sink.calls)), "30 1")
}
