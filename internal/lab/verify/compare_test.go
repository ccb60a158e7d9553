package verify

import (
	"encoding/json"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// op builds an operator that ran once.
func op(kind string, rows float64, children ...*plan.Node) *plan.Node {
	return &plan.Node{Type: kind, Rows: plan.Rows{Mean: rows}, Loops: 1, Children: children}
}

func scan(table string, rows float64) *plan.Node {
	n := op("Seq Scan", rows)
	n.Schema, n.Relation, n.Alias = "public", table, table
	return n
}

func with(n *plan.Node, change func(*plan.Node)) *plan.Node {
	change(n)
	return n
}

func hashJoin(rows float64, outer, inner *plan.Node) *plan.Node {
	return op("Hash Join", rows, outer, op("Hash", inner.Rows.Mean, inner))
}

func compareTrees(production, replica *plan.Node, conditions Conditions) Comparison {
	return Compare(&plan.Plan{Root: production}, []*plan.Plan{{Root: replica}}, conditions)
}

func wantFigure(t *testing.T, name string, got *float64, want float64) {
	t.Helper()
	if got == nil {
		t.Errorf("%s was not measured; want %g", name, want)
	} else if math.Abs(*got-want) > 1e-9 {
		t.Errorf("%s = %g, want %g", name, *got, want)
	}
}

func TestMatch(t *testing.T) {
	three := func(a, b, c string) *plan.Node { return hashJoin(1, hashJoin(1, scan(a, 1), scan(b, 1)), scan(c, 1)) }
	index := func(name, direction string) *plan.Node {
		return with(scan("a", 1), func(n *plan.Node) { n.Type, n.Index, n.Direction = "Index Scan", name, direction })
	}
	for _, c := range []struct {
		name                string
		production, replica *plan.Node
		want                Match
		difference          [2]string
	}{
		{"same", three("a", "b", "c"), three("a", "b", "c"), Identical, [2]string{}},
		{"sides swapped", three("a", "b", "c"), three("b", "a", "c"), SameJoinOrder, [2]string{"Seq Scan on a", "Seq Scan on b"}},
		{"other pairs", three("a", "b", "c"), three("a", "c", "b"), Different, [2]string{"Seq Scan on b", "Seq Scan on c"}},
		{"other index", index("i", ""), index("j", ""), SameJoinOrder, [2]string{"Index Scan using i on a", "Index Scan using j on a"}},
		{"backward", index("i", "Forward"), index("i", "Backward"), SameJoinOrder, [2]string{"Index Scan using i on a", "Index Scan Backward using i on a"}},
		{"unordered index", index("i", "NoMovement"), index("i", "Forward"), Identical, [2]string{}},
		{"not verbose", with(scan("a", 1), func(n *plan.Node) { n.Schema, n.Alias = "", "" }), scan("a", 1), Identical, [2]string{}},
		{"other schema", with(scan("a", 1), func(n *plan.Node) { n.Schema = "old" }), scan("a", 1), SameJoinOrder,
			[2]string{"Seq Scan on a in schema old", "Seq Scan on a in schema public"}},
		{"join type", with(three("a", "b", "c"), func(n *plan.Node) { n.JoinType = "Left" }), three("a", "b", "c"), SameJoinOrder,
			[2]string{"Hash Left Join", "Hash Join"}},
		{"extra partition", op("Append", 1, scan("a", 1)), op("Append", 1, scan("a", 1), scan("b", 1)), SameJoinOrder,
			[2]string{"no further operator", "Seq Scan on b"}},
		{"unknown operator", op("Teleport", 1, scan("a", 1)), op("Teleport", 1, scan("a", 1)), Identical, [2]string{}},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := compareTrees(c.production, c.replica, Conditions{})
			var difference [2]string
			if d := got.FirstDifference; d != nil {
				difference = [2]string{d.Production, d.Copy}
			}
			if got.Plan != c.want || difference != c.difference {
				t.Errorf("got %s %q, want %s %q", got.Plan, difference, c.want, c.difference)
			}
			if (got.WorstRatio != nil) != (c.want == Identical) {
				t.Errorf("a %s plan has the worst ratio %v", got.Plan, got.WorstRatio)
			}
		})
	}
}

