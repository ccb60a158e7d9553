package analyse

import (
	"errors"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// maxGroupedBranches bounds the input of a grouping that is joined or filtered
// further, since each branch then holds a copy of all the others.
const maxGroupedBranches = 16

// grouping lets later conditions use the aggregates of a group.
type grouping struct {
	// members describes anew the rows that share the current row's group.
	members func() ([]branch, error)
	// steady is set if the groups are large, and other rows are compared with their aggregates.
	steady bool
	// countsRows is set if it works out count(*), which names no column to tell its grouping by.
	countsRows bool
	// absent is set for the rows of an outer join that found no group.
	absent bool
}

// countsRows reports whether an operator tests or returns count(*). One whose plan is not verbose may.
func countsRows(n *plan.Node) bool {
	return len(n.Output) == 0 || strings.Contains(n.Filter+strings.Join(n.Output, ""), "count(*)")
}

// largeGroup is the size from which a group is not worth walking for each row that meets it.
const largeGroup = 100

// isGrouping leaves out a partial aggregate, whose groups its parent merges.
func isGrouping(n *plan.Node) bool {
	return n.PartialMode != "Partial" && (n.Type == "Aggregate" || n.Type == "Group" || n.Type == "Unique")
}

// groupKeys returns the expressions by which an operator groups. A plan does not print Unique's.
func (a *analyser) groupKeys(n *plan.Node) ([]string, error) {
	if len(n.GroupingSets) > 0 {
		return nil, errors.New("what is done with the groups of grouping sets is not modelled")
	}
	if n.Type == "SetOp" {
		_, columns, err := setSides(n)
		return n.Output[:columns], err
	}
	if n.Type != "Unique" {
		return n.GroupKey, nil
	}
	order := a.outputOrder(inputs(n)[0])
	if count := a.statement.distinctOn; count > 0 {
		if len(order) < count {
			return nil, errors.New("the keys of DISTINCT ON are not in the plan")
		}
		order = order[:count]
	} else if len(n.Output) > 0 {
		return n.Output, nil
	}
	if len(order) == 0 {
		return nil, errors.New("the keys of DISTINCT are not in the plan")
	}
	return withoutDirections(order), nil
}

// describeGroups models a group as its rows, each weighing one over the group's size.
// Its aggregates become subqueries over the rows with the same keys.
func (a *analyser) describeGroups(n *plan.Node, in branch) ([]branch, error) {
	keys, err := a.groupKeys(n)
	if err != nil {
		return nil, err
	}
	child := inputs(n)[0]
	if len(keys) == 0 {
		all := func() ([]branch, error) { return a.describe(child, in.nested()) }
		in.groups = append(slices.Clip(in.groups), &grouping{members: all, countsRows: countsRows(n)})
		return []branch{in}, nil
	}
	rows, err := a.describe(child, in.nested())
	if err != nil {
		return nil, err
	}
	if len(rows) > maxGroupedBranches {
		return nil, errors.New("it uses groups over too many partitions")
	}
	if len(rows) == 1 {
		if ids, err := a.values(keys, rows[0]); err == nil && rows[0].uniqueBy(ids) {
			b, group := in.join(rows[0]), soleMember(rows[0])
			group.countsRows, b.groups = countsRows(n), append(slices.Clip(b.groups), group)
			return []branch{b}, nil
		}
	}
	return expand(rows, func(row branch) ([]branch, error) {
		group := &grouping{members: func() ([]branch, error) { return a.sameGroup(child, in, row, keys) }}
		group.steady, group.countsRows = groupSize(n) >= largeGroup && n.Filter == "", countsRows(n)
		members, err := group.members()
		if err != nil {
			return nil, err
		}
		b := in.join(row).times(shareAmong(blocks(members)))
		if order := a.outputOrder(child); n.Type == "Unique" && a.statement.distinctOn > 0 {
			// DISTINCT ON returns one certain row of the group, whose other columns may be tested.
			p := partition{a, &window{input: child, in: in, row: row}, order, len(keys)}
			sorted := len(order) - len(keys)
			earlier, err := p.placed(func(theirs, own []*view.Expr) *view.Expr { return before(theirs[:sorted], own[:sorted]) })
			tied, _ := p.upToLastPeer(sorted)
			if err == nil { // a sort leaves equal rows in any order
				b = in.join(row).where(view.Apply(view.Not, exists(earlier))).times(shareAmong(blocks(tied)))
			}
		}
		if ids, err := a.values(keys, row); err == nil && !slices.ContainsFunc(ids, (*view.Expr).Correlated) {
			b.ids = slices.Concat(in.ids, ids)
		} else {
			b.blurred = true
		}
		b.groups = append(slices.Clip(b.groups), group)
		return []branch{b}, nil
	})
}

func groupSize(n *plan.Node) float64 {
	child := inputs(n)[0]
	for child.PartialMode == "Partial" || strings.HasPrefix(child.Type, "Gather") || child.Type == "Sort" {
		if child = inputs(child)[0]; len(inputs(child)) == 0 {
			break
		}
	}
	return child.Rows.Mean * child.Loops / max((n.Rows.Mean+n.RemovedByFilter)*n.Loops, 1)
}

// shareAmong returns one over the number of rows in the parts.
func shareAmong(parts []*view.Block) *view.Expr {
	size := &view.Expr{Op: view.Count, Parts: parts}
	return view.Apply(view.Divide, view.Num(1), view.Apply(view.Greatest, size, view.Num(1)))
}

func (a *analyser) sameGroup(child *plan.Node, in, row branch, keys []string) ([]branch, error) {
	others, err := a.describe(child, in.nested())
	if err != nil {
		return nil, err
	}
	return a.withKeysOf(row, keys, others)
}

func (a *analyser) withKeysOf(row branch, keys []string, others []branch) ([]branch, error) {
	return expand(others, func(other branch) ([]branch, error) {
		other, err := a.agreeing(row, keys, other, keys)
		return []branch{other}, err
	})
}

// agreeing keeps those of other's rows whose keys equal row's.
func (a *analyser) agreeing(row branch, ownKeys []string, other branch, theirKeys []string) (branch, error) {
	own, err := a.values(ownKeys, row)
	if err != nil {
		return other, err
	}
	theirs, err := a.values(theirKeys, other)
	for i := range min(len(own), len(theirs)) {
		other = other.where(view.Apply(view.Equal, view.AsKey(own[i]), view.AsKey(theirs[i])))
	}
	return other, err
}

func (a *analyser) countGroups(n *plan.Node, s scope) {
	keys, err := a.groupKeys(n)
	if err != nil {
		a.skip("groups", label(n), err.Error())
		return
	}
	if len(keys) == 0 || sharesRows(n) {
		return
	}
	groups := total(n, n.RemovedByFilter)
	groups.kind, groups.keys = "groups", keys
	if a.correlated(n) && len(s.driver) > 0 {
		driving := len(s.driver[0].ids)
		groups.extraKeys = func(b branch) []*view.Expr { return b.ids[:min(driving, len(b.ids))] }
	} else {
		groups.low, groups.high, groups.perView = n.Rows.Mean+n.RemovedByFilter, n.Rows.Mean+n.RemovedByFilter, true
	}
	if n.Type == "SetOp" {
		a.emit(n, s, groups)
		return
	}
	a.emit(inputs(n)[0], s, groups)
	a.countHaving(n, s)
}

func (a *analyser) countGroupingSets(n *plan.Node, s scope) {
	if a.correlated(inputs(n)[0]) {
		a.skip("groups", label(n), "grouping sets in a correlated subquery are not modelled")
		return
	}
	all := n.Sets()
	sets := slices.DeleteFunc(slices.Clone(all), func(keys []string) bool { return len(keys) == 0 })
	if groups := n.Rows.Mean + n.RemovedByFilter - float64(len(all)-len(sets)); len(sets) > 0 && groups >= 0 {
		a.emit(inputs(n)[0], s, measurement{kind: "groups", low: groups, high: groups, perView: true, sets: sets})
	}
	a.countHaving(n, s)
}
