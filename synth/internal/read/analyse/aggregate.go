package analyse

import (
	"errors"
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// aggregateKind says how an aggregate function is modelled.
type aggregateKind struct {
	op                          view.Op
	takesTruth, sample, squared bool
}

var aggregates = map[string]aggregateKind{
	"count": {op: view.Count}, "sum": {op: view.Sum}, "avg": {op: view.Avg}, "min": {op: view.Min}, "max": {op: view.Max},
	"bool_or": {op: view.Max, takesTruth: true}, "bool_and": {op: view.Min, takesTruth: true}, "every": {op: view.Min, takesTruth: true},
	"stddev": {op: view.Deviation, sample: true}, "stddev_samp": {op: view.Deviation, sample: true}, "stddev_pop": {op: view.Deviation},
	"variance": {op: view.Deviation, sample: true, squared: true}, "var_samp": {op: view.Deviation, sample: true, squared: true}, "var_pop": {op: view.Deviation, squared: true},
}

func kindOf(call *pg.FuncCall) aggregateKind { return aggregates[sqltext.LastName(call.GetFuncname())] }

// aggregate turns a call such as sum(x) into a subquery over the newest grouping that knows x.
func (a *analyser) aggregate(call *pg.FuncCall, b branch) (*view.Expr, error) {
	op := kindOf(call).op
	if call.GetAggDistinct() && op.Weighs() {
		return nil, fmt.Errorf("a %s of distinct values is not modelled", op)
	}
	err := fmt.Errorf("%w %s()", errUnknownName, op)
	for _, group := range slices.Backward(b.groups) {
		var e *view.Expr
		if e, err = a.aggregateOver(call, group); !errors.Is(err, errUnknownName) {
			return e, err
		}
	}
	return nil, err
}

// operand is one branch of a group's rows, with the value that an aggregate takes from each. count(*) takes none.
type operand struct {
	branch
	value *view.Expr
}

func (a *analyser) operands(call *pg.FuncCall, group *grouping) ([]operand, error) {
	members, err := group.members()
	if err != nil {
		return nil, err
	}
	lower := a.lower
	if kindOf(call).takesTruth {
		lower = a.lowerCondition
	}
	operands := make([]operand, len(members))
	for i, member := range members {
		if call.GetAggFilter() != nil {
			filter, err := a.lower(call.GetAggFilter(), member)
			if err != nil {
				return nil, err
			}
			member = member.where(filter)
		}
		if operands[i].branch = member; len(call.GetArgs()) > 0 {
			if operands[i].value, err = lower(call.GetArgs()[0], member); err != nil {
				return nil, err
			}
		}
	}
	return operands, nil
}

func (a *analyser) aggregateOver(call *pg.FuncCall, group *grouping) (*view.Expr, error) {
	op := kindOf(call).op
	if op == view.Count && call.GetAggDistinct() {
		return a.countDistinct(call, group)
	}
	operands, err := a.operands(call, group)
	if err != nil {
		return nil, err
	}
	result := &view.Expr{Op: op}
	if op == view.Avg && group.size >= largeGroup {
		result.Value = view.Steady
	} else if kindOf(call).sample {
		result.Value = view.OfSample
	}
	for _, o := range operands {
		switch {
		case o.value == nil:
			result.Parts = append(result.Parts, o.block())
		case op == view.Count:
			result.Parts = append(result.Parts, o.where(view.NotNull(o.value)).block())
		default:
			if err := a.requireNumbers(o.value); err != nil && !kindOf(call).takesTruth {
				return nil, err
			}
			outputs := []*view.Expr{o.value}
			if op.Weighs() {
				outputs = append(outputs, o.weights...)
			}
			o.weights = nil
			result.Parts = append(result.Parts, o.block(outputs...))
		}
	}
	if kindOf(call).squared {
		return view.Apply(view.Multiply, result, result), nil
	}
	return result, nil
}

// countDistinct weighs each row by one over the group's rows that have its value, and rounds the sum.
func (a *analyser) countDistinct(call *pg.FuncCall, group *grouping) (*view.Expr, error) {
	operands, err := a.operands(call, group)
	if err != nil {
		return nil, err
	}
	sum := &view.Expr{Op: view.Count}
	for _, o := range operands {
		others, err := a.operands(call, group)
		if err != nil {
			return nil, err
		}
		var alike []*view.Block
		for _, other := range others {
			alike = append(alike, other.where(view.Apply(view.Equal, o.value, other.value)).block())
		}
		sum.Parts = append(sum.Parts, o.where(view.NotNull(o.value)).times(shareAmong(alike)).block())
	}
	return rounded(sum), nil
}