func TestOtherVersionsSpellTheSameWorkDifferently(t *testing.T) {
	subplan := func(name, alias string, loops float64) *plan.Node {
		return with(scan("b", 5), func(n *plan.Node) { n.Relationship, n.SubplanName, n.Alias, n.Loops = "SubPlan", name, alias, loops })
	}
	filtered := func(filter string, subplans ...*plan.Node) *plan.Node {
		return with(scan("a", 1), func(n *plan.Node) { n.Filter, n.Children = filter, subplans })
	}
	for name, trees := range map[string][2]*plan.Node{
		"alternative subplans": {
			filtered("(alternatives: SubPlan 1 or hashed SubPlan 2)", subplan("SubPlan 1", "b", 0), subplan("SubPlan 2", "b_1", 1)),
			filtered("(hashed SubPlan 2)", subplan("SubPlan 2", "b", 1)),
		},
		"set operation": {
			op("SetOp", 1, op("Append", 2, op("Subquery Scan", 1, scan("a", 1)), op("Subquery Scan", 1, scan("b", 1)))),
			op("SetOp", 1, scan("a", 1), scan("b", 1)),
		},
	} {
		if got := compareTrees(trees[0], trees[1], Conditions{OtherVersion: true}); got.Plan != Identical || *got.WorstRatio != 1 {
			t.Errorf("%s: across versions, %+v", name, got.FirstDifference)
		}
		if got := compareTrees(trees[0], trees[1], Conditions{}); got.Plan == Identical {
			t.Errorf("%s: identical on one version", name)
		}
	}
}

func TestRowErrors(t *testing.T) {
	production := op("Aggregate", 10, hashJoin(200, scan("a", 900), scan("b", 100)))
	replica := op("Aggregate", 11, hashJoin(50, scan("a", 880), scan("b", 130)))
	got := compareTrees(production, replica, Conditions{})
	wantFigure(t, "scan error", got.Scan, 50.0/1000)
	wantFigure(t, "join error", got.Join, 150.0/200)
	wantFigure(t, "group error", got.Group, 0.1)
	wantFigure(t, "worst ratio", got.WorstRatio, 210.0/60)
	if got.Latency != nil || got.TimeRatio != nil {
		t.Error("plans without timing have a latency error or a time ratio")
	}
}

func TestWorstRatio(t *testing.T) {
	looped := func(rows, loops float64, fractional bool) *plan.Node {
		return with(scan("a", rows), func(n *plan.Node) { n.Loops, n.Rows.Fractional = loops, fractional })
	}
	gather := func(workers int, child *plan.Node) *plan.Node {
		return with(op("Gather", 1, child), func(n *plan.Node) { n.WorkersLaunched = workers })
	}
	for _, c := range []struct {
		name                string
		production, replica *plan.Node
		want                float64
	}{
		{"rows discarded", with(scan("a", 1), func(n *plan.Node) { n.RemovedByFilter = 990 }), scan("a", 1), 100},
		{"loops", looped(0, 90, false), looped(0, 10, false), 5},
		{"half a step a loop is rounding", looped(1, 100, false), looped(2, 100, false), 1 + 50.0/110},
		{"two decimals", looped(1, 100, true), looped(2, 100, true), 1 + 99.5/110},
		{"whole against two decimals", looped(1, 100, false), looped(1.4, 100, true), 1},
		{"spill on one side", with(op("Sort", 1), func(n *plan.Node) { n.SortSpaceType = "Disk" }), op("Sort", 1), 1.5},
		{"repeated by fewer workers", gather(2, looped(500, 3, false)), gather(2, looped(500, 2, false)), 1},
	} {
		wantFigure(t, c.name, compareTrees(c.production, c.replica, Conditions{}).WorstRatio, c.want)
	}
}

func TestTimesAreMedians(t *testing.T) {
	run := func(sort, read float64) *plan.Plan {
		root := op("Sort", 1, with(scan("a", 1), func(n *plan.Node) { n.TotalTime = read }))
		root.TotalTime = sort + read
		return &plan.Plan{Root: root, ExecutionTime: sort + read}
	}
	got := Compare(run(2, 98), []*plan.Plan{run(900, 100), run(40, 160), run(10, 90)}, Conditions{})
	wantFigure(t, "time ratio", got.TimeRatio, 2)
	// The sort is below 5% in production, so only the scan counts.
	wantFigure(t, "latency error", got.Latency, (0.98-0.8)/0.98)
}

