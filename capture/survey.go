package capture

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/capture/internal/script"
	"github.com/pgrepro/pgrepro/capture/internal/session"
	"github.com/pgrepro/pgrepro/capture/internal/side"
	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

// Survey captures what the server's own views show of the URL's database. The proxy's guard applies.
type Survey struct {
	// Top is how many statements to take from pg_stat_statements, in the order of By: total, mean, calls, blocks or temp.
	Top int
	By  string
	// Running, if set, takes the statements of pg_stat_activity that have run for that long. Rerun runs them again.
	Running time.Duration
	Rerun   bool
}

var topOrders = map[string]string{
	"total": "total_exec_time", "mean": "mean_exec_time", "calls": "calls", "blocks": "shared_blks_hit + shared_blks_read", "temp": "temp_blks_written",
}

// surveyed is a row of either view.
type surveyed struct {
	SQL, User, Application string
	Calls                  int64
	TotalMS, WorstMS       float64
	Rows, Blocks           float64
	PID                    int32
	Truncated              bool
}

const (
	// topSQL reads more rows than are asked for, since not all are queries.
	topSQL = `
SELECT coalesce(query, ''), coalesce((SELECT rolname::text FROM pg_roles WHERE oid = userid), ''), '', calls, total_exec_time, max_exec_time,
  rows::float8, (shared_blks_hit + shared_blks_read)::float8, 0, false
FROM %s.pg_stat_statements s WHERE dbid = (SELECT oid FROM pg_database WHERE datname = current_database()) AND calls > 0
  AND to_jsonb(s) ->> 'toplevel' IS DISTINCT FROM 'false'
ORDER BY %s DESC LIMIT 10 * $1::int8 + 200`
	// The text is cut at a character's boundary, so up to 4 bytes short of the limit.
	runningSQL = `
SELECT query, usename::text, application_name, 1::int8, coalesce(ms, 0), coalesce(ms, 0), 0::float8, 0::float8, pid,
  octet_length(query) >= (SELECT setting::int - 4 FROM pg_settings WHERE name = 'track_activity_query_size')
FROM pg_stat_activity, CAST(extract(epoch FROM clock_timestamp() - query_start) * 1000 AS float8) ms
WHERE datname = current_database() AND pid <> pg_backend_pid() AND usename IS NOT NULL AND
  (state = 'active' AND backend_type = 'client backend' AND ms >= $1 OR query = '<insufficient privilege>')
ORDER BY ms DESC NULLS LAST LIMIT 200`
	hiddenText = "<insufficient privilege>"
)

// Capture stores what it finds, and returns how many statements those were. It goes on after one that fails.
func (s Survey) Capture(ctx context.Context, options Options, sink Sink) (found int, err error) {
	if topOrders[cmp.Or(s.By, "total")] == "" {
		return 0, fmt.Errorf("by is %q; use total, mean, calls, blocks or temp", s.By)
	}
	g, err := newGuarded(options, s.Rerun && s.Running > 0)
	if err != nil {
		return 0, err
	}
	options = g.capturer.options.Options
	conn, err := options.dial(ctx, g.capturer.server.Load(), "")
	if err != nil {
		return 0, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	defer conn.Close()
	rows, waits, err := s.read(ctx, conn)
	if err != nil {
		return 0, err
	}
	if slices.ContainsFunc(rows, func(row surveyed) bool { return row.SQL == hiddenText }) {
		options.Log.Warn("the statements of other roles are hidden; GRANT pg_read_all_stats TO " + conn.User + " shows them")
	}
	var failures []error
	for _, row := range rows {
		entry, ok := s.entry(row)
		if !ok || s.Running == 0 && found == s.Top {
			continue
		}
		q, taken, err := g.capture(ctx, sighting{entry: entry, latency: fromMilliseconds(row.WorstMS),
			session: traffic.Session{Database: conn.Database, User: row.User, Application: row.Application}})
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", safetext.Short(safetext.MaskPasswords(row.SQL), 60), err))
		} else if s.Running > 0 || len(taken.Tables) > 0 { // one that reads only catalogs is a tool's
			s.annotate(q, row, waits)
			failures, found = append(failures, sink.Put(q, taken)), found+1
		}
		if ctx.Err() != nil {
			return found, ctx.Err()
		}
	}
	return found, errors.Join(failures...)
}

