package capture

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/capture/internal/charset"
	"github.com/pgrepro/pgrepro/capture/internal/session"
	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// sample is a slow statement from the proxy, decoded and parsed.
type sample struct {
	*traffic.Statement
	parsed *statement.Statement
	// identity is that of the text. The search path may yet tell it apart from others.
	identity statement.Identity
	// unplannable says why no plan can be had, or is nil.
	unplannable error
	// latency is the statement's own time if shared is not set, and its batch's otherwise.
	latency time.Duration
	shared  bool
	// wrapper names the statement from which parsed was taken, if any.
	wrapper string
	// known is the session's state, where that is not replayed from a history.
	known *session.State
	waits []workload.Wait
	// counted is set once the call is in its fingerprint's totals.
	counted bool
	// ended says why it is not run again, such as that its re-run lost the connection at endedAt.
	ended   string
	endedAt time.Time
}

// errNotAQuery is for statements that are not worth a record, and may hold a password.
var errNotAQuery = errors.New("the statement is not a query")

func newSample(slow *traffic.Statement) (*sample, error) {
	s := &sample{Statement: slow, latency: slow.Latency, shared: slow.Batch > 1}
	if own := slow.OwnPlan(); own != nil && s.shared {
		s.latency, s.shared = own.Duration, false
	}
	err := s.parse()
	if err == nil {
		outer := s.parsed
		s.parsed, s.wrapper = outer.Inner()
		s.unplannable = s.parsed.Plannable()
		neverRan := s.parsed.OnlyExplained || s.parsed.Prepared != "" && slow.Prepared == nil
		if neverRan || s.unplannable != nil && !worthARecord(s.parsed) {
			return nil, errNotAQuery
		}
		s.identity, err = outer.Identify()
	}
	if err != nil {
		verb, _, _ := strings.Cut(slow.Tag, " ")
		if !slices.Contains([]string{"SELECT", "INSERT", "UPDATE", "DELETE", "MERGE"}, verb) {
			return nil, errNotAQuery
		}
		s.parsed = &statement.Statement{SQL: strings.ToValidUTF8(slow.SQL, "\uFFFD"), Tree: &pg.Node{}}
		s.identity, s.unplannable = statement.Unreadable(slow.SQL), fmt.Errorf("it cannot be read: %w", err)
	}
	return s, nil
}

func (s *sample) parse() (err error) {
	if s.parsed, err = parseEncoded(s.SQL, s.Session.Encoding); err != nil || s.Prepared == nil {
		return err
	}
	prepared, err := parseEncoded(s.Prepared.SQL, s.Session.Encoding)
	if err == nil && s.parsed.Tree.GetExecuteStmt() != nil && !s.parsed.OnlyExplained {
		s.parsed, err = prepared.ExecutedBy(s.parsed)
	}
	return err
}

func parseEncoded(sql, encoding string) (*statement.Statement, error) {
	decoded, err := charset.Decode(sql, encoding)
	if err != nil {
		return nil, err
	}
	return statement.Parse(decoded)
}

// worthARecord picks, among statements with no plan, those that do a query's work.
func worthARecord(parsed *statement.Statement) bool {
	switch node := parsed.Tree.Node.(type) {
	case *pg.Node_SelectStmt, *pg.Node_CreateTableAsStmt, *pg.Node_RefreshMatViewStmt, *pg.Node_CallStmt, *pg.Node_FetchStmt, *pg.Node_ExecuteStmt:
		return true
	case *pg.Node_CopyStmt:
		return !node.CopyStmt.IsProgram
	case *pg.Node_DoStmt:
		return !strings.Contains(strings.ToLower(parsed.SQL), "password")
	}
	return false
}

// key holds all that can decide what the statement's names mean.
func (s *sample) key() tallyKey {
	chosen, _ := s.state().Settings()
	who := []string{s.Session.User, chosen[session.Authorization], chosen[session.Role], chosen["search_path"]}
	return tallyKey{s.Session.Database, s.identity.Fingerprint, strings.Join(who, "\x00")}
}

func (s *sample) fastInSlowBatch() bool { return s.Batch > 1 && s.latency < s.Threshold }

// declaredTypes returns the parameter types that the client's Parse message named.
func (s *sample) declaredTypes() []uint32 {
	if s.Prepared != nil {
		return s.Prepared.ParamOIDs
	}
	return s.ParamOIDs
}

func (s *sample) isBinary(param int) bool {
	return len(s.ParamFormats) > 0 && s.ParamFormats[min(param, len(s.ParamFormats)-1)] == 1
}

// state replays the session's history.
func (s *sample) state() *session.State {
	if s.known != nil {
		return s.known.Clone()
	}
	decode := func(text string) string {
		decoded, _ := charset.Decode(text, s.Session.Encoding)
		return cmp.Or(decoded, strings.ToValidUTF8(text, "\uFFFD"))
	}
	state := session.New(s.Session.Startup)
	for _, change := range s.Session.History {
		parsed, err := parseEncoded(change.SQL, s.Session.Encoding)
		if err != nil {
			state.Lost = "a statement that may have changed settings cannot be read"
			continue
		}
		params := make([]*string, len(change.Params))
		for i, param := range change.Params {
			if param != nil {
				params[i] = new(decode(string(param)))
			}
		}
		if parsed.Prepared == "" {
			state.Apply(parsed.Tree, params)
		} else if strings.Contains(strings.ToLower(parsed.SQL), "set_config") {
			state.Lost = "a prepared statement calls set_config"
		}
		if change.Committed {
			state.EndTransaction()
		}
	}
	if s.Session.HistoryLost {
		state.Lost = "the session changed its state more often than the proxy remembers"
	}
	for _, name := range []string{"TimeZone", "DateStyle", "IntervalStyle", "standard_conforming_strings", "search_path", session.Authorization} {
		if value, ok := s.Session.Reported[name]; ok {
			state.Observe(name, decode(value))
		}
	}
	return state
}
