// Package plan reads the execution plans that EXPLAIN and auto_explain print.
package plan

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
)

// Plan is one statement's plan. Times are in milliseconds.
type Plan struct {
	Root          *Node             `json:"Plan"`
	QueryText     string            `json:"Query Text,omitempty"`
	Parameters    string            `json:"Query Parameters,omitempty"` // from auto_explain: $1 = 'a', $2 = NULL
	Settings      map[string]string `json:"Settings,omitempty"`
	PlanningTime  float64           `json:"Planning Time,omitempty"`
	ExecutionTime float64           `json:"Execution Time,omitempty"`
	Triggers      []Trigger         `json:"Triggers,omitempty"`
	JIT           JIT               `json:"JIT,omitzero"`
}

// JIT tells how long compiling took.
type JIT struct {
	Functions int `json:"Functions,omitempty"`
	Timing    struct {
		Total float64 `json:"Total"`
	} `json:"Timing"`
}

// TriggerCalls counts the calls of all triggers.
func (p *Plan) TriggerCalls() (calls float64) {
	for _, trigger := range p.Triggers {
		calls += trigger.Calls
	}
	return calls
}

// TriggerTime is the time in all triggers.
func (p *Plan) TriggerTime() (ms float64) {
	for _, trigger := range p.Triggers {
		ms += trigger.Time
	}
	return ms
}

// Trigger is a trigger that fired. Constraint is set if it enforces a foreign key.
type Trigger struct {
	Name       string  `json:"Trigger Name"`
	Constraint string  `json:"Constraint Name,omitempty"`
	Time       float64 `json:"Time,omitempty"`
	Calls      float64 `json:"Calls,omitempty"`
}

// Node is one operator. Row counts and times are means per loop.
type Node struct {
	Type          string `json:"Node Type"`
	Relationship  string `json:"Parent Relationship,omitempty"`
	SubplanName   string `json:"Subplan Name,omitempty"`
	ParallelAware bool   `json:"Parallel Aware"`
	Operation     string `json:"Operation,omitempty"`
	Command       string `json:"Command,omitempty"`
	JoinType      string `json:"Join Type,omitempty"`
	InnerUnique   bool   `json:"Inner Unique,omitempty"`
	Strategy      string `json:"Strategy,omitempty"`
	PartialMode   string `json:"Partial Mode,omitempty"`

	Schema    string `json:"Schema,omitempty"`
	Relation  string `json:"Relation Name,omitempty"`
	Alias     string `json:"Alias,omitempty"`
	Index     string `json:"Index Name,omitempty"`
	Direction string `json:"Scan Direction,omitempty"`
	CTE       string `json:"CTE Name,omitempty"`
	Function  string `json:"Function Name,omitempty"`

	StartupCost   float64 `json:"Startup Cost"`
	TotalCost     float64 `json:"Total Cost"`
	EstimatedRows float64 `json:"Plan Rows"`
	Width         int     `json:"Plan Width"`

	StartupTime float64 `json:"Actual Startup Time,omitempty"`
	TotalTime   float64 `json:"Actual Total Time,omitempty"`
	Rows        Rows    `json:"Actual Rows,omitzero"`
	Loops       float64 `json:"Actual Loops,omitempty"`

	Output        []string `json:"Output,omitempty"`
	Filter        string   `json:"Filter,omitempty"`
	JoinFilter    string   `json:"Join Filter,omitempty"`
	OneTimeFilter string   `json:"One-Time Filter,omitempty"`
	IndexCond     string   `json:"Index Cond,omitempty"`
	RecheckCond   string   `json:"Recheck Cond,omitempty"`
	HashCond      string   `json:"Hash Cond,omitempty"`
	MergeCond     string   `json:"Merge Cond,omitempty"`
	TIDCond       string   `json:"TID Cond,omitempty"`
	RunCondition  string   `json:"Run Condition,omitempty"`
	OrderBy       string   `json:"Order By,omitempty"`
	FunctionCall  string   `json:"Function Call,omitempty"`
	CacheKey      string   `json:"Cache Key,omitempty"`
	SortKey       []string `json:"Sort Key,omitempty"`
	PresortedKey  []string `json:"Presorted Key,omitempty"`
	GroupKey      []string `json:"Group Key,omitempty"`

	GroupingSets []GroupingSets `json:"Grouping Sets,omitempty"`

	RemovedByFilter         float64  `json:"Rows Removed by Filter,omitempty"`
	RemovedByJoinFilter     float64  `json:"Rows Removed by Join Filter,omitempty"`
	RemovedByRecheck        float64  `json:"Rows Removed by Index Recheck,omitempty"`
	Conflicts               float64  `json:"Conflicting Tuples,omitempty"`
	ConflictResolution      string   `json:"Conflict Resolution,omitempty"`
	ArbiterIndexes          []string `json:"Conflict Arbiter Indexes,omitempty"`
	ConflictFilter          string   `json:"Conflict Filter,omitempty"`
	RemovedByConflictFilter float64  `json:"Rows Removed by Conflict Filter,omitempty"`
	SubplansRemoved         int      `json:"Subplans Removed,omitempty"`
	WorkersPlanned          int      `json:"Workers Planned,omitempty"`
	WorkersLaunched         int      `json:"Workers Launched,omitempty"`

	HeapFetches     float64 `json:"Heap Fetches,omitempty"`
	ExactHeapBlocks float64 `json:"Exact Heap Blocks,omitempty"`
	LossyHeapBlocks float64 `json:"Lossy Heap Blocks,omitempty"`
	SharedHit       float64 `json:"Shared Hit Blocks,omitempty"`
	SharedRead      float64 `json:"Shared Read Blocks,omitempty"`
	TempWritten     float64 `json:"Temp Written Blocks,omitempty"`
	SortMethod      string  `json:"Sort Method,omitempty"`
	SortSpaceType   string  `json:"Sort Space Type,omitempty"`
	HashBatches     int     `json:"Hash Batches,omitempty"`
	DiskUsage       float64 `json:"Disk Usage,omitempty"`
	CacheEvictions  float64 `json:"Cache Evictions,omitempty"`

	Children []*Node `json:"Plans,omitempty"`
}

