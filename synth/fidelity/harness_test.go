package fidelity

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/synth"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

var quiet = slog.New(slog.DiscardHandler)

// helpers gives a set-up script u(i, salt), uniform in [0, 1), and zipf(i, salt, n), skewed in 1..n.
const helpers = `
CREATE FUNCTION pg_temp.u(i bigint, salt int) RETURNS float8 LANGUAGE sql IMMUTABLE
  AS 'SELECT (hashint8extended(i, salt) & 1073741823) / 1073741824::float8';
CREATE FUNCTION pg_temp.zipf(i bigint, salt int, n int) RETURNS int LANGUAGE sql IMMUTABLE
  AS 'SELECT floor(power(n + 1, pg_temp.u(i, salt)))::int';`

// wholeSamples makes ANALYZE read up to 300,000 rows of each new table, so that a case has the same statistics in every run.
// The sample is as large as any column asks for, so an empty index asks, and the table's own columns keep their targets.
const wholeSamples = `
CREATE FUNCTION pg_temp.sample_whole() RETURNS event_trigger LANGUAGE plpgsql AS $$
DECLARE made record;
BEGIN
  FOR made IN SELECT DISTINCT c.oid, c.relnamespace FROM pg_event_trigger_ddl_commands() JOIN pg_class c ON c.oid = objid AND c.relkind = 'r' LOOP
    EXECUTE format('CREATE INDEX IF NOT EXISTS sample_whole_%s ON %s ((true)) WHERE false', made.oid, made.oid::regclass);
    EXECUTE format('ALTER INDEX %s.sample_whole_%s ALTER 1 SET STATISTICS 1000', made.relnamespace::regnamespace, made.oid);
  END LOOP;
END $$;
CREATE EVENT TRIGGER sample_whole ON ddl_command_end WHEN TAG IN ('CREATE TABLE', 'CREATE TABLE AS') EXECUTE FUNCTION pg_temp.sample_whole();`

// endWholeSamples removes what wholeSamples added.
const endWholeSamples = `
RESET ROLE;
DROP EVENT TRIGGER sample_whole;
DO $$ DECLARE added regclass; BEGIN
  FOR added IN SELECT oid FROM pg_class WHERE relname LIKE 'sample_whole%' LOOP EXECUTE 'DROP INDEX ' || added; END LOOP;
END $$;`

// production makes a database from a script, and vacuums and analyses it.
func production(t *testing.T, script string) string {
	t.Helper()
	url := pgtest.Database(t)
	pgtest.Exec(t, url, helpers, script, "VACUUM ANALYZE")
	return url
}

// reproduction is a finished copy.
type reproduction struct {
	url      string
	workload *workload.Workload
	outcomes []workload.Outcome
	log      string
	// steps is the search's effort, which does not depend on the machine.
	steps int64
}

// stepCounter is a log that adds up the effort of each table's search.
type stepCounter struct {
	slog.Handler
	steps *atomic.Int64
}

func (stepCounter) Enabled(context.Context, slog.Level) bool { return true }

func (c stepCounter) Handle(ctx context.Context, record slog.Record) error {
	record.Attrs(func(attr slog.Attr) bool {
		if attr.Key == "effort" && (record.Message == "fitted" || record.Message == "revisited") {
			c.steps.Add(attr.Value.Int64())
		}
		return true
	})
	if !c.Handler.Enabled(ctx, record.Level) {
		return nil
	}
	return c.Handler.Handle(ctx, record)
}

func reproduce(t *testing.T, w *workload.Workload, options synth.Options) reproduction {
	t.Helper()
	var log bytes.Buffer
	var steps atomic.Int64
	options.Log = slog.New(stepCounter{slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelWarn}), &steps})
	url := pgtest.Database(t)
	result, err := synth.Build(t.Context(), w, url, options)
	if err != nil {
		t.Fatalf("synth: %v\n%s", err, &log)
	}
	return reproduction{url, w, result.Outcomes, log.String(), steps.Load()}
}

func captureAndReproduce(t *testing.T, script string, queries ...string) reproduction {
	t.Helper()
	return reproduce(t, capturetest.Workload(t, production(t, script), queries...), synth.Options{})
}

// compare runs the queries on the copy. Each must get the same plan, with every operator within a ratio of production's.
func (r reproduction) compare(t *testing.T, ratio float64) []*verify.Query {
	t.Helper()
	replica, err := replay.Open(t.Context(), replay.Location{URL: r.url}, quiet)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = replica.Close() })
	result, err := verify.Run(t.Context(), replica, r.workload, verify.Options{Runs: 1, Log: quiet})
	if err != nil {
		t.Fatal(err)
	}
	for _, q := range result.Queries {
		if q.Plan != verify.Identical || q.WorstRatio == nil || *q.WorstRatio > ratio {
			t.Errorf("%s: %s %s\n%s\n%s", q.Name, q.Verdict, q.Error, q.SQL, sideBySide(q))
		}
	}
	return result.Queries
}

func sideBySide(q *verify.Query) string {
	var text strings.Builder
	for _, side := range [][]verify.Operator{q.Production, q.Copy} {
		for _, operator := range side {
			n := operator.Node
			fmt.Fprintf(&text, "  %s: %.0f rows, %.0f removed, %.0f loops\n", verify.Title(n), n.Rows.Mean, n.RemovedByFilter+n.RemovedByJoinFilter, n.Loops)
		}
		text.WriteString("\n")
	}
	for _, o := range q.Unmet {
		fmt.Fprintf(&text, "  %s: wanted %d to %d, reached %d: %.300s: %.300s\n", o.Status, o.Low, o.High, o.Reached, o.Description, o.Reason)
	}
	return text.String()
}

// keepsRules checks that no row was dropped or let through against a rule, and that every foreign key holds.
func (r reproduction) keepsRules(t *testing.T) {
	t.Helper()
	for line := range strings.Lines(r.log) {
		if !strings.Contains(line, "pages where production") {
			t.Errorf("synth warned: %s", line)
		}
	}
	for _, table := range r.workload.Catalog.Tables {
		for _, key := range table.Constraints {
			if key.Kind != catalog.ForeignKey || key.Inherited {
				continue
			}
			// synth adds keys without a scan, so the server is made to scan now.
			check := fmt.Sprintf("BEGIN; ALTER TABLE %s ADD %s; ROLLBACK", table.Name.SQL(), key.Definition)
			pgtest.Exec(t, r.url, check)
		}
	}
}
