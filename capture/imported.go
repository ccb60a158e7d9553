package capture

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgrepro/pgrepro/capture/internal/logged"
	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/capture/internal/pglog"
	"github.com/pgrepro/pgrepro/capture/internal/script"
	"github.com/pgrepro/pgrepro/capture/internal/session"
	"github.com/pgrepro/pgrepro/capture/internal/side"
	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// importedQuery is what an import has seen of one fingerprint.
type importedQuery struct {
	key      tallyKey
	identity workload.Query
	pending  totals
	// next is the best record that is not stored yet.
	next *planRecord
	// best is the rank of the best record so far.
	best   rank
	stored bool
}

// rank orders records: row counts come first, then the time.
type rank struct {
	measured bool
	duration time.Duration
}

func (r rank) beats(other rank) bool {
	if r.measured != other.measured {
		return r.measured
	}
	return r.duration > other.duration
}

// planRecord is a record with its statement parsed, and its plan if it has one.
type planRecord struct {
	pglog.Record
	given *givenPlan
	entry script.Entry
	// params and batch come with a statement that has no plan. batch counts the queries of its text.
	params []workload.Param
	batch  int
}

// add counts a record. A name and SQL come with a plan saved from psql.
func (m *importer) add(record pglog.Record, name, sql string) error {
	given, err := readGivenPlan(record.Plan, record.Duration, workload.FromLog)
	if err != nil {
		return err
	}
	sql = cmp.Or(given.QueryText, sql)
	switch {
	case strings.HasPrefix(sql, side.Marker):
		return nil
	case sql == "":
		return errors.New("the plan comes without its statement; name the file that holds it with --sql")
	case name != "":
		record.Duration = fromMilliseconds(given.PlanningTime + given.ExecutionTime)
	}
	entry, err := logged.Statement(sql, given.Root)
	if err != nil {
		return err
	}
	identity, err := identifyLogged(entry.Statement, given, name)
	if err != nil {
		return err
	}
	database := cmp.Or(record.Database, m.database)
	if bare, err := entry.Statement.Identify(); err == nil {
		m.planned[tallyKey{database: database, fingerprint: bare.Fingerprint}] = true
	}
	m.tally(tallyKey{database, identity.Fingerprint + name, given.Shape()},
		workload.Query{Name: name, Fingerprint: identity.Fingerprint, Family: identity.Family}, &planRecord{Record: record, given: given, entry: entry})
	return nil
}

// tally counts a record under its key, whose context is the plan's shape, and keeps it if it is the best so far.
func (m *importer) tally(key tallyKey, identity workload.Query, record *planRecord) {
	q := m.queries[key]
	if q == nil {
		identity.Session.Database = key.database
		q = &importedQuery{key: key, identity: identity}
		m.queries[key] = q
	}
	if q.pending.calls == 0 {
		m.due = append(m.due, q)
	}
	if record.given != nil {
		m.Records++
	}
	q.pending.add(oneCall(record.Duration))
	if this := (rank{record.given != nil && record.given.Measured(), record.Duration}); this.beats(q.best) || !q.stored && q.next == nil {
		q.best, q.next = this, record
		m.dueSize += len(record.Plan) + len(record.SQL)
	}
}

// identifyLogged tells search paths apart by the schemas that the plan shows, or else by its settings.
// A name tells a saved plan apart already.
func identifyLogged(parsed *statement.Statement, given *givenPlan, name string) (identity statement.Identity, err error) {
	if name != "" {
		identity.Fingerprint, err = sqltext.Fingerprint(parsed.SQL)
		return identity, err
	}
	var schemas []string
	verbose := false
	given.Root.Walk(func(n *plan.Node) {
		verbose = verbose || n.Schema != ""
		written := slices.ContainsFunc(parsed.Refs, func(ref names.Ref) bool { return ref.Schema == n.Schema })
		if n.Schema != "" && n.Schema != "public" && n.Schema != "pg_catalog" && !written {
			schemas = append(schemas, n.Schema)
		}
	})
	if path := given.Settings["search_path"]; !verbose && path != "" {
		schemas = []string{path}
	}
	slices.Sort(schemas)
	identity, err = parsed.Identify()
	return identity.Resolved(slices.Compact(schemas)), err
}

// store captures the records that improve on what is stored, and counts the others.
func (m *importer) store(ctx context.Context) {
	for m.dueSize = 0; len(m.due) > 0 && m.fatal == nil && ctx.Err() == nil; {
		if m.fatal = m.storeOne(ctx, m.due[0]); m.fatal == nil {
			m.due[0].pending, m.due[0].next = totals{}, nil
			m.due = m.due[1:]
		}
	}
	if ctx.Err() != nil {
		m.fatal = nil
	}
}

