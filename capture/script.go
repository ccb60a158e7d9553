package capture

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"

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

// Script is SQL that the user chose to capture, so any function in it may run.
type Script struct {
	// Path names the script in errors.
	Path string
	// Name names its query. Several are told apart by -1, -2 and so on.
	Name string
	SQL  string
	// AllowWrites lets statements change rows. They are rolled back all the same.
	AllowWrites bool
}

// ErrUnreachable marks the error of a login that failed, which other statements would get too.
var ErrUnreachable = errors.New("capture cannot log in")

// Capture runs each statement once. It goes on after one that fails, and
// returns an error for each, which begins with the path and the line.
func (s Script) Capture(ctx context.Context, options Options, sink Sink) error {
	options = options.withDefaults()
	server, err := options.server()
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	entries := script.Read(s.SQL)
	var failures []error
	for i, entry := range entries {
		name := s.Name
		if len(entries) > 1 {
			name = fmt.Sprintf("%s-%d", name, i+1)
		}
		err := entry.Err
		if err == nil {
			err = s.captureEntry(ctx, server, options, sink, name, entry)
		}
		if _, login := errors.AsType[*pgconn.ConnectError](err); login {
			return errors.Join(append(failures, fmt.Errorf("%w: %w", ErrUnreachable, err))...)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if at, ok := errors.AsType[*side.StatementError](err); ok {
			entry.Line += statement.LinesBefore(entry.Statement.SQL, at.Character)
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("%s:%d: %w", s.Path, entry.Line, err))
		}
	}
	return errors.Join(failures...)
}

func (s Script) captureEntry(ctx context.Context, server *side.Server, options Options, sink Sink, name string, entry script.Entry) (err error) {
	q := &workload.Query{Name: name, SQL: entry.Statement.SQL, Calls: 1, Writes: statement.Writes(entry.Statement.Tree)}
	if q.Writes && !s.AllowWrites {
		return errors.New("the statement changes or locks rows; --allow-writes runs it and rolls it back")
	}
	if q.Fingerprint, err = sqltext.Fingerprint(q.SQL); err != nil {
		return err
	}
	p, err := newProbe(ctx, server, options, entry.Statement, q, entry.State)
	if err != nil {
		return err
	}
	defer p.conn.Close()
	chosen, _ := entry.State.Settings()
	applied := p.disguise().Settings
	for name := range chosen {
		if _, ok := applied[name]; !ok && name != session.Role && name != session.Authorization {
			options.Log.Warn("a setting that does not steer plans is ignored", "query", q.Name, "setting", name)
		}
	}
	taken, err := s.run(ctx, p)
	if err != nil {
		return err
	}
	q.Total = q.Worst
	literals.MaskPasswords(q, taken)
	return sink.Put(q, taken)
}

// run measures the statement, and reads the catalogs as the planner saw them.
func (s Script) run(ctx context.Context, p *probe) (*catalog.Snapshot, error) {
	if !p.query.Writes {
		// READ ONLY finds out whether a function writes.
		switch err := measure(ctx, p); {
		case err == nil:
			return p.snapshot(ctx)
		case sqlstate.Of(err) != sqlstate.ReadOnly:
			return nil, err
		case !s.AllowWrites:
			return nil, fmt.Errorf("%w; --allow-writes runs it and rolls it back", err)
		}
		p.query.Writes = true
	}
	// A write leaves its files larger even when it is rolled back, so the snapshot comes first.
	if err := attempt(ctx, p, false); err != nil {
		return nil, err
	}
	taken, err := p.snapshot(ctx)
	if err != nil {
		return nil, err
	}
	return taken, measure(ctx, p)
}

// measure runs the statement. If that takes too long, it settles for an estimate.
func measure(ctx context.Context, p *probe) error {
	q := p.query
	err := attempt(ctx, p, true)
	if sqlstate.Of(err) == sqlstate.Cancelled && ctx.Err() == nil {
		q.Worst = p.options.StatementTimeout
		q.Reason, q.StoppedAfter = fmt.Sprintf("the run was stopped at the statement timeout of %s", q.Worst), q.Worst
		if err = attempt(ctx, p, false); err == nil {
			p.countOtherwise(ctx, p.conn, p.disguise(), furtherRuns*q.Worst)
		}
		return err
	}
	if err != nil {
		return err
	}
	measured, err := plan.Parse(q.Plan)
	if err != nil {
		return err
	}
	q.Worst = fromMilliseconds(measured.PlanningTime + measured.ExecutionTime)
	return nil
}

// attempt binds the parameters and gets a plan. It runs the statement if analyze is set and all values are known.
func attempt(ctx context.Context, p *probe, analyze bool) error {
	q, disguise := p.query, p.disguise()
	disguise.Writable = q.Writes
	return p.conn.As(ctx, disguise, func(s *side.Session) error {
		if refused := slices.Sorted(maps.Keys(s.Refused)); len(refused) > 0 {
			return fmt.Errorf("SET %s: %s", refused[0], s.Refused[refused[0]].Error())
		}
		if err := p.describe(ctx, s, nil); err != nil {
			return err
		}
		if err := p.bindArguments(ctx, s, true); err != nil {
			return err
		}
		if p.lacksValues() {
			q.Reason, analyze = "the file gives no values for the parameters; PREPARE and EXECUTE would", false
		}
		q.Generic = p.lacksValues() || len(q.Params) > 0 && p.inForce["plan_cache_mode"] == "force_generic_plan"
		return p.explain(ctx, s, analyze)
	})
}
