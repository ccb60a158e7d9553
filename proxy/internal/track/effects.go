package track

import (
	"bytes"

	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/proxy/internal/words"
)

// applyEffects follows what a completed statement did to its session, going by its tag.
func (t *Tracker) applyEffects(e *execution) {
	var space [words.MaxName]byte
	s := t.dialect.Scan(e.sql)
	hints := e.hints
	if e.target != nil {
		hints = e.target.hints
	}

	switch tag := bytes.TrimRight(e.tag, "0123456789 "); string(tag) {
	case "SELECT":
		t.wrote = t.wrote || hints.writes
	case "", "SHOW", "FETCH", "MOVE", "EXPLAIN", "LISTEN", "UNLISTEN", "NOTIFY", "LOCK TABLE", "SET CONSTRAINTS", "DISCARD PLANS":
	case "BEGIN", "START TRANSACTION":
		t.inBlock = true
	case "COMMIT", "PREPARE TRANSACTION":
		t.chargeHeldCursors()
		t.endTransaction(true)
	case "ROLLBACK":
		if s.Find("to") {
			t.publish(t.history.rollBackTo(s.Last().AppendName(space[:0])))
		} else {
			t.endTransaction(false)
		}
	case "SAVEPOINT":
		t.history.savepoint(s.Last().AppendName(space[:0]))
	case "RELEASE":
		t.history.release(s.Last().AppendName(space[:0]))
	case "SET", "RESET", "DISCARD TEMP":
		t.record(e)
		return
	case "DISCARD ALL":
		t.history, t.showLog = history{}, false
		t.publish(true)
		t.statements.removeAll()
		t.closePortals()
	case "PREPARE":
		s.Next()
		t.statements.add(s.Next().AppendName(space[:0]), e.text)
		return
	case "DEALLOCATE":
		t.statements.remove(s.Last().AppendName(space[:0]))
	case "DEALLOCATE ALL":
		t.statements.removeAll()
	case "DECLARE CURSOR":
		t.declare(e)
	case "CLOSE CURSOR":
		t.closePortal(s.Last().AppendName(space[:0]))
	case "CLOSE CURSOR ALL":
		t.closePortals()
	default:
		t.wrote = true
		if t.history.temporary && (bytes.HasPrefix(tag, []byte("DROP")) || bytes.HasPrefix(tag, []byte("ALTER"))) {
			t.record(e)
			return
		}
		// A definition may mention set_config, but does not call it.
		hints.setsConfig = hints.setsConfig && !bytes.HasPrefix(tag, []byte("CREATE FUNCTION")) && !bytes.HasPrefix(tag, []byte("CREATE PROCEDURE"))
	}
	if hints.setsConfig || hints.temporary {
		t.history.temporary = t.history.temporary || hints.temporary
		t.record(e)
	}
}

// chargeHeldCursors gives the time of a COMMIT to the cursors WITH HOLD, which run to their end in it.
func (t *Tracker) chargeHeldCursors() {
	for _, e := range t.live {
		if e.open && e.hints.holds {
			t.join(e)
		}
	}
}

func (t *Tracker) endTransaction(committed bool) {
	t.closePortals()
	t.wrote = false
	t.publish(t.history.end(committed))
}

func (t *Tracker) record(e *execution) {
	if words.Mentions(e.sql, minMessages) {
		t.showLog = words.Mentions(e.sql, "log") || words.Mentions(e.sql, "debug")
	}
	if e.cut || e.target != nil {
		t.history.lost = true
	} else {
		change := traffic.Change{Request: e.request(e.parameters), Tag: string(e.tag)}
		t.history.add(change, scopeOf(&change, t.dialect.Scan(e.sql)))
	}
	t.publish(true)
}

// publish gives later executions a session with the present history.
func (t *Tracker) publish(changed bool) {
	if changed {
		session := *t.session
		session.History, session.HistoryLost = t.history.changes(), t.history.lost
		t.session = &session
	}
}
