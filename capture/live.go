package capture

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/capture/internal/charset"
	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/capture/internal/session"
	"github.com/pgrepro/pgrepro/capture/internal/settings"
	"github.com/pgrepro/pgrepro/capture/internal/side"
	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// live is the capture of one sample from the proxy.
type live struct {
	*inspection
	capturer *Capturer
	sample   *sample
	state    *session.State
}

// capture returns a sample's record. It fails only if the catalogs cannot be
// read: whatever keeps it from a plan becomes the record's reason.
func (c *Capturer) capture(ctx context.Context, t *tally, s *sample) (*workload.Query, *catalog.Snapshot, error) {
	q := &workload.Query{
		Family: s.identity.Family, SQL: s.parsed.SQL, Source: workload.NoPlan, CapturedAt: s.Started.UTC(), Waits: s.waits,
		Writes:  s.unplannable != nil || statement.Writes(s.parsed.Tree),
		Session: workload.Session{Database: cmp.Or(s.Session.Database, s.Session.User), User: s.Session.User, Application: s.Session.Application},
	}
	state := s.state()
	given, unreadable := c.notice(s)
	if given != nil {
		for name, value := range given.Settings {
			state.Observe(name, value)
		}
	}
	p, err := newProbe(ctx, c.server.Load(), c.options.Options, s.parsed, q, state)
	if err != nil {
		return nil, nil, err
	}
	defer p.conn.Close()
	if err := p.lookIntoRefresh(ctx, s); err != nil {
		return nil, nil, err
	}
	l := &live{capturer: c, sample: s, state: state}
	if l.inspection, err = inspect(ctx, p, s.declaredTypes(), c.options.AllowFunctions); err != nil {
		return nil, nil, err
	}
	q.Fingerprint = s.identity.Resolved(l.verdict.Found).Fingerprint
	if t != nil && !c.claim(t, s, q.Fingerprint) {
		return nil, nil, errKnown
	}
	if unreadable != nil {
		l.caveat("the server's own plan is not used: %v", unreadable)
	}
	if err := l.obtainPlan(ctx, given); err != nil {
		return nil, nil, err
	}
	if s.shared {
		l.caveat("the time is that of a batch of %d statements, which the server answered together", s.Batch)
	}
	if s.TimedOut && q.Source == workload.FromEstimate && q.StoppedAfter == 0 {
		q.StoppedAfter = s.latency
	}
	if s.wrapper != "" {
		l.caveat("this is the query inside the client's %s, which also had its rows to write", s.wrapper)
	}
	if given != nil && q.Source == workload.FromNotice {
		l.adoptNested()
	}
	if s.TimedOut {
		l.caveat("the client's call was cancelled, so it would have taken longer")
	}
	p.refs = slices.DeleteFunc(p.refs, l.isTemporary)
	taken, err := p.snapshot(ctx)
	literals.MaskPasswords(q, taken)
	return q, taken, err
}

// notice returns the plan that auto_explain sent, if there is one to use.
func (c *Capturer) notice(s *sample) (*givenPlan, error) {
	own := s.OwnPlan()
	if own == nil || s.unplannable != nil || c.options.Plans == PlansRerun || c.options.Plans == PlansOff {
		return nil, nil
	}
	text, err := charset.Decode(own.Text, s.Session.Encoding)
	if err != nil {
		return nil, err
	}
	given, err := readGivenPlan(text, own.Duration, workload.FromNotice)
	if err != nil {
		return nil, err
	}
	return given, nil
}