func TestScaledCounts(t *testing.T) {
	scaled := Conditions{Scales: Scales{{Schema: "public", Name: "big"}: 0.1}}
	report := func(groups, joined, big, small float64) *plan.Node {
		return with(op("Aggregate", groups, hashJoin(joined, scan("big", big), scan("small", small))), func(n *plan.Node) { n.TotalTime = 5 })
	}
	probes := func(outer, perProbe float64) *plan.Node {
		return op("Nested Loop", outer*perProbe, scan("big", outer),
			with(scan("small", perProbe), func(n *plan.Node) { n.Type, n.IndexCond, n.Loops = "Index Scan", "(id = big.id)", outer }))
	}
	for _, c := range []struct {
		name                string
		production, replica *plan.Node
		want                float64
	}{
		{"a tenth, and as many groups", report(40, 5000, 90000, 40), report(40, 500, 9000, 40), 1},
		{"a tenth of the groups", report(4000, 5000, 90000, 40), report(400, 500, 9000, 40), 1},
		{"the scan did not shrink", report(40, 5000, 900, 40), report(40, 500, 900, 40), 9.1},
		{"the join did not shrink", report(40, 900, 90000, 40), report(40, 900, 9000, 40), 9.1},
		{"the small table shrank", report(4, 5000, 90000, 90), report(4, 500, 9000, 10), 5},
		{"probes follow the outer side", probes(1000, 3), probes(100, 3), 1},
		{"a limit", op("Limit", 50, scan("big", 50)), op("Limit", 50, scan("big", 50)), 1},
	} {
		got := compareTrees(c.production, c.replica, scaled)
		wantFigure(t, c.name, got.WorstRatio, c.want)
		if got.TimeRatio != nil || got.Latency != nil {
			t.Errorf("%s: times were compared on a scaled copy", c.name)
		}
	}
}

func TestOnlyWhatWasMeasuredIsReproduced(t *testing.T) {
	estimate := with(scan("a", 0), func(n *plan.Node) { n.Loops = 0 })
	query := func(source workload.PlanSource, production, replica *plan.Node) *Query {
		return &Query{Source: source, Comparison: compareTrees(production, replica, Conditions{})}
	}
	r := Result{Queries: []*Query{
		query(workload.FromRerun, scan("a", 100), scan("a", 110)),
		query(workload.FromRerun, scan("a", 100), scan("a", 900)),
		query(workload.FromEstimate, estimate, scan("a", 0)),
		{Source: workload.NoPlan},
		query(workload.FromRerun, scan("a", 100), scan("b", 100)),
		{Source: workload.FromRerun, Error: "no such table"},
	}}
	r.Conclude()
	for i, want := range []Verdict{Reproduced, RowsDiffer, PlanOnly, NotCompared, PlanDiffers, Failed} {
		if got := r.Queries[i].Verdict; got != want {
			t.Errorf("query %d is %s, want %s", i, got, want)
		}
	}
	if s := r.Summary; s.Reproduced != 1 || s.Identical != 3 || s.Compared != 5 || r.OK {
		t.Errorf("ok is %t, and the summary %+v", r.OK, s)
	}
	wantFigure(t, "mean scan error", r.Summary.Scan, (0.1+1+1+1)/4)
	wantFigure(t, "mean scan error of identical plans", r.Summary.IdenticalOnly.Scan, (0.1+1)/2)

	unplanned := Result{Queries: []*Query{{Source: workload.NoPlan}}}
	if unplanned.Conclude(); unplanned.OK {
		t.Error("a copy passed with nothing compared")
	}
}

func randomTree(t *rapid.T, depth int) *plan.Node {
	number := func(name string, most int) float64 { return float64(rapid.IntRange(0, most).Draw(t, name)) }
	n := scan(rapid.SampledFrom([]string{"big", "small"}).Draw(t, "table"), number("rows", 1e6))
	if depth > 0 {
		n = op(rapid.SampledFrom([]string{"Nested Loop", "Hash Join", "Gather", "Aggregate", "Limit", "Append",
			"Subquery Scan", "SetOp", "Materialize", "Unheard Of"}).Draw(t, "type"), n.Rows.Mean)
		for range rapid.IntRange(0, 3).Draw(t, "children") {
			child := randomTree(t, rapid.IntRange(0, depth-1).Draw(t, "depth"))
			child.Relationship = rapid.SampledFrom([]string{"Outer", "Inner", "InitPlan", "SubPlan"}).Draw(t, "relationship")
			n.Children = append(n.Children, child)
		}
	}
	n.Loops, n.TotalTime, n.WorkersLaunched = number("loops", 50), number("time", 100), int(number("workers", 3))
	return n
}

func TestAnyPlanEqualsItself(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tree := randomTree(t, 4)
		conditions := Conditions{OtherVersion: rapid.Bool().Draw(t, "other version")}
		got := compareTrees(tree, tree, conditions)
		if got.Plan != Identical || got.WorstRatio != nil && *got.WorstRatio != 1 || got.Latency != nil && *got.Latency != 0 {
			t.Fatalf("%+v", got)
		}
		// JSON has no NaN or infinity.
		conditions.Scales = Scales{{Schema: "public", Name: "big"}: 0.01}
		for _, other := range []*plan.Node{tree, randomTree(t, 2)} {
			if _, err := json.Marshal(compareTrees(tree, other, conditions)); err != nil {
				t.Fatal(err)
			}
		}
	})
}
