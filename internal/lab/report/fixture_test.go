package report

import (
	"fmt"

	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// node builds an operator that ran once and took that many milliseconds by itself.
func node(kind string, rows, ms float64, children ...*plan.Node) *plan.Node {
	for _, child := range children {
		ms += child.TotalTime
	}
	return &plan.Node{Type: kind, Rows: plan.Rows{Mean: rows}, EstimatedRows: rows, Loops: 1, TotalTime: ms, Children: children}
}

func scan(table string, rows, ms float64) *plan.Node {
	n := node("Seq Scan", rows, ms)
	n.Relation, n.Alias = table, table
	return n
}

func orders(rows float64) *plan.Node {
	late := scan("orders", rows, 80)
	late.Filter, late.RemovedByFilter, late.EstimatedRows = "(state = 'late'::text)", 500000-rows, 12
	join := node("Hash Join", rows, 14, late, node("Hash", 900, 2, scan("shops", 900, 4)))
	join.HashCond = "(orders.shop_id = shops.id)"
	return join
}

func ordersByIndex() *plan.Node {
	late, shop := scan("orders", 4000, 3), scan("shops", 900, 4)
	late.Type, late.Index, late.IndexCond = "Index Scan", "orders_state_idx", "(state = 'late'::text)"
	return node("Hash Join", 4000, 2, node("Sort", 4000, 1, late), node("Hash", 900, 2, shop))
}

// deepPlan has 200 operators, in a chain of 66 joins.
func deepPlan() *plan.Node {
	tree := scan("facts", 1234567, 300)
	for i := range 66 {
		side := scan(fmt.Sprint("dimension_with_a_long_name_", i), 5000, float64(i%7))
		tree = node("Hash Join", 1234567, float64(i%11), tree, node("Hash", 5000, 1, side))
		tree.HashCond = fmt.Sprintf("(facts.key_%d = %s.id)", i, side.Alias)
	}
	return node("Aggregate", 1, 20, tree)
}

func query(name string, production, replica *plan.Node) *verify.Query {
	return &verify.Query{
		ID: "3fa9", Name: name, Source: workload.FromRerun,
		SQL:        "SELECT *\nFROM orders JOIN shops ON shops.id = shop_id\nWHERE state = $1",
		Params:     []workload.Param{{Value: "late"}},
		Comparison: verify.Compare(&plan.Plan{Root: production}, []*plan.Plan{{Root: replica}}, verify.Conditions{}),
	}
}

// everyVerdict has a query of each verdict, a large plan, a problem and a plot.
func everyVerdict() *verify.Result {
	state := workload.ColumnRef{Schema: "public", Table: "orders", Column: "state"}
	off := query("too-few", orders(4000), orders(40))
	off.Columns = []workload.ColumnRef{state}
	off.Unmet = []workload.Outcome{{
		Description: "orders where state = 'late'", Low: 4000, High: 4000, Reached: 40,
		Status: workload.Missed, Reason: "it contradicts another capture",
	}}
	estimate := orders(4000)
	estimate.Walk(func(n *plan.Node) { n.Loops, n.TotalTime = 0, 0 })
	estimated := query("estimated", estimate, estimate)
	estimated.Source = workload.FromEstimate
	r := &verify.Result{
		Database: "shop", ProductionVersion: 15, CopyVersion: 15, Scale: 1,
		Queries: []*verify.Query{
			query("late-orders", orders(4000), orders(4010)), off, query("other-plan", orders(4000), ordersByIndex()),
			estimated, {ID: "c41d07", Name: "c41d07", Source: workload.NoPlan, SQL: "CALL nightly()"},
			{Name: "broken", Source: workload.FromLog, SQL: "TABLE gone", Error: `relation "gone" does not exist`},
			query("wide-join", deepPlan(), deepPlan()),
		},
		Problems: []verify.Problem{{Kind: verify.Drift, Message: "the statistics of public.orders have changed"}},
		Distributions: []verify.Distribution{{Column: state, Bins: []verify.Bin{
			{Label: "paid", Production: 0.8, Copy: 0.9}, {Label: "late", Production: 0.2, Copy: 0.1},
		}}},
	}
	r.Conclude()
	return r
}

// withText has the text in every place that a user or a bundle controls.
func withText(text string) *verify.Result {
	tree := func(rows float64, table string) *plan.Node {
		n := scan(table, rows, 1)
		n.Filter, n.Index, n.SubplanName = text, text, text
		return n
	}
	column := workload.ColumnRef{Schema: text, Table: text, Column: text}
	r := &verify.Result{
		Database: text, Notes: []string{text}, Problems: []verify.Problem{{Message: text}},
		Queries:       []*verify.Query{query(text, tree(1, text), tree(900, text)), query(text, tree(1, text), tree(1, "other")), {Error: text}},
		Distributions: []verify.Distribution{{Column: column, Note: text, Bins: []verify.Bin{{Label: text}}}},
	}
	for _, q := range r.Queries {
		q.SQL, q.Notes, q.Params, q.Columns = text, []string{text}, []workload.Param{{Value: text}}, []workload.ColumnRef{column}
		q.Unmet = []workload.Outcome{{Description: text, Reason: text}}
	}
	r.Conclude()
	return r
}
