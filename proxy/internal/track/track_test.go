package track

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	"pgregory.net/rapid"

	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/proxy/internal/wire"
)

// These tests own the clock and the chunking. Package proxy tests the same code on a real server.

type recorder struct {
	threshold time.Duration
	slow      []*traffic.Statement
	events    []Event
	timed     int
}

func (r *recorder) Login(m wire.Message) []byte              { return wire.Append(nil, m.Type, m.Body) }
func (r *recorder) Threshold(*traffic.Session) time.Duration { return r.threshold }
func (r *recorder) Timed(_ time.Duration, statements int)    { r.timed += statements }
func (r *recorder) Slow(s *traffic.Statement)                { r.slow = append(r.slow, s) }
func (r *recorder) Event(e Event)                            { r.events = append(r.events, e) }

var testConfig = Config{MaxStatement: 4 << 10, MaxPlan: 1 << 10, PlanWait: time.Second}

func loggedIn(threshold time.Duration) (*Tracker, *recorder) {
	r := &recorder{threshold: threshold}
	t := New(&testConfig, Login{Parameters: map[string]string{"user": "app"}}, r)
	t.FromServer(encode(ready('I')), 0)
	return t, r
}

func encode(messages ...pgproto3.Message) (stream []byte) {
	for _, m := range messages {
		var err error
		if stream, err = m.Encode(stream); err != nil {
			panic(err)
		}
	}
	return stream
}

func ready(status byte) pgproto3.Message { return &pgproto3.ReadyForQuery{TxStatus: status} }
func tag(text string) pgproto3.Message   { return &pgproto3.CommandComplete{CommandTag: []byte(text)} }
func query(sql string) pgproto3.Message  { return &pgproto3.Query{String: sql} }

func planNotice(sql string) pgproto3.Message {
	return &pgproto3.NoticeResponse{Code: "00000", Message: "duration: 0.010 ms  plan:\nQuery Text: " + sql + "\nResult", File: "auto_explain.c", Routine: "explain_ExecutorEnd"}
}

var (
	row     = &pgproto3.DataRow{Values: [][]byte{[]byte("42")}}
	runs    = []pgproto3.Message{&pgproto3.Execute{}, &pgproto3.Sync{}}
	results = []pgproto3.Message{&pgproto3.BindComplete{}, row, tag("SELECT 1"), ready('I')}
)

const lookup = "SELECT abalance FROM pgbench_accounts WHERE aid = $1"

type roundTrip struct{ requests, replies []byte }

// fastStatements are played on a tracker that has prepared "s".
var fastStatements = map[string]roundTrip{
	"prepared": {
		encode(append([]pgproto3.Message{&pgproto3.Bind{PreparedStatement: "s", Parameters: [][]byte{[]byte("7")}}}, runs...)...),
		encode(results...),
	},
	"unnamed": {
		encode(append([]pgproto3.Message{&pgproto3.Parse{Query: lookup}, &pgproto3.Bind{Parameters: [][]byte{[]byte("7")}}}, runs...)...),
		encode(append([]pgproto3.Message{&pgproto3.ParseComplete{}}, results...)...),
	},
	"simple": {encode(query(lookup)), encode(results[1:]...)},
	"transaction": {
		encode(query("BEGIN"), query("SAVEPOINT a"), query("RELEASE a"), query("COMMIT")),
		encode(tag("BEGIN"), ready('T'), tag("SAVEPOINT"), ready('T'), tag("RELEASE"), ready('T'), tag("COMMIT"), ready('I')),
	},
}

func (trip roundTrip) player() (play func(), r *recorder) {
	t, r := loggedIn(time.Hour)
	t.FromClient(encode(&pgproto3.Parse{Name: "s", Query: lookup}, &pgproto3.Sync{}), 0)
	t.FromServer(encode(&pgproto3.ParseComplete{}, ready('I')), 0)
	return func() {
		t.FromClient(trip.requests, 0)
		t.FromServer(trip.replies, 0)
	}, r
}

func TestFastStatementsAllocateNothing(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector makes sync.Pool drop what it is given")
	}
	for name, trip := range fastStatements {
		play, r := trip.player()
		if allocations := testing.AllocsPerRun(1000, play); allocations != 0 || r.timed < 1000 {
			t.Errorf("%s: %v allocations for each of %d statements", name, allocations, r.timed)
		}
	}
}

func BenchmarkFastStatement(b *testing.B) {
	for name, trip := range fastStatements {
		b.Run(name, func(b *testing.B) {
			play, _ := trip.player()
			b.ReportAllocs()
			for b.Loop() {
				play()
			}
		})
	}
}

