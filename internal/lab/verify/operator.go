package verify

import (
	"cmp"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/plan"
)

// Operator is a plan node with what follows from its place in the tree.
type Operator struct {
	*plan.Node
	Depth int
	// Processes is the number of backends that shared the operator's work.
	Processes int
	// Share is the part of the statement's time spent here, without the operators below.
	Share float64
}

// Operators lists a plan's operators, parents first.
func Operators(root *plan.Node) []Operator {
	var list []Operator
	var sum float64
	var visit func(n *plan.Node, depth, processes int) (elapsed float64)
	visit = func(n *plan.Node, depth, processes int) float64 {
		position := len(list)
		list = append(list, Operator{Node: n, Depth: depth, Processes: processes})
		elapsed := n.TotalTime * n.Loops / float64(processes)
		own := elapsed
		for _, child := range n.Children {
			below := processes
			if strings.HasPrefix(n.Type, "Gather") && !isSubplan(child) {
				below = n.WorkersLaunched + 1
			}
			own -= visit(child, depth+1, below)
		}
		list[position].Share = max(own, 0)
		sum += max(own, 0)
		return elapsed
	}
	visit(root, 0, 1)
	for i := range list {
		list[i].Share /= cmp.Or(sum, 1)
	}
	return list
}

// Bottleneck returns the position of the operator that took longest, or -1 if none was timed.
func Bottleneck(operators []Operator) int {
	slowest, share := -1, 0.0
	for i, operator := range operators {
		if operator.Share > share {
			slowest, share = i, operator.Share
		}
	}
	return slowest
}

// Returned is the number of rows that the operator passed on, over all its loops.
func (o Operator) Returned() float64 { return o.Rows.Mean * o.Loops }

// Discarded is the number of rows that its filters removed, over all its loops.
func (o Operator) Discarded() float64 { return (o.RemovedByFilter + o.RemovedByJoinFilter) * o.Loops }

// Spills reports whether the operator ran out of work_mem.
func (o Operator) Spills() bool {
	return o.SortSpaceType == "Disk" || o.HashBatches > 1 || o.DiskUsage > 0
}

func isSubplan(n *plan.Node) bool { return n.Relationship == "InitPlan" || n.Relationship == "SubPlan" }

func isJoin(n *plan.Node) bool {
	return n.Type == "Nested Loop" || n.Type == "Hash Join" || n.Type == "Merge Join"
}

func isScan(n *plan.Node) bool { return strings.HasSuffix(n.Type, "Scan") }

func isGroup(n *plan.Node) bool {
	return slices.Contains([]string{"Aggregate", "Group", "Unique", "SetOp"}, n.Type)
}

var strategyPrefixes = map[string]string{"Hashed": "Hash", "Sorted": "Group", "Mixed": "Mixed"}

// Title names an operator as EXPLAIN's text format does, but without its schema.
func Title(n *plan.Node) string {
	var words []string
	add := func(condition bool, more ...string) {
		if condition {
			words = append(words, more...)
		}
	}
	add(n.ParallelAware, "Parallel")
	add(n.PartialMode != "" && n.PartialMode != "Simple", n.PartialMode)
	switch {
	case n.Type == "Aggregate", n.Type == "SetOp" && n.Strategy == "Hashed":
		words = append(words, strategyPrefixes[n.Strategy]+n.Type)
	case n.Type == "ModifyTable" && n.Operation != "":
		words = append(words, n.Operation)
	case isJoin(n) && n.JoinType != "" && n.JoinType != "Inner":
		words = append(words, strings.TrimSuffix(n.Type, " Join"), n.JoinType, "Join")
	default:
		words = append(words, n.Type)
	}
	add(n.Command != "", n.Command)
	add(n.Direction == "Backward", "Backward")
	source := cmp.Or(n.Relation, n.CTE, n.Function)
	add(n.Index != "" && source != "", "using", n.Index)
	add(cmp.Or(source, n.Alias, n.Index) != "", "on", cmp.Or(source, n.Alias, n.Index))
	add(source != "" && n.Alias != "" && n.Alias != source, n.Alias)
	return strings.Join(words, " ")
}
