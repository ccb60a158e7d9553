package track

import (
	"bytes"
	"slices"
	"sync"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/proxy/internal/wire"
	"github.com/pgrepro/pgrepro/proxy/internal/words"
)

// maxLive bounds the executions of one connection: open portals and members of the batch.
const maxLive = 128

// execution is one run of a statement: a portal, an SQL cursor, or a part of a Query.
type execution struct {
	text
	name       []byte
	parameters []byte    // the end of the Bind message
	target     *prepared // of an SQL EXECUTE
	executions int
	buffer     []byte // behind parameters, and text unless a named statement or the Query holds it

	session        *traffic.Session
	inBlock, wrote bool

	open      bool // its portal exists
	cursor    bool
	inBatch   bool
	timed     bool // it has been charged for some batch
	done      bool // it has completed or failed
	concluded bool // it was handed over, or found fast

	started, lastReply time.Duration
	latency, stalled   time.Duration
	batch              int
	others             time.Duration // the part of latency that plans show to be other statements'
	deadline           time.Duration // for its plan

	tag                  []byte
	sqlState             string
	rows                 int64
	piecewise, abandoned bool

	own    *traffic.Plan
	nested []traffic.Plan
	noPlan string // set once no plan can come
}

// executions is shared, so that an idle connection holds none.
var executions = sync.Pool{New: func() any {
	const name, tag, buffer = words.MaxName, 33, 416
	space := make([]byte, name+tag+buffer)
	return &execution{name: space[:0:name], tag: space[name : name : name+tag], buffer: space[name+tag : name+tag]}
}}

// begin adds an execution for the oldest request.
func (t *Tracker) begin(of text) *execution {
	if len(t.live) >= maxLive {
		t.makeRoom()
	}
	r, _ := t.queue.peek()
	e := executions.Get().(*execution)
	e.text, e.started = of, r.sent
	e.session, e.inBlock, e.wrote = t.session, t.inBlock, t.wrote
	if of.hints.kind == execute {
		s := t.dialect.Scan(of.sql)
		s.Next()
		e.target = t.statements.named[string(s.Next().AppendName(e.name))]
	}
	t.live = append(t.live, e)
	return e
}

func release(e *execution) {
	*e = execution{name: e.name[:0], tag: e.tag[:0], buffer: recycle(e.buffer)}
	executions.Put(e)
}

// bind opens the portal that the oldest request, a Bind, asks for.
func (t *Tracker) bind() *execution {
	r, body := t.queue.peek()
	name, rest := wire.CutString(body)
	statement, parameters := wire.CutString(rest)
	t.closePortal(name)
	p := t.statements.find(statement)
	if p == nil {
		p = &prepared{}
	}

	e := t.begin(p.text)
	e.name, e.open, e.cut = append(e.name, shorten(name)...), true, p.cut || r.cut
	e.latency, p.parsing = p.parsing, 0
	e.buffer = append(e.buffer, parameters...)
	if len(statement) == 0 {
		// The next Parse overwrites the unnamed statement, while this portal may live on.
		e.buffer = append(append(e.buffer, p.source...), p.types...)
		e.source, e.types = e.buffer[len(parameters):][:len(p.source)], e.buffer[len(parameters)+len(p.source):]
		e.sql = e.source
	} else {
		p.executions++
		e.executions = p.executions
	}
	e.parameters = e.buffer[:len(parameters)]
	t.join(t.payer(e))
	return e
}

// current returns the execution that a result now arriving belongs to, or nil.
func (t *Tracker) current() *execution {
	if t.running != nil {
		return t.running
	}
	switch t.queue.oldest() {
	case wire.Query:
		t.running = t.begin(t.nextOfQuery())
	case wire.Execute:
		_, body := t.queue.peek()
		name, _ := wire.CutString(body)
		if t.running = t.portal(name); t.running == nil {
			t.running = t.begin(text{})
		}
	default:
		return nil
	}
	t.join(t.payer(t.running))
	return t.running
}