func TestClockCountsOnlyWhatTheServerOwes(t *testing.T) {
	tracker, r := loggedIn(0)
	tracker.FromClient(encode(&pgproto3.Parse{Query: "SELECT 1"}, &pgproto3.Bind{}, &pgproto3.Execute{}), 100)
	tracker.FromClient(encode(&pgproto3.Sync{}, query("SELECT 2")), 200)
	tracker.FromServer(encode(&pgproto3.ParseComplete{}, &pgproto3.BindComplete{}, row), 210)
	tracker.Stall(true, 210)
	tracker.Stall(false, 250)
	tracker.FromServer(encode(row, tag("SELECT 2"), ready('I')), 255)
	tracker.FromServer(encode(tag("SELECT 0"), ready('I')), 258)

	var got []string
	for _, s := range r.slow {
		got = append(got, fmt.Sprint(s.SQL, ": ", s.Latency, s.Stalled, s.Rows))
	}
	if want := []string{"SELECT 1: 15ns 40ns 2", "SELECT 2: 3ns 0s 0"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// A busy server can be held up while it finishes a portal's executor, and counts that time in the plan.
func TestAPlanThatOutlastsItsRunIsThePortalsUnlessTheTextRunsAgain(t *testing.T) {
	notice := planNotice(lookup).(*pgproto3.NoticeResponse)
	notice.Message = strings.Replace(notice.Message, "0.010", "8.000", 1)
	for name, next := range map[string]struct {
		roundTrip
		owner int
	}{
		"Bind":  {roundTrip{encode(&pgproto3.Bind{}, &pgproto3.Sync{}), encode(notice, &pgproto3.BindComplete{}, ready('T'))}, 0},
		"Close": {roundTrip{encode(&pgproto3.Close{ObjectType: 'P'}, &pgproto3.Sync{}), encode(notice, &pgproto3.CloseComplete{}, ready('T'))}, 0},
		"Query": {roundTrip{encode(query(lookup)), encode(row, notice, tag("SELECT 1"), ready('T'))}, 1},
	} {
		tracker, r := loggedIn(0)
		tracker.FromClient(encode(append([]pgproto3.Message{&pgproto3.Parse{Query: lookup}, &pgproto3.Bind{}}, runs...)...), 0)
		tracker.FromServer(encode(&pgproto3.ParseComplete{}, &pgproto3.BindComplete{}, row, tag("SELECT 1"), ready('T')), time.Millisecond)
		tracker.FromClient(next.requests, 2*time.Millisecond)
		tracker.FromServer(next.replies, 11*time.Millisecond)
		if got := slices.IndexFunc(r.slow, func(s *traffic.Statement) bool { return s.OwnPlan() != nil }); got != next.owner {
			t.Errorf("%s: the plan went to statement %d of %d, want %d", name, got, len(r.slow), next.owner)
		}
	}
}

func TestOnlyPlansAreTakenOutHoweverTheStreamIsCut(t *testing.T) {
	long := strings.Repeat("x", testConfig.MaxPlan)
	others := []pgproto3.Message{
		row, &pgproto3.DataRow{Values: [][]byte{encode(planNotice("in a row"))}},
		&pgproto3.NoticeResponse{Message: "hello"}, &pgproto3.NoticeResponse{Message: long},
		&pgproto3.NoticeResponse{Message: "duration: 1.000 ms  plan:\nimitated", File: "pl_exec.c"},
		&pgproto3.ParameterStatus{Name: "TimeZone", Value: "UTC"}, &pgproto3.NotificationResponse{Channel: "news"},
	}
	rapid.Check(t, func(t *rapid.T) {
		var sent, want []byte
		var rows int64
		for _, i := range rapid.SliceOf(rapid.IntRange(-2, len(others)-1)).Draw(t, "messages") {
			if i < 0 {
				sent = append(sent, encode(planNotice([]string{"another", long}[i+2]))...)
				continue
			}
			if i < 2 {
				rows++
			}
			sent, want = append(sent, encode(others[i])...), append(want, encode(others[i])...)
		}
		ending := encode(tag("SELECT"), ready('I'))
		sent, want = slices.Concat(sent, encode(planNotice(lookup)), ending), append(want, ending...)

		tracker, r := loggedIn(0)
		size := rapid.IntRange(1, 1500).Draw(t, "chunk")
		for chunk := range slices.Chunk(encode(query(lookup)), size) {
			tracker.FromClient(chunk, 0)
		}
		var got []byte
		for chunk := range slices.Chunk(sent, size) {
			got = append(got, tracker.FromServer(chunk, 1)...)
			if len(tracker.held.bytes) > testConfig.MaxPlan {
				t.Fatalf("holds %d bytes", len(tracker.held.bytes))
			}
		}
		if !bytes.Equal(got, want) {
			t.Fatalf("the client got %q\nwant %q", got, want)
		}
		if len(r.slow) != 1 || r.slow[0].SQL != lookup || r.slow[0].Rows != rows || r.slow[0].OwnPlan() == nil {
			t.Fatalf("handed over %+v", r.slow)
		}
	})
}

// checkBounds fails if a tracker has lost count, or holds more than its limits allow.
func checkBounds(t interface{ Fatalf(string, ...any) }, tracker *Tracker) {
	owed := 0
	for _, r := range tracker.queue.requests[tracker.queue.first:] {
		if asksForReply(r.typ) {
			owed++
		}
	}
	if owed != tracker.queue.owed || len(tracker.live) > maxLive || len(tracker.history.entries) > maxChanges {
		t.Fatalf("owed %d of %d, %d executions, %d changes", tracker.queue.owed, owed, len(tracker.live), len(tracker.history.entries))
	}
	for _, e := range append(slices.Clone(tracker.batch.members), tracker.running) {
		if e != nil && (e.session == nil || !slices.Contains(tracker.live, e)) {
			t.Fatalf("an execution is in use after its release")
		}
	}
}

// exchanges are requests with replies that fit them, though not always each other.
func exchanges() (all []roundTrip) {
	failure := &pgproto3.ErrorResponse{Code: "57014"}
	for sql, completion := range map[string]string{
		"BEGIN": "BEGIN", "COMMIT": "COMMIT", "ROLLBACK": "ROLLBACK", "ROLLBACK TO a": "ROLLBACK", "SAVEPOINT a": "SAVEPOINT",
		"RELEASE a": "RELEASE", "SET a = 1": "SET", "SET LOCAL b = 1": "SET", "SELECT set_config('a', $1, true)": "SELECT 1",
		"DECLARE p CURSOR WITH HOLD FOR TABLE t": "DECLARE CURSOR", "FETCH p": "FETCH 1", "CLOSE p": "CLOSE CURSOR",
		"PREPARE s AS TABLE t": "PREPARE", "EXECUTE s": "SELECT 1", "DISCARD ALL": "DISCARD ALL", "TABLE t; TABLE u": "SELECT 1",
	} {
		parse := encode(&pgproto3.Parse{Query: sql}, &pgproto3.Bind{}, &pgproto3.Execute{})
		parsed := encode(&pgproto3.ParseComplete{}, &pgproto3.BindComplete{})
		all = append(all,
			roundTrip{encode(query(sql)), encode(planNotice(sql), tag(completion), ready('T'))},
			roundTrip{parse, slices.Concat(parsed, encode(row, tag(completion)))},
			roundTrip{slices.Concat(parse, encode(&pgproto3.Sync{})), slices.Concat(parsed, encode(failure, ready('E')))})
	}
	slices.SortFunc(all, func(a, b roundTrip) int { return bytes.Compare(a.requests, b.requests) })
	return append(all,
		roundTrip{encode(&pgproto3.Bind{DestinationPortal: "p", PreparedStatement: "s"}), encode(&pgproto3.BindComplete{})},
		roundTrip{encode(&pgproto3.Execute{Portal: "p", MaxRows: 1}), encode(row, &pgproto3.PortalSuspended{})},
		roundTrip{encode(&pgproto3.Close{ObjectType: 'P', Name: "p"}), encode(planNotice("TABLE t"), &pgproto3.CloseComplete{})},
		roundTrip{encode(&pgproto3.Flush{}), nil},
		roundTrip{encode(&pgproto3.Sync{}), encode(ready('I'))})
}

func TestLongSessionsStayWithinBounds(t *testing.T) {
	all := exchanges()
	rapid.Check(t, func(t *rapid.T) {
		tracker, r := loggedIn(0)
		var now time.Duration
		for range rapid.IntRange(1, 30).Draw(t, "steps") {
			trip := all[rapid.IntRange(0, len(all)-1).Draw(t, "exchange")]
			for range rapid.SampledFrom([]int{1, 1, 1, 150}).Draw(t, "repeats") {
				now += time.Millisecond
				tracker.FromClient(trip.requests, now)
				tracker.FromServer(trip.replies, now+time.Microsecond)
			}
			checkBounds(t, tracker)
		}
		tracker.Close(false, now+time.Second)
		if slices.Contains(r.events, TrackingLost) || len(tracker.live) > 0 {
			t.Fatalf("events %v, %d executions left", r.events, len(tracker.live))
		}
	})
}

// FuzzTracker plays any bytes from both sides. All that is not a notice must reach the client.
func FuzzTracker(f *testing.F) {
	all := exchanges()
	for i, trip := range all {
		next := all[(i*7+3)%len(all)]
		f.Add(slices.Concat(trip.requests, next.requests), slices.Concat(trip.replies, next.replies), byte(255-i))
	}
	f.Fuzz(func(t *testing.T, requests, replies []byte, chunk byte) {
		tracker, _ := loggedIn(0)
		var got []byte
		for at, size := 0, int(chunk)+1; at < max(len(requests), len(replies)); at += size {
			tracker.FromClient(requests[min(at, len(requests)):min(at+size, len(requests))], time.Duration(at))
			got = append(got, tracker.FromServer(replies[min(at, len(replies)):min(at+size, len(replies))], time.Duration(at))...)
			checkBounds(t, tracker)
		}
		got = append(got, tracker.Withheld()...)
		tracker.Expire(time.Hour)
		tracker.Close(false, time.Hour)
		mayHoldPlan := bytes.Contains(replies, []byte("auto_explain.c")) || bytes.Contains(replies, []byte(" ms  plan:"))
		if !mayHoldPlan && !bytes.Equal(got, replies) {
			t.Fatalf("the client got %q of %q", got, replies)
		}
	})
}
