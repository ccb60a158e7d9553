// Package adminapi holds the JSON that a proxy's admin API takes and gives, and a client for it.
package adminapi

import "time"

// Status describes a running proxy. Its JSON field names are a promise.
type Status struct {
	Version  string    `json:"version"`
	Started  time.Time `json:"started"`
	Listen   []string  `json:"listen"`
	Draining bool      `json:"draining"`

	Paused        bool              `json:"paused"`
	Threshold     string            `json:"threshold"`
	ByDatabase    map[string]string `json:"threshold_by_database"`
	ByUser        map[string]string `json:"threshold_by_user"`
	ByApplication map[string]string `json:"threshold_by_application"`
	Sample        float64           `json:"sample"`
	// ConfigError says why the last reload was refused.
	ConfigError string `json:"config_error,omitempty"`

	Connections    int      `json:"connections"`
	MaxConnections int      `json:"max_connections"`
	Statements     uint64   `json:"statements"`
	Slow           uint64   `json:"slow_statements"`
	PlanNotices    uint64   `json:"plan_notices"`
	Captures       Captures `json:"captures"`
}

// Captures says what became of the slow statements that the proxy handed over.
type Captures struct {
	Queued  int64 `json:"queued"`  // waiting or under way now
	Stored  int64 `json:"stored"`  // captured in full
	Counted int64 `json:"counted"` // added to the totals of a query captured before
	Ignored int64 `json:"ignored"` // not worth capturing, such as a fast member of a slow batch
	Dropped int64 `json:"dropped"` // because the queue was full
	Failed  int64 `json:"failed"`
}

// Connections lists the proxy's clients, the oldest first.
type Connections struct {
	Clients []Connection `json:"clients"`
}

// Connection is an open client connection. It holds no SQL.
type Connection struct {
	Address     string        `json:"address"`
	User        string        `json:"user"`
	Database    string        `json:"database"`
	Application string        `json:"application"`
	TLS         bool          `json:"tls"`
	ProcessID   int32         `json:"pid"`
	State       string        `json:"state"`
	Age         time.Duration `json:"age_ns"`
	InState     time.Duration `json:"in_state_ns"`
}

// ThresholdChange sets the general threshold, or that of one database, user or application.
type ThresholdChange struct {
	// Threshold is a duration, "off", or "default" to remove the named one's own.
	Threshold   string `json:"threshold"`
	Database    string `json:"database,omitempty"`
	User        string `json:"user,omitempty"`
	Application string `json:"application,omitempty"`
}

// SampleChange sets the share of slow statements that is captured.
type SampleChange struct {
	Sample *float64 `json:"sample"`
}

// Failure is the answer to a request that was refused.
type Failure struct {
	Error string `json:"error"`
}