func (s Survey) read(ctx context.Context, conn *side.Conn) (found []surveyed, waits []activity, err error) {
	err = conn.Catalog(ctx, func(tx pgx.Tx) error {
		var rows pgx.Rows
		if s.Running > 0 {
			rows, _ = tx.Query(ctx, runningSQL, float64(s.Running)/float64(time.Millisecond))
		} else {
			var schema string
			err := tx.QueryRow(ctx, `SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'pg_stat_statements'`).Scan(&schema)
			if errors.Is(err, pgx.ErrNoRows) {
				return fmt.Errorf("the database %s lacks pg_stat_statements: add it to shared_preload_libraries, and run CREATE EXTENSION pg_stat_statements", conn.Database)
			} else if err != nil {
				return err
			}
			rows, _ = tx.Query(ctx, fmt.Sprintf(topSQL, schema, topOrders[cmp.Or(s.By, "total")]), s.Top)
		}
		found, err = pgx.CollectRows(rows, pgx.RowToStructByPos[surveyed])
		return err
	})
	if err != nil || s.Running == 0 {
		return found, nil, err
	}
	var pids []int32
	for _, row := range found {
		pids = append(pids, row.PID)
	}
	waits, err = readActivity(ctx, conn, pids)
	return found, waits, err
}

// pg_stat_statements replaces a constant even where the grammar takes no parameter.
var (
	typedParameter = regexp.MustCompile(`(?i)\b(interval|date|time|timestamp|timestamptz|timestamp with(?:out)? time zone|uuid|jsonb?|numeric|inet)\s+(\$\d+)`)
	extractedField = regexp.MustCompile(`(?i)\bextract\s*\(\s*(\$\d+)\s+from\b`)
)

// entry reports false for pgrepro's own statements, and for what is not a query.
func (s Survey) entry(row surveyed) (script.Entry, bool) {
	text := strings.TrimSpace(row.SQL)
	if strings.Contains(text, strings.TrimSpace(side.Marker)) || row.Application == side.Application || text == hiddenText {
		return script.Entry{}, false
	}
	if row.Truncated {
		return script.Entry{Statement: &statement.Statement{SQL: text, Tree: &pg.Node{}}, State: session.New(nil),
			Err: errors.New("pg_stat_activity has cut its text short; raise track_activity_query_size, or capture the whole statement from a file")}, startsQuery.MatchString(text)
	}
	if s.Running == 0 {
		text = extractedField.ReplaceAllString(typedParameter.ReplaceAllString(text, "$2::$1"), "date_part($1,")
	}
	entries := queriesIn(text)
	// An EXPLAIN may be a re-run of pgrepro's own, whose comment the view has dropped.
	if len(entries) != 1 || s.Running == 0 && strings.HasPrefix(strings.ToUpper(text), "EXPLAIN") {
		return script.Entry{}, false
	}
	return entries[0], true
}

// startsQuery keeps out a cut text that may hold a password.
var startsQuery = regexp.MustCompile(`(?is)^(\s|\(|/\*.*?\*/|--[^\n]*\n)*(select|with|insert|update|delete|merge)\b`)

// queriesIn returns the statements of a text that have a plan.
func queriesIn(text string) []script.Entry {
	return slices.DeleteFunc(script.Read(text), func(e script.Entry) bool {
		return e.Err != nil || e.Statement.OnlyExplained || e.Statement.Plannable() != nil
	})
}

func (s Survey) annotate(q *workload.Query, row surveyed, waits []activity) {
	q.Calls, q.Total, q.Worst = row.Calls, fromMilliseconds(row.TotalMS), fromMilliseconds(row.WorstMS)
	if s.Running > 0 {
		q.Caveats = append(q.Caveats, "it was still running, so it took longer")
		if at := slices.IndexFunc(waits, func(a activity) bool { return a.PID == row.PID }); at >= 0 {
			q.Waits = []workload.Wait{waits[at].wait()}
		}
		return
	}
	calls := float64(row.Calls)
	q.Averages = &workload.Averages{Time: fromMilliseconds(row.TotalMS / calls), Rows: row.Rows / calls, Blocks: row.Blocks / calls}
	if q.Source == workload.FromEstimate {
		q.Reason = "pg_stat_statements keeps no constants and no plan, so this estimate is weaker than a measured plan"
	}
}