// obtainPlan takes the best plan that is allowed: the one that ran, a re-run's, or an estimate.
func (l *live) obtainPlan(ctx context.Context, given *givenPlan) error {
	q := l.query
	if l.sample.unplannable != nil {
		q.Reason = "no plan: " + l.sample.unplannable.Error()
		return nil
	}
	if (given == nil || !given.Measured()) && l.capturer.options.Plans != PlansOff {
		l.recheck(ctx)
	}
	bindErr := l.bind(ctx)
	// Even the plan that ran is of no use: on a copy, the name means another table or none.
	if at := slices.IndexFunc(l.refs, l.isTemporary); at >= 0 {
		q.Reason = fmt.Sprintf("no plan: it uses the temporary table %s, which other sessions cannot see; to reproduce it, fill a real table in its place and capture the query on that", l.refs[at].Name)
		return nil
	}
	noPlan := l.whyNoPlan(bindErr)
	if given != nil && (given.Measured() || noPlan != "" || l.whyNoRun() != "") {
		if bindErr != nil {
			l.caveat("the parameters are unknown: %s", side.Brief(bindErr))
		}
		if l.sample.Piecewise {
			l.caveat("the client fetched the rows in pieces, and may have stopped early")
		}
		return l.adopt(given)
	}
	if noPlan != "" {
		q.Reason = "no plan: " + noPlan
		return nil
	}
	l.noteDifferences()
	noRun := l.whyNoRun()
	if noRun == "" {
		if noRun = l.rerun(ctx); noRun == "" {
			return nil
		}
	}
	if given != nil {
		return l.adopt(given)
	}
	q.Reason = "not re-run: " + noRun
	if err := l.estimate(ctx); err != nil {
		q.Reason = fmt.Sprintf("no plan: EXPLAIN failed with %s; %s", side.Brief(err), q.Reason)
	}
	return ctx.Err()
}

func (l *live) isTemporary(ref names.Ref) bool {
	return ref.Kind == names.Relation && (session.IsTemporary(ref.Schema) || ref.Schema == "" && l.state.Temporary[ref.Name])
}

// whyNoPlan returns the reason against even a plain EXPLAIN, or "".
func (l *live) whyNoPlan(bindErr error) string {
	switch {
	case l.capturer.options.Plans == PlansOff:
		return "plans are turned off"
	case l.verdict.NoPlan != "":
		return l.verdict.NoPlan
	case l.outranksClient(l.conn):
		return fmt.Sprintf("capture logs in as a superuser and the client %s is not one; pgrepro doctor prints a safer role", l.query.Session.User)
	case l.verdict.RowSecurity && !l.mayTakeRole:
		return "row security decides its rows, and capture may not take on the client's role; " + l.grantHint()
	case bindErr != nil:
		return "its parameters cannot be bound: " + side.Brief(bindErr)
	}
	return ""
}

func isOn(value string) bool {
	return slices.Contains([]string{"on", "true", "yes", "1"}, strings.ToLower(value))
}

func (l *live) grantHint() string {
	return fmt.Sprintf("GRANT %s TO %s would let it", catalog.Quote(l.role), catalog.Quote(l.conn.User))
}

// whyNoRun returns the reason against running the statement again, or "".
func (l *live) whyNoRun() string {
	_, unknown := l.state.Settings()
	unknown = slices.DeleteFunc(unknown, func(name string) bool {
		return !settings.Steers(name) && name != session.Role && name != session.Authorization && !slices.Contains(l.verdict.Settings, name)
	})
	switch {
	case l.verdict.NoRun != "":
		return l.verdict.NoRun
	case l.sample.ended != "":
		return l.sample.ended
	case l.capturer.options.Plans == PlansNotice:
		return "only auto_explain's plans are wanted, and " + cmp.Or(l.sample.NoPlan, "none with row counts came")
	case l.sample.SQLState != "" && !l.sample.TimedOut:
		return "it failed with SQLSTATE " + l.sample.SQLState
	case l.state.Lost != "":
		return "the session's settings are unknown: " + l.state.Lost
	case len(unknown) > 0:
		return "the session set " + slices.Min(unknown) + " to a computed value"
	case l.lacksValues():
		return "the value of a parameter is unknown"
	}
	return ""
}

// noteDifferences flags what a side connection cannot have in common with the client's.
func (l *live) noteDifferences() {
	if !l.mayTakeRole {
		l.caveat("planned as %s, not as the client's role; %s", l.conn.User, l.grantHint())
	}
	if l.sample.Session.Wrote {
		l.caveat("the client's transaction had uncommitted changes, which other sessions cannot see")
	}
	if l.sample.Piecewise || l.statement.Cursor {
		l.caveat("the client fetched the rows in pieces, with no parallel workers and perhaps not all; this plan is for the whole result")
	}
}
