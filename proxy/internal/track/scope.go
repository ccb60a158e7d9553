package track

import (
	"strconv"

	"github.com/pgrepro/pgrepro/internal/record/traffic"
	"github.com/pgrepro/pgrepro/proxy/internal/words"
)

// scope says what a change affects, so that the history of a pooled connection stays
// short although it sets another tenant for every request.
type scope struct {
	// key is equal for two changes only if the later one overrides the earlier.
	key string
	// local means that the effect ends with the transaction.
	local bool
}

func scopeOf(change *traffic.Change, s words.Scanner) scope {
	if change.Tag == "SET" || change.Tag == "RESET" {
		return scopeOfSet(change, s)
	}
	return scopeOfCall(change, s)
}

// scopeOfSet goes by the name of the setting.
func scopeOfSet(change *traffic.Change, s words.Scanner) scope {
	s.Next()
	name, next := s.Next(), s.Next()
	local := name.Is("local") && !next.Is(".")
	if local || name.Is("session") && !next.Is(".") {
		name, next = next, s.Next()
	}
	if name.Is("characteristics") || name.Is("transaction") || name.Is("session") && !next.Is(".") {
		return scope{key: change.SQL, local: local || name.Is("transaction")}
	}
	key := name.AppendName([]byte("set "))
	for ; next.Is("."); next = s.Next() {
		key = s.Next().AppendName(append(key, '.'))
	}
	return scope{key: string(key), local: local}
}

// scopeOfCall goes by the whole statement with its parameters, except for the values given to set_config.
func scopeOfCall(change *traffic.Change, s words.Scanner) scope {
	const name, value, isLocal = 1, 2, 3 // set_config's arguments
	var key []byte
	var argument, depth, calls, localCalls int
	var previous words.Token
	for t := s.Next(); t != nil; previous, t = t, s.Next() {
		switch {
		case t.Is("(") && previous.Is("set_config"):
			argument, depth = name, 0
			calls++
		case argument == 0:
		case t.Is("("):
			depth++
		case t.Is(")") && depth > 0:
			depth--
		case t.Is(")"):
			argument = 0
		case t.Is(",") && depth == 0:
			argument++
		case argument == isLocal && t.Is("true") && previous.Is(","):
			if ahead := s; ahead.Next().Is(")") {
				localCalls++
			}
		case argument == value && (t[0] == '\'' || t[0] == '$' || t[len(t)-1] == '\'' || t[0]-'0' < 10):
			continue
		}
		key = append(append(key, t...), 0)
		if t[0] == '$' {
			if n, err := strconv.Atoi(string(t[1:])); err == nil && n >= 1 && n <= len(change.Params) {
				key = strconv.AppendQuote(key, string(change.Params[n-1]))
			}
		}
	}
	return scope{key: string(key), local: calls > 0 && calls == localCalls && !words.Mentions([]byte(change.SQL), "temp")}
}
