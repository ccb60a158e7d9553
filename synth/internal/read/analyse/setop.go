package analyse

import (
	"cmp"
	"errors"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/plan"
)

// setSides returns the two queries of an INTERSECT or EXCEPT, and how many columns it compares.
func setSides(n *plan.Node) (sides []*plan.Node, columns int, err error) {
	if n.Command != "Except" && n.Command != "Intersect" {
		return nil, 0, errors.New("INTERSECT ALL and EXCEPT ALL are not modelled")
	}
	// Before PostgreSQL 18 the sides are appended, with one more column that tells them apart.
	if sides, columns = inputs(n), len(n.Output); len(sides) == 1 {
		columns--
	}
	for len(sides) == 1 {
		sides = inputs(sides[0])
	}
	if len(sides) != 2 || columns < 1 {
		return nil, 0, errors.New("the sides of INTERSECT or EXCEPT are not in the plan")
	}
	for i, side := range sides {
		if side.Type == "Subquery Scan" && side.Filter == "" {
			sides[i] = inputs(side)[0] // whose columns are known by position, whatever their names
		}
	}
	return sides, columns, nil
}

// describeSetOp models INTERSECT and EXCEPT as the first side's distinct rows that the second has, or lacks.
func (a *analyser) describeSetOp(n *plan.Node, in branch) ([]branch, error) {
	sides, columns, err := setSides(n)
	if err != nil {
		return nil, err
	}
	rows, err := a.describe(sides[0], in.nested())
	if err != nil {
		return nil, err
	}
	if len(rows) > maxGroupedBranches {
		return nil, errors.New("it compares rows over too many partitions")
	}
	return expand(rows, func(row branch) ([]branch, error) {
		own, ownErr := a.equalRows(sides[0], in, row, columns)
		theirs, theirErr := a.equalRows(sides[1], in, row, columns)
		kept := in.join(row).where(negatedIf(n.Command == "Except", exists(theirs))).times(shareAmong(blocks(own)))
		return []branch{a.bindLike(kept, n.Output[:columns])}, cmp.Or(ownErr, theirErr)
	})
}

// equalRows describes the rows of a side that agree with row in the first columns.
func (a *analyser) equalRows(side *plan.Node, in, row branch, columns int) ([]branch, error) {
	others, err := a.describe(side, in.nested())
	if err != nil {
		return nil, err
	}
	if len(row.output) < columns || slices.ContainsFunc(others, func(b branch) bool { return len(b.output) < columns }) {
		return nil, errors.New("the columns of INTERSECT or EXCEPT are not in the plan")
	}
	return expand(others, func(other branch) ([]branch, error) {
		other, err := a.agreeing(row, row.output[:columns], other, other.output[:columns])
		return []branch{other}, err
	})
}