// Buffers counts the shared pages that the operator and those below it touched.
func (n *Node) Buffers() float64 { return n.SharedHit + n.SharedRead }

// GroupingSets holds the keys of some of an aggregate's grouping sets, by how it finds their groups.
type GroupingSets struct {
	Sorted [][]string `json:"Group Keys,omitempty"`
	Hashed [][]string `json:"Hash Keys,omitempty"`
}

// Sets returns the keys of each of an aggregate's grouping sets.
func (n *Node) Sets() (sets [][]string) {
	for _, some := range n.GroupingSets {
		sets = slices.Concat(sets, some.Sorted, some.Hashed)
	}
	return sets
}

// Parse reads a plan in JSON: EXPLAIN's array or auto_explain's object.
// Fields it does not know are ignored.
func Parse(text []byte) (*Plan, error) {
	text = bytes.TrimSpace(text)
	plans := make([]Plan, 1)
	var err error
	if bytes.HasPrefix(text, []byte("[")) {
		err = json.Unmarshal(text, &plans)
	} else {
		err = json.Unmarshal(text, &plans[0])
	}
	if err != nil {
		return nil, fmt.Errorf("reading the plan: %w", err)
	}
	if len(plans) == 0 || !whole(plans[0].Root) {
		return nil, errors.New("reading the plan: an operator is missing")
	}
	return &plans[0], nil
}

func whole(n *Node) bool {
	if n == nil || n.Type == "" {
		return false
	}
	for _, child := range n.Children {
		if !whole(child) {
			return false
		}
	}
	return true
}

// Measured reports whether the plan was run, and so has actual row counts.
func (p *Plan) Measured() bool { return p.Root.Loops > 0 }

// SystemTable returns a system catalog that the plan scans, or "".
func (p *Plan) SystemTable() (name string) {
	p.Root.Walk(func(n *Node) {
		if n.Relation != "" && (n.Schema == "pg_catalog" || n.Schema == "information_schema") {
			name = n.Relation
		}
	})
	return name
}

// Walk visits the node and all below it, parents first.
func (n *Node) Walk(visit func(*Node)) {
	visit(n)
	for _, child := range n.Children {
		child.Walk(visit)
	}
}
