package workload

import "time"

// Wait is one wait event of pg_stat_activity. Type and Event are empty for samples in which the call was working.
type Wait struct {
	Type     string    `json:"type,omitempty"`
	Event    string    `json:"event,omitempty"`
	Samples  int       `json:"samples"`
	Blockers []Blocker `json:"blockers,omitempty"`
}

// Blocker is a session that stood in the way of a lock.
type Blocker struct {
	PID            int32         `json:"pid"`
	Application    string        `json:"application,omitempty"`
	State          string        `json:"state,omitempty"`
	TransactionAge time.Duration `json:"transaction_age_ns,omitempty"`
}

// Averages holds pg_stat_statements' figures for one call.
type Averages struct {
	Time   time.Duration `json:"time_ns"`
	Rows   float64       `json:"rows"`
	Blocks float64       `json:"blocks"` // shared blocks, hit or read
}

var waitWords = map[string]string{"Lock": "a lock", "BufferPin": "a lock", "IO": "I/O", "Client": "its client", "LWLock": "the server's internal locks", "Timeout": "a timer"}

// Waited says what the call waited for in most of its samples, such as "waited for a lock". It is empty if the call was working.
func (q *Query) Waited() string {
	all, byCause := 0, map[string]int{}
	for _, wait := range q.Waits {
		all += wait.Samples
		byCause[waitWords[wait.Type]] += wait.Samples
	}
	for cause, samples := range byCause {
		if cause != "" && 2*samples > all {
			return "waited for " + cause
		}
	}
	return ""
}
