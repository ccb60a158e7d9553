package workload

// Outcome says how near the made-up rows come to one row count of a captured plan.
// synth keeps the outcomes in the copy, where verify reads them.
type Outcome struct {
	Queries     []string `json:"queries"` // IDs of the queries that ask for the count
	Kind        string   `json:"kind"`
	Description string   `json:"description"`
	// Columns lists the constrained columns.
	Columns []ColumnRef `json:"columns,omitempty"`
	// Low and High bound the target. High is -1 when the plan gives only a lower bound.
	Low     int64  `json:"low"`
	High    int64  `json:"high"`
	Reached int64  `json:"reached"`
	Status  Status `json:"status"`
	// Reason says why the count is not met or not modelled.
	Reason string `json:"reason,omitempty"`
}

// ColumnRef names a table's column.
type ColumnRef struct {
	Schema string `json:"schema"`
	Table  string `json:"table"`
	Column string `json:"column"`
}

// Status is the verdict on an Outcome.
type Status string

// The verdicts. Reached means nothing for a count that is not modelled.
const (
	Met         Status = "met"
	Missed      Status = "missed"
	NotModelled Status = "not_modelled"
)