// storeOne returns only the errors that are not the record's fault.
func (m *importer) storeOne(ctx context.Context, imported *importedQuery) error {
	if m.planned[imported.key] { // the log has these calls twice
		return nil
	} else if imported.key.context == "" {
		m.Records += int(imported.pending.calls)
	}
	q := imported.identity
	q.Calls, q.Total, q.Worst = imported.pending.calls, imported.pending.total, imported.pending.worst
	if imported.next == nil {
		stored, err := m.sink.Count(&q)
		imported.stored = stored || err != nil
		return err
	}
	taken, err := m.capture(ctx, &q, imported.next)
	_, login := errors.AsType[*pgconn.ConnectError](err)
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case login && q.Session.Database == m.database, login && sqlstate.Of(err) == "":
		return fmt.Errorf("%w: %w", ErrUnreachable, err)
	case err != nil:
		m.skip(imported.next.Record, int(q.Calls), err)
		return nil
	}
	if err := m.sink.Put(&q, taken); err != nil {
		return err
	}
	m.stored[tallyKey{q.Session.Database, q.Fingerprint, q.Name}] = true
	m.Queries, imported.stored, imported.identity.Fingerprint = len(m.stored), true, q.Fingerprint
	return nil
}

func (m *importer) capture(ctx context.Context, q *workload.Query, record *planRecord) (*catalog.Snapshot, error) {
	if record.given == nil {
		return m.captureStatement(ctx, q, record)
	}
	parsed, state := record.entry.Statement, record.entry.State
	q.SQL, q.Writes = parsed.SQL, statement.Writes(parsed.Tree)
	q.Session.User, q.Session.Application = record.User, record.Application
	if when, known := record.When(m.zone); known {
		q.CapturedAt = when.Add(-record.Duration)
	}
	for name, value := range record.given.Settings {
		state.Observe(name, value)
	}
	p, err := newProbe(ctx, m.server, m.options, parsed, q, state)
	if err != nil {
		return nil, err
	}
	defer p.conn.Close()
	i, err := inspect(ctx, p, nil, nil)
	if err != nil {
		return nil, err
	}
	if err := i.bindLogged(ctx, record); err != nil {
		return nil, err
	}
	if err := i.adopt(record.given); err != nil {
		return nil, err
	}
	if record.User == "" {
		i.caveat("the source does not name the user, so the settings and role are those of %s", q.Session.User)
	}
	if q.CapturedAt.IsZero() {
		i.caveat("the source does not tell the time, so now() is the time of the import")
	}
	taken, err := p.snapshot(ctx)
	if err != nil {
		return nil, err
	}
	literals.MaskPasswords(q, taken)
	return taken, checkScans(q, taken)
}

// bindLogged finds the parameters' types, and as many of their values as the record tells.
func (i *inspection) bindLogged(ctx context.Context, record *planRecord) error {
	q := i.query
	q.Params = slices.Repeat([]workload.Param{{Unknown: true}}, max(i.statement.Placeholders(), len(i.statement.Arguments)))
	if i.mayDescribe() && (len(q.Params) > 0 || record.Nested) {
		err := i.conn.As(ctx, i.disguise(), func(s *side.Session) error {
			if len(q.Params) == 0 {
				_, err := s.Describe(ctx, i.statement, nil)
				return err
			}
			return i.describe(ctx, s, nil)
		})
		if err != nil && record.Nested {
			return fmt.Errorf("a function's statement does not stand on its own: %s", side.Brief(err))
		} else if err != nil {
			i.caveat("the types of the parameters are unknown: %s", side.Brief(err))
		}
	}
	if err := i.bindArguments(ctx, nil, false); err != nil {
		return err
	}
	values, err := logged.Parameters(record.given.Parameters)
	if err != nil {
		i.caveat("%v", err)
	}
	for n, value := range values[:min(len(values), len(q.Params))] {
		value.Type = q.Params[n].Type
		if q.Params[n] = value; strings.HasSuffix(value.Value, "...") {
			i.caveat("auto_explain.log_parameter_max_length may have cut $%d short", n+1)
		}
	}
	logged.RecoverValues(q.Params, i.statement, record.given.Root)
	return nil
}

// checkScans refuses a plan from some other database, which a log's prefix need not name.
func checkScans(q *workload.Query, taken *catalog.Snapshot) error {
	parsed, err := plan.Parse(q.Plan)
	if err != nil {
		return err
	}
	known := map[catalog.Name]bool{}
	for _, table := range taken.Tables {
		known[table.Name] = true
	}
	parsed.Root.Walk(func(n *plan.Node) {
		switch {
		case n.Relation == "", n.Schema == "pg_catalog", n.Schema == "information_schema", known[catalog.Name{Schema: n.Schema, Name: n.Relation}]:
		case session.IsTemporary(n.Schema):
			err = fmt.Errorf("the plan reads the temporary table %s", n.Relation)
		default:
			err = fmt.Errorf("the plan reads %s, which the database %s does not have on that search path", n.Relation, q.Session.Database)
		}
	})
	return err
}
