// Package traffic describes a slow statement as the proxy saw it on the wire.
//
// Nothing here is decoded: SQL, text parameters and plans are in the client's
// encoding. A Statement may share memory with others, so treat it as read-only.
package traffic

import "time"

// Statement is one slow execution, handed over after its outcome is known.
//
// For an SQL cursor, SQL is the DECLARE and the figures are the sum of its
// FETCHes. A FETCH appears as itself only if its DECLARE was not seen.
type Statement struct {
	Request
	Session Session

	// Prepared is what the statement runs, if it is an SQL EXECUTE of a known
	// name: a PREPARE statement, or the text and types of a Parse message.
	Prepared *Request
	// Executions counts the runs of a named protocol-level statement on this
	// connection, this one included. From the sixth the plan may be generic.
	Executions int

	// ProcessID is the server process's, as its cancel key tells.
	ProcessID int32
	Started   time.Time
	// Latency is how long the server took, without Stalled and without the
	// client's pauses between fetches.
	Latency time.Duration
	// Stalled is how long the reply waited for the client to read it.
	Stalled time.Duration
	// Threshold is the limit that made the statement count as slow.
	Threshold time.Duration
	// Batch is above 1 when that many statements were answered together, in a
	// pipeline or a multi-statement Query. Latency is then the time of all of
	// them, and this one may have been fast. Each arrives as its own Statement.
	// Transaction control and SET are not counted.
	Batch int

	Tag      string // the command tag, such as "SELECT 5"; empty unless it completed
	SQLState string // of the error that ended it or its implicit commit; empty on success
	// TimedOut marks a statement that was cancelled, or whose client left while it ran.
	TimedOut bool
	Rows     int64 // rows sent to the client
	// Piecewise marks a result fetched through a cursor or a row limit, which
	// rules out parallel workers and may have stopped early.
	Piecewise bool

	// Plans holds auto_explain's notices: nested statements first, then the
	// statement's own, if it came.
	Plans []Plan
	// NoPlan says why the statement's own plan is not in Plans.
	NoPlan string
}

// Request is the text of one SQL statement with the parameters bound to it.
type Request struct {
	SQL string
	// ParamOIDs is the Parse message's list. It may be shorter than Params, and 0 leaves a type to the server.
	ParamOIDs []uint32
	// ParamFormats is the Bind message's list: empty for all text, one code for all, or one each.
	ParamFormats []int16
	Params       [][]byte // nil for NULL
}

// Plan is one notice from auto_explain.
type Plan struct {
	// Duration is the executor's time alone: no planning, and no wait for table locks.
	Duration time.Duration
	// Text is what follows the "duration: ... plan:" line, in auto_explain.log_format.
	Text string
	// Nested marks the plan of a statement run by a function, trigger or DO block.
	Nested bool
}

// Session is the state of the connection when the statement ran.
type Session struct {
	User        string
	Database    string
	Application string // the current application_name
	Encoding    string // the current client_encoding

	// Startup holds the startup packet's parameters, "options" among them.
	Startup map[string]string
	// Reported holds the latest ParameterStatus values, such as TimeZone and is_superuser.
	Reported map[string]string

	// History lists, oldest first, the statements that may have changed the
	// session: SET, RESET, DISCARD, whatever mentions set_config, and whatever
	// may have made or dropped a temporary object. Those that failed, were rolled
	// back (to a savepoint too) or came before DISCARD ALL are left out, as are
	// those that a later one overrides.
	History []Change
	// HistoryLost means that History is incomplete, so the state is unknown.
	HistoryLost bool

	InTransaction bool
	// Wrote means that the open transaction had changed rows or objects before this statement.
	Wrote bool
}

// Change is a single statement that succeeded and may have changed its session.
type Change struct {
	Request
	Tag string
	// Committed means that its transaction has ended, and with it the effect
	// of SET LOCAL and of set_config(..., true).
	Committed bool
}

// OwnPlan returns the plan of the statement itself, or nil.
func (s *Statement) OwnPlan() *Plan {
	if n := len(s.Plans); n > 0 && !s.Plans[n-1].Nested {
		return &s.Plans[n-1]
	}
	return nil
}
