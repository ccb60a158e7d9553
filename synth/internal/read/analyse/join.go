package analyse

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

func isJoin(n *plan.Node) bool {
	return n.Type == "Nested Loop" || n.Type == "Hash Join" || n.Type == "Merge Join"
}

// describeJoin reduces every kind of join to inner joins and EXISTS.
// A left join is its matches, plus its unmatched rows with NULL for the other side.
func (a *analyser) describeJoin(n *plan.Node, in branch) ([]branch, error) {
	kept, other := inputs(n)[0], inputs(n)[1]
	switch n.JoinType {
	case "Right", "Right Semi", "Right Anti":
		kept, other = other, kept
	}
	if tests := n.HashCond + n.MergeCond + n.JoinFilter + n.Filter; strings.Contains(tests, "count(*)") && len(kept.Output) > 0 && len(other.Output) > 0 && countsRows(kept) && countsRows(other) {
		return nil, errors.New("the plan does not tell which side's count(*) it tests")
	}
	if n.JoinType == "Inner" && n.InnerUnique && n.Type != "Nested Loop" && hasLargeGroups(other) {
		return a.joinGroups(n, in)
	}
	out, err := a.joinSides(n, kept, other, in, func(b branch, matches []branch) []branch {
		switch n.JoinType {
		case "Semi", "Right Semi":
			return []branch{semiJoined(b, matches)}
		case "Anti", "Right Anti":
			return []branch{unmatched(b, matches)}
		case "Left":
			if n.InnerUnique && len(matches) == 1 && onlyTables(matches[0], b) {
				return []branch{a.lookUp(b, matches[0])}
			}
		}
		var joined []branch
		for _, match := range matches {
			joined = append(joined, b.join(match))
		}
		if n.JoinType != "Inner" {
			joined = append(joined, unmatched(b, matches))
		}
		return joined
	})
	if err != nil || n.JoinType != "Full" {
		return out, err
	}
	rest, err := a.joinSides(n, other, kept, in, func(b branch, matches []branch) []branch { return []branch{unmatched(b, matches)} })
	return append(out, rest...), err
}

// pairedGroup is the size from which a group's rows are not worth pairing with each row that meets it.
const pairedGroup = 10

func hasLargeGroups(n *plan.Node) bool {
	for ; len(inputs(n)) == 1; n = inputs(n)[0] {
		if isGrouping(n) {
			return len(n.GroupKey) > 0 && groupSize(n) >= pairedGroup
		}
	}
	return false
}

// joinGroups models a join that finds at most one group as a lookup, so that the group's rows are not paired with the row.
func (a *analyser) joinGroups(n *plan.Node, in branch) ([]branch, error) {
	keysOnly := *n
	keysOnly.JoinFilter = ""
	out, err := a.joinSides(&keysOnly, inputs(n)[0], inputs(n)[1], in, func(b branch, matches []branch) (joined []branch) {
		for i := range matches {
			matches[i].weights = nil
			found := a.lookUp(b, matches[i]).where(exists(matches[i : i+1]))
			if found.groups = matches[i].groups; i > 0 { // a group with rows in several partitions is found in the first
				found = found.where(view.Apply(view.Not, exists(matches[:i])))
			}
			joined = append(joined, found)
		}
		return joined
	})
	if err != nil {
		return nil, err
	}
	return expand(out, func(b branch) ([]branch, error) {
		b, err := a.restrict(b, n.JoinFilter)
		return []branch{b}, err
	})
}

// joinSides calls combine with each branch of the first side and the rows of the second that match it.
func (a *analyser) joinSides(n, first, second *plan.Node, in branch, combine func(branch, []branch) []branch) ([]branch, error) {
	out, err := a.describe(first, in)
	if err != nil {
		return nil, err
	}
	return expand(out, func(b branch) ([]branch, error) {
		matches, err := a.describe(second, b.nested())
		if err != nil {
			return nil, err
		}
		for i := range matches {
			if matches[i], err = a.restrict(matches[i], n.HashCond, n.MergeCond, n.JoinFilter); err != nil {
				return nil, err
			}
		}
		return combine(b, matches), nil
	})
}

