package track

import (
	"bytes"
	"fmt"
	"strconv"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/proxy/internal/wire"
)

// maxNested bounds the plans kept of the statements that one statement runs. The slowest stay.
const maxNested = 8

// splitPlan reads "duration: 1.5 ms  plan:" and returns what follows.
func splitPlan(message []byte) (duration time.Duration, plan []byte, ok bool) {
	rest, ok := bytes.CutPrefix(message, []byte("duration: "))
	if !ok {
		return 0, nil, false
	}
	number, plan, ok := bytes.Cut(rest, []byte(" ms  plan:\n"))
	if !ok {
		return 0, nil, false
	}
	milliseconds, err := strconv.ParseFloat(string(number), 64)
	return time.Duration(milliseconds * float64(time.Millisecond)), plan, err == nil
}

func looksLikePlan(notice []byte) bool {
	_, _, ok := splitPlan(wire.Field(notice, wire.FieldMessage))
	return ok
}

// takePlan reports whether a notice is auto_explain's, and gives the plan to its statement.
// An application can imitate the text with RAISE, but not the file and the routine.
func (t *Tracker) takePlan(notice []byte) bool {
	if string(wire.Field(notice, wire.FieldFile)) != "auto_explain.c" ||
		string(wire.Field(notice, wire.FieldRoutine)) != "explain_ExecutorEnd" {
		return false
	}
	t.observer.Event(PlanSeen)
	if t.converts() {
		t.observer.Event(PlanConverted)
	}
	duration, text, ok := splitPlan(wire.Field(notice, wire.FieldMessage))
	if !ok || t.stopped || !t.loggedIn {
		return true
	}

	if wire.Field(notice, wire.FieldContext) != nil {
		if e := t.current(); e != nil {
			t.payer(e).addNested(traffic.Plan{Duration: duration, Text: string(text), Nested: true})
		}
	} else if e := t.ownerOf(text, duration); e != nil {
		e.own = &traffic.Plan{Duration: duration, Text: string(text)}
		if e.inBatch {
			t.batch.planned += duration
		}
	} else {
		t.observer.Event(PlanUnmatched)
	}
	return true
}

func (e *execution) addNested(plan traffic.Plan) {
	if e.concluded {
		return
	}
	if len(e.nested) < maxNested {
		e.nested = append(e.nested, plan)
		return
	}
	fastest := &e.nested[0]
	for i := range e.nested {
		if e.nested[i].Duration < fastest.Duration {
			fastest = &e.nested[i]
		}
	}
	if plan.Duration > fastest.Duration {
		*fastest = plan
	}
}

// ownerOf finds the execution that a plan describes. The plan must quote its text.
// Among equal texts, the portal now being dropped comes first, then the statement
// now running. COMMIT drops portals in no known order, so there a tie has no answer.
func (t *Tracker) ownerOf(plan []byte, duration time.Duration) *execution {
	// A plan's time includes the dropping, which a busy server can take long over. It tells only against a Query that runs now.
	if e := t.dropping(); e != nil && (e.mayOwn(plan, duration) || t.queue.oldest() != wire.Query && e.mayOwn(plan, 0)) {
		return e
	}
	if e := t.current(); e != nil && e.own == nil && (e.hints.kind == ordinary || e.hints.kind == execute) && e.quotedIn(plan) {
		return e
	}
	var owner *execution
	for _, e := range t.live {
		if e.mayOwn(plan, duration) {
			if owner != nil {
				return nil
			}
			owner = e
		}
	}
	return owner
}

// dropping returns the portal that the oldest request destroys, or nil.
func (t *Tracker) dropping() *execution {
	switch t.queue.oldest() {
	case wire.Bind, wire.Query:
		return t.portal(nil)
	case wire.Close:
		_, body := t.queue.peek()
		if name, ok := closedPortal(body); ok {
			return t.portal(name)
		}
	}
	return nil
}

// mayOwn reports whether a plan can be that of a portal which is no longer running.
func (e *execution) mayOwn(plan []byte, duration time.Duration) bool {
	if !e.open || e.own != nil || e.done && !bytes.HasPrefix(e.tag, []byte("SELECT")) {
		return false
	}
	// The server cannot have run it for longer than it had it, give or take the two
	// clocks. A cursor WITH HOLD is the exception: it runs during COMMIT.
	span := max(e.lastReply-e.started, 0)
	return (e.hints.holds || duration <= span+span/8+time.Millisecond) && e.quotedIn(plan)
}

// forgoPlans notes that the transaction has failed: the server drops its portals unexplained.
func (t *Tracker) forgoPlans() {
	for _, e := range t.live {
		if e.awaitsPlan() {
			e.noPlan = noPlanAborted
		}
	}
}

// quotedIn reports whether the plan's Query Text is that of e. For EXECUTE it is the prepared statement's.
func (e *execution) quotedIn(plan []byte) bool {
	return quotes(plan, &e.text) || e.target != nil && quotes(plan, &e.target.text)
}

func quotes(plan []byte, x *text) bool {
	if len(x.source) == 0 {
		return false
	}
	head := plan[:min(len(plan), 32)]
	for _, label := range []string{`"Query Text": "`, `Query Text: "`} { // JSON, YAML
		if i := bytes.Index(head, []byte(label)); i >= 0 {
			rest, ok := cutEscaped(plan[i+len(label):], x.source)
			return ok && (x.cut || bytes.HasPrefix(rest, []byte("\",\n")) || bytes.HasPrefix(rest, []byte("\"\n")))
		}
	}
	rest, labelled := bytes.CutPrefix(plan, []byte("Query Text: "))
	rest, ok := bytes.CutPrefix(rest, x.source)
	return labelled && ok && (x.cut || bytes.HasPrefix(rest, []byte("\n")))
}

// cutEscaped removes source from the start of a JSON string. It disregards backslashes
// on both sides: in encodings such as SJIS one may be half a character, and is then not doubled.
func cutEscaped(escaped, source []byte) (rest []byte, ok bool) {
	var space [8]byte
	for _, c := range source {
		want := append(space[:0], c)
		if i := bytes.IndexByte([]byte("\b\f\n\r\t"), c); i >= 0 {
			want[0] = "bfnrt"[i]
		} else if c < ' ' {
			want = fmt.Appendf(space[:0], "u%04x", c)
		} else if c == '\\' {
			continue
		}
		if escaped, ok = bytes.CutPrefix(bytes.TrimLeft(escaped, `\`), want); !ok {
			return nil, false
		}
	}
	return bytes.TrimLeft(escaped, `\`), true
}

// converts reports whether the client's encoding may lack characters that the server's has.
func (t *Tracker) converts() bool {
	client, server := t.session.Encoding, t.session.Reported["server_encoding"]
	return client != server && client != "UTF8" && client != "SQL_ASCII" && server != "SQL_ASCII"
}
