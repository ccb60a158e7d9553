package track

import (
	"bytes"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/proxy/internal/words"
)

const (
	connectionFailure       = "08006"
	queryCanceled           = "57014"
	untranslatableCharacter = "22P05"
)

// The reasons for a missing plan.
const (
	noPlanFailed   = "auto_explain sends no plan for a statement that fails or is cancelled"
	noPlanAborted  = "its transaction failed before auto_explain sent the plan"
	noPlanLate     = "its transaction stayed open, and auto_explain sends the plan only when the portal closes"
	noPlanSilenced = "auto_explain sent no plan, and the session sets client_min_messages, which silences it unless auto_explain.log_level is info"
	noPlanSent     = "auto_explain sent no plan"
)

// conclude hands e over if it was slow. With mayWait, it puts that off while the plan may still come.
func (t *Tracker) conclude(e *execution, mayWait bool) {
	if e.concluded {
		return
	}
	threshold := t.observer.Threshold(e.session)
	slow := e.slow(threshold)
	if slow && mayWait && e.awaitsPlan() {
		if e.deadline == 0 {
			e.deadline = t.clock.now + t.config.PlanWait
		}
		if t.clock.now < e.deadline {
			t.waiting = true
			return
		}
		e.noPlan = noPlanLate
	}
	e.concluded = true
	switch {
	case !slow:
	case e.cut || e.target != nil && e.target.cut:
		t.observer.Event(StatementTooLarge)
	case e.source == nil:
		t.observer.Event(StatementUnknown)
	default:
		t.observer.Slow(t.statement(e, threshold))
	}
}

// slow reports whether e may have taken as long as the threshold. In a batch, plans can prove that it did not.
func (e *execution) slow(threshold time.Duration) bool {
	switch {
	case !e.timed || e.hints.empty:
		return false
	case e.batch > 1 && e.own != nil:
		return e.own.Duration >= threshold
	}
	return max(e.latency-e.others, 0) >= threshold
}

func (t *Tracker) statement(e *execution, threshold time.Duration) *traffic.Statement {
	s := &traffic.Statement{
		Request:    e.request(e.parameters),
		Session:    *e.session,
		Executions: e.executions,
		Started:    time.Now().Add(e.started - t.clock.now),
		Latency:    e.latency,
		Stalled:    e.stalled,
		Threshold:  threshold,
		Batch:      e.batch,
		Tag:        string(e.tag),
		SQLState:   e.sqlState,
		TimedOut:   e.abandoned || e.sqlState == queryCanceled,
		Rows:       e.rows,
		Piecewise:  e.piecewise,
		Plans:      e.nested,
	}
	s.Session.InTransaction, s.Session.Wrote = e.inBlock, e.wrote
	if e.target != nil {
		target := e.target.request(nil)
		s.Prepared = &target
	}
	switch {
	case e.own != nil:
		s.Plans = append(s.Plans, *e.own)
	case e.sqlState != "" || e.abandoned:
		s.NoPlan = noPlanFailed
	case e.noPlan != "":
		s.NoPlan = e.noPlan
	case setsMinMessages(e.session):
		s.NoPlan = noPlanSilenced
	default:
		s.NoPlan = noPlanSent
	}
	return s
}

const minMessages = "client_min_messages"

func setsMinMessages(s *traffic.Session) bool {
	return s.Startup[minMessages] != "" || words.Mentions([]byte(s.Startup["options"]), minMessages) ||
		slices.ContainsFunc(s.History, func(c traffic.Change) bool { return words.Mentions([]byte(c.SQL), minMessages) })
}

// request copies the statement out of the tracker's buffers. The server has
// judged the messages; what does not decode here it has refused too, and is left empty.
func (x *text) request(parameters []byte) traffic.Request {
	r := traffic.Request{SQL: string(x.sql)}
	noNames := []byte{0, 0}
	var parse pgproto3.Parse
	if len(x.types) > 0 && parse.Decode(slices.Concat(noNames, x.types)) == nil {
		r.ParamOIDs = parse.ParameterOIDs
	}
	var bind pgproto3.Bind
	if len(parameters) > 0 && bind.Decode(slices.Concat(noNames, parameters)) == nil {
		r.ParamFormats, r.Params = bind.ParameterFormatCodes, bind.Parameters
	}
	return r
}

// awaitsPlan reports whether auto_explain could still send the plan of e. A SELECT's
// executor is shut down, and explained, only when its portal is dropped.
func (e *execution) awaitsPlan() bool {
	return e.open && e.own == nil && e.noPlan == "" && e.sqlState == "" && !e.concluded &&
		(!e.done || bytes.HasPrefix(e.tag, []byte("SELECT")))
}