// hashedOrMerged returns what one side of a hash or merge join is matched by.
func (a *analyser) hashedOrMerged(join *plan.Node, side int, b branch) ([]*view.Expr, error) {
	tree, err := a.expression(join.HashCond+join.MergeCond, b)
	if err != nil {
		return nil, err
	}
	var keys []*pg.Node
	for _, equality := range conjuncts(tree) {
		key := []*pg.Node{equality.GetAExpr().GetLexpr(), equality.GetAExpr().GetRexpr()}[side]
		if key == nil {
			return nil, errUnknownName
		}
		keys = append(keys, key)
	}
	return a.lowerAll(keys, b)
}

// withKeys keeps the rows of such a side that have no NULL key.
func (a *analyser) withKeys(join *plan.Node, side int, b branch) (branch, []*view.Expr, error) {
	keys, err := a.hashedOrMerged(join, side, b)
	for _, key := range keys {
		b = b.where(view.NotNull(key))
	}
	return b, keys, err
}

// uniqueSide reports whether each row of such a side has keys of its own.
func (a *analyser) uniqueSide(join *plan.Node, side int) bool {
	rows, err := a.describe(inputs(join)[side], branch{share: 1})
	if err != nil || len(rows) != 1 {
		return false
	}
	b, keys, err := a.withKeys(join, side, rows[0])
	return err == nil && b.uniqueBy(keys)
}

func exists(branches []branch) *view.Expr {
	return &view.Expr{Op: view.Exists, Parts: blocks(branches)}
}

// semiJoined keeps the rows with a match. The plan may go on to name a column of the other side, for the row's own that equals it.
func semiJoined(b branch, matches []branch) branch {
	out := b.where(exists(matches))
	if len(matches) == 0 {
		return out
	}
	inner := matches[0].block()
	out.names = matches[0].rebind(b.names, func(name binding) binding {
		resolve := name.resolve
		name.source, name.resolve = nil, func(column string) (*view.Expr, error) {
			theirs, err := resolve(column)
			if err != nil {
				return nil, errUnknownName
			}
			for _, own := range inner.Free() {
				if inner.Equates(own, theirs) {
					return own, nil
				}
			}
			return nil, errUnknownName
		}
		return name
	}).names
	return out
}

// unmatched keeps the rows with no match, and makes the other side's columns NULL.
func unmatched(b branch, matches []branch) branch {
	out := b.where(view.Apply(view.Not, exists(matches)))
	if len(matches) > 0 {
		out.names = matches[0].rebind(b.names, nullified).names
		for _, group := range matches[0].groups[len(b.groups):] {
			absent := *group
			absent.absent = true
			out.groups = append(slices.Clip(out.groups), &absent)
		}
	}
	return out
}

func nullified(name binding) binding {
	resolve := name.resolve
	name.source = nil
	name.resolve = func(column string) (*view.Expr, error) {
		e, err := resolve(column)
		if err != nil {
			return nil, err
		}
		null := "NULL"
		if e.Plain() {
			null = fmt.Sprintf("(NULL::%s)", e.Source.Table.Column(e.Column).TypeSQL)
		}
		return &view.Expr{Op: view.Const, SQL: null}, nil
	}
	return name
}

func onlyTables(inner, outer branch) bool {
	for name := inner.names; name != outer.names; name = name.next {
		if name.source == nil {
			return false
		}
	}
	return len(inner.weights) == 0 && len(inner.groups) == len(outer.groups)
}

// lookUp models a left join that cannot multiply rows. It adds nothing until a
// column is used, which keeps an ORM's dozen left joins from becoming 4,096 branches.
// The sides are those of the match in each partition. With outputs to order them by, it is the first of several matches.
func (a *analyser) lookUp(b, match branch, sides ...*view.Block) branch {
	if sides == nil {
		sides = []*view.Block{match.block()}
	}
	for _, source := range match.sources {
		a.lookups[source] = sides
	}
	b.names = match.names
	return b
}

// throughLookup turns a leaf on the inner side of such a join into a subquery.
func (a *analyser) throughLookup(leaf *view.Expr) *view.Expr {
	sides := a.lookups[leaf.Source]
	if sides == nil {
		return leaf
	}
	lookup := &view.Expr{Op: view.Lookup}
	for _, side := range sides {
		own := *leaf
		own.Source = side.Sources[slices.Index(sides[0].Sources, leaf.Source)]
		lookup.Parts = append(lookup.Parts, &view.Block{Sources: side.Sources, Conds: side.Conds, Outputs: append([]*view.Expr{&own}, side.Outputs...)})
	}
	return lookup
}
