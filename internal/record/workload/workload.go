// Package workload holds the records that travel from capture through the store
// and the bundle to synth and verify. Their JSON field names are a format.
package workload

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Workload is a set of captured queries with the one catalog they all run against.
type Workload struct {
	Queries []*Query
	Catalog *catalog.Snapshot
	// Notes tells the user how several snapshots or bundles were merged.
	Notes []string
}

// Query is the slowest captured sample of a statement, with the totals of its slow calls.
type Query struct {
	ID          string `json:"id"`
	Name        string `json:"name,omitempty"` // the stem of the file it came from
	Fingerprint string `json:"fingerprint"`
	// Family is shared by statements that differ only in a table's number or schema, or in their search path.
	Family string `json:"family,omitempty"`

	Calls int64         `json:"calls"`
	Total time.Duration `json:"total_ns"`
	Worst time.Duration `json:"worst_ns"`

	SQL     string  `json:"sql"`
	Params  []Param `json:"params,omitempty"`
	Session Session `json:"session"`
	Writes  bool    `json:"writes,omitempty"`
	// CapturedAt is what now() returned while the plan ran.
	CapturedAt time.Time `json:"captured_at"`

	Plan    json.RawMessage `json:"plan,omitempty"` // in EXPLAIN's JSON
	Source  PlanSource      `json:"plan_source"`
	Generic bool            `json:"generic_plan,omitempty"`
	// Reason says why the plan is only an estimate, or missing.
	Reason string `json:"reason,omitempty"`
	// Caveats name the ways in which the plan may differ from the one the client got.
	Caveats []string `json:"caveats,omitempty"`

	// StoppedAfter is set if the statement was stopped after that long, before it finished.
	StoppedAfter time.Duration `json:"stopped_after_ns,omitempty"`
	// Parts are measured plans that tell row counts which Plan does not.
	Parts []Part `json:"parts,omitempty"`

	// Waits is what the call was seen waiting for while it ran.
	Waits []Wait `json:"waits,omitempty"`
	// Averages is set for a statement that came from pg_stat_statements.
	Averages *Averages `json:"averages,omitempty"`

	SnapshotID string `json:"snapshot_id,omitempty"`
}

// Part is a measured plan beside a query's own: another plan of it, a piece of it, or a statement inside one of its functions.
type Part struct {
	Plan json.RawMessage `json:"plan"`
	// Whole is set if it is a plan of the whole statement.
	Whole bool `json:"whole,omitempty"`
}

// MaxFamily is the number of a family's members that are kept: the slowest.
const MaxFamily = 20

// Label returns the name by which people know the query.
func (q *Query) Label() string {
	if q.Name != "" {
		return q.Name
	}
	return q.ID
}

// PlanSource says how a plan was obtained.
type PlanSource string

// The sources of a plan.
const (
	FromNotice   PlanSource = "notice"
	FromRerun    PlanSource = "rerun"
	FromLog      PlanSource = "log"
	FromEstimate PlanSource = "estimate"
	NoPlan       PlanSource = "none"
)

// Param is a bound parameter in text form.
type Param struct {
	Type  string `json:"type,omitempty"` // as format_type prints it
	Value string `json:"value"`
	Null  bool   `json:"null,omitempty"`
	// Unknown marks a value that was redacted or never logged.
	Unknown bool `json:"unknown,omitempty"`
	// Position, if set, says where an unknown value lies in its column's statistics.
	Position *Position `json:"position,omitempty"`
	// StandIn marks a Value that redaction made up.
	StandIn bool `json:"stand_in,omitempty"`
	// Literal marks what was not bound, but written in the SQL or the plan. Redaction took it out.
	Literal bool `json:"literal,omitempty"`
}

// Position describes a value by its selectivity alone.
type Position struct {
	Column ColumnRef `json:"column"`
	// Frequency is the share of rows that hold the value, if it is a common one. Tie tells equally common ones apart.
	Frequency float32 `json:"frequency,omitempty"`
	Tie       int     `json:"tie,omitempty"`
	// Quantile is, for any other value, the share of the histogram that lies below it.
	Quantile float64 `json:"quantile,omitempty"`
}

// Session is the state of the connection on which a statement ran.
type Session struct {
	Database    string `json:"database"`
	User        string `json:"user"`
	Role        string `json:"role,omitempty"` // after SET ROLE
	Application string `json:"application,omitempty"`
	// Settings holds what differed from the snapshot's settings, such as search_path or work_mem.
	Settings map[string]string `json:"settings,omitempty"`
}

// Choose returns the queries with those names, IDs or prefixes of IDs, or all if none is given.
func (w *Workload) Choose(references []string) (chosen []*Query, err error) {
	if len(references) == 0 {
		return w.Queries, nil
	}
	for _, reference := range references {
		var named, prefixed []*Query
		for _, q := range w.Queries {
			if q.Label() == reference || q.Label()+".sql" == reference {
				named = append(named, q)
			} else if reference != "" && strings.HasPrefix(q.ID, strings.ToLower(reference)) {
				prefixed = append(prefixed, q)
			}
		}
		if len(named) == 0 {
			named = prefixed
		}
		switch {
		case len(named) == 0:
			return nil, fmt.Errorf("no captured query has the ID or name %q", reference)
		case len(named) > 1:
			return nil, fmt.Errorf("%q matches %d queries, such as %s and %s; give an ID", reference, len(named), named[0].ID, named[1].ID)
		case !slices.Contains(chosen, named[0]):
			chosen = append(chosen, named[0])
		}
	}
	return chosen, nil
}
