package analyse

import (
	"fmt"
	"math"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

var rangeTypes = []string{"int4range", "int8range", "numrange", "daterange", "tsrange", "tstzrange"}

// extent is a range by its bounds, or a point. The lower bound is taken as included.
type extent struct {
	low, high *view.Expr
	closed    bool // the upper bound is included
	point     bool
}

// combineRanges spells out overlap and containment between columns as comparisons of bounds.
func (a *analyser) combineRanges(name string, left, right *pg.Node, b branch) (*view.Expr, error) {
	if name == "<@" {
		left, right = right, left
	}
	outer, err := a.extentOf(left, b)
	if err != nil {
		return nil, err
	}
	inner, err := a.extentOf(right, b)
	if err != nil {
		return nil, err
	}
	if outer.point {
		return nil, fmt.Errorf("the operator %s over several columns is not modelled", name)
	}
	if name == "&&" || inner.point {
		return overlap(outer, inner), nil
	}
	return view.Apply(view.And, view.Apply(view.LessEqual, outer.low, inner.low), view.Apply(view.LessEqual, inner.high, outer.high)), nil
}

func overlap(x, y extent) *view.Expr {
	startsBeforeEnd := func(first, second extent) *view.Expr {
		if second.closed {
			return view.Apply(view.LessEqual, first.low, second.high)
		}
		return view.Apply(view.Less, first.low, second.high)
	}
	return view.Apply(view.And, startsBeforeEnd(x, y), startsBeforeEnd(y, x))
}

func (a *analyser) extentOf(tree *pg.Node, b branch) (extent, error) {
	unbounded := func(low, high *view.Expr) extent {
		return extent{low: view.Apply(view.Coalesce, low, view.Num(math.Inf(-1))), high: view.Apply(view.Coalesce, high, view.Num(math.Inf(1)))}
	}
	if args := tree.GetFuncCall().GetArgs(); slices.Contains(rangeTypes, functionName(tree)) && len(args) >= 2 {
		bounds, err := a.lowerAll(args[:2], b)
		if err != nil {
			return extent{}, err
		}
		made := unbounded(bounds[0], bounds[1])
		made.closed = len(args) == 3 && strings.HasSuffix(stringConstant(args[2]), "]")
		return made, nil
	}
	e, err := a.lower(tree, b)
	if err != nil {
		return extent{}, err
	}
	if e.Op == view.Const && slices.Contains(rangeTypes, sqltext.LastName(tree.GetTypeCast().GetTypeName().GetNames())) {
		return unbounded(&view.Expr{Op: view.Const, SQL: "lower(" + e.SQL + ")"}, &view.Expr{Op: view.Const, SQL: "upper(" + e.SQL + ")"}), nil
	}
	if !e.Plain() || a.schema.base(e.Source.Table.Column(e.Column)).Kind != catalog.RangeType {
		return extent{low: e, high: e, closed: true, point: true}, a.requireNumbers(e)
	}
	leaf := func(function string) *view.Expr {
		return &view.Expr{Op: view.Leaf, Source: e.Source, Column: e.Column, SQL: function + "(" + column.Variable + ")"}
	}
	bound := func(side string, infinite float64) *view.Expr {
		return view.Apply(view.Case, leaf(side+"_inf"), view.Num(infinite), leaf(side))
	}
	return extent{low: bound("lower", math.Inf(-1)), high: bound("upper", math.Inf(1))}, nil
}