// underWay returns the execution that an error now arriving would end, or nil.
func (t *Tracker) underWay() *execution {
	switch {
	case t.running != nil:
		return t.running
	case t.queue.oldest() == wire.Bind:
		return t.bind()
	case t.queue.oldest() == wire.Query && t.query.started && len(t.query.rest) == 0:
		return nil
	}
	return t.current()
}

// payer returns the execution to which the time of e is charged: its cursor's, for a FETCH.
func (t *Tracker) payer(e *execution) *execution {
	if e.hints.kind == fetch {
		s := t.dialect.Scan(e.sql)
		var name [words.MaxName]byte
		if cursor := t.portal(s.Last().AppendName(name[:0])); cursor != nil && cursor.cursor {
			return cursor
		}
	}
	return e
}

// finish notes that e has had its last reply.
func (t *Tracker) finish(e *execution) {
	e.done, e.lastReply, t.running = true, t.clock.now, nil
	if t.queue.oldest() == wire.Query {
		t.answered = true
		t.closePortal(nil)
	}
	if cursor := t.payer(e); cursor != e {
		cursor.rows += e.rows
		cursor.lastReply, cursor.sqlState, cursor.abandoned = e.lastReply, e.sqlState, e.abandoned
		cursor.tag = append(cursor.tag[:0], e.tag...)
	}
}

// declare turns a DECLARE that has completed into the open cursor that it made.
func (t *Tracker) declare(e *execution) {
	s := t.dialect.Scan(e.sql)
	s.Next()
	e.text = e.clone()
	e.name = s.Next().AppendName(e.name[:0])
	e.open, e.cursor, e.piecewise, e.done = true, true, true, false
}

func (t *Tracker) portal(name []byte) *execution {
	name = shorten(name)
	for _, e := range slices.Backward(t.live) {
		if e.open && bytes.Equal(e.name, name) {
			return e
		}
	}
	return nil
}

func (t *Tracker) closePortal(name []byte) {
	if e := t.portal(name); e != nil {
		e.open = false
	}
}

func (t *Tracker) closePortals() {
	for _, e := range t.live {
		e.open = false
	}
}

// sweep concludes the executions that have ended, and releases those whose portals are gone.
func (t *Tracker) sweep() {
	t.waiting = false
	t.live = slices.DeleteFunc(t.live, func(e *execution) bool {
		if e.inBatch || e == t.running {
			return false
		}
		if e.done || !e.open {
			t.conclude(e, e.open)
		}
		if e.open {
			return false
		}
		release(e)
		return true
	})
}

// makeRoom halves the live executions during a long pipeline, or among very many
// portals. It forgets repeats of a statement first, then the oldest, and those with a plan last.
func (t *Tracker) makeRoom() {
	t.sweep()
	t.forget(func(i int, e *execution) bool {
		return !e.open && e.own == nil &&
			slices.ContainsFunc(t.live[:i], func(other *execution) bool { return other != nil && bytes.Equal(other.sql, e.sql) })
	})
	t.forget(func(_ int, e *execution) bool { return !e.open && e.own == nil })
	t.forget(func(int, *execution) bool { return true })
}

func (t *Tracker) forget(expendable func(i int, e *execution) bool) {
	excess := len(t.live) - maxLive/2
	for i, e := range t.live {
		if excess <= 0 {
			break
		}
		if !expendable(i, e) {
			continue
		}
		if e.inBatch {
			t.batch.members = slices.DeleteFunc(t.batch.members, func(member *execution) bool { return member == e })
			if e.own != nil {
				e.timed, e.latency, e.batch = true, e.own.Duration, t.batch.size
			}
		}
		t.conclude(e, false)
		release(e)
		t.live[i] = nil
		excess--
	}
	t.live = slices.DeleteFunc(t.live, func(e *execution) bool { return e == nil })
}
