package capture

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/capture/internal/logged"
	"github.com/pgrepro/pgrepro/capture/internal/pglog"
	"github.com/pgrepro/pgrepro/capture/internal/side"
	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// addStatement counts a line of log_min_duration_statement. What is not a query is passed over.
func (m *importer) addStatement(record pglog.Record) error {
	text := record.SQL
	label, detail, _ := strings.Cut(strings.TrimSpace(record.Detail), ": ")
	if strings.EqualFold(label, "prepare") {
		text = detail + "\n;" + text
	}
	if strings.Contains(text, side.Marker) {
		return nil
	}
	entries := queriesIn(text)
	if len(entries) == 0 && startsQuery.MatchString(text) {
		_, err := statement.Parse(text)
		return err
	}
	for _, entry := range entries {
		if entry.Statement.Prepared != "" && entry.Statement.Arguments == nil {
			continue
		}
		identity, err := entry.Statement.Identify()
		if err != nil {
			return err
		}
		next := &planRecord{Record: record, entry: entry, batch: len(entries)}
		if strings.EqualFold(label, "parameters") {
			if next.params, err = logged.Parameters(detail); err != nil {
				return err
			}
		}
		key := tallyKey{database: cmp.Or(record.Database, m.database), fingerprint: identity.Fingerprint}
		m.tally(key, workload.Query{Fingerprint: identity.Fingerprint}, next)
	}
	return nil
}

// captureStatement gets a plan for a statement that the log shows without one.
func (m *importer) captureStatement(ctx context.Context, q *workload.Query, record *planRecord) (*catalog.Snapshot, error) {
	seen := sighting{entry: record.entry, params: record.params, latency: record.Duration,
		session: traffic.Session{Database: q.Session.Database, User: record.User, Application: record.Application}}
	if when, known := record.When(m.zone); known {
		seen.started = when.Add(-record.Duration)
	}
	captured, taken, err := m.guarded.capture(ctx, seen)
	if err != nil {
		return nil, err
	}
	if record.batch > 1 {
		captured.Caveats = append(captured.Caveats, fmt.Sprintf("the time is that of %d statements, which the client sent together", record.batch))
	}
	if slices.ContainsFunc(record.params, func(p workload.Param) bool { return strings.HasSuffix(p.Value, "...") }) {
		captured.Caveats = append(captured.Caveats, "log_parameter_max_length may have cut a parameter short")
	}
	captured.Calls, captured.Total, captured.Worst = q.Calls, q.Total, q.Worst
	*q = *captured
	return taken, nil
}
