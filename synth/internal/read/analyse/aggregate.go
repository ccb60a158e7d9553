package analyse

import (
	"errors"
	"fmt"
	"math"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// aggregateKind says how an aggregate function is modelled.
type aggregateKind struct {
	op      view.Op
	value   float64
	squared bool
}

func (k aggregateKind) takesTruth() bool { return k.value == view.OfTruths }

var aggregates = map[string]aggregateKind{
	"count": {op: view.Count}, "sum": {op: view.Sum}, "avg": {op: view.Avg}, "min": {op: view.Min}, "max": {op: view.Max},
	"bool_or": {op: view.Max, value: view.OfTruths}, "bool_and": {op: view.Min, value: view.OfTruths}, "every": {op: view.Min, value: view.OfTruths},
	"stddev": {op: view.Deviation, value: view.OfSample}, "stddev_samp": {op: view.Deviation, value: view.OfSample}, "stddev_pop": {op: view.Deviation},
	"variance": {op: view.Deviation, value: view.OfSample, squared: true}, "var_samp": {op: view.Deviation, value: view.OfSample, squared: true}, "var_pop": {op: view.Deviation, squared: true},
	"percentile_disc": {op: view.Quantile}, "percentile_cont": {op: view.Quantile, value: view.Interpolated},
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
		if call.GetAggStar() && !group.countsRows {
			continue
		}
		var e *view.Expr
		if e, err = a.aggregateOver(call, group); err == nil && group.absent {
			return view.Num(math.NaN()), nil
		} else if !errors.Is(err, errUnknownName) {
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
	if kindOf(call).takesTruth() {
		lower = a.lowerCondition
	}
	args := call.GetArgs()
	if call.GetAggWithinGroup() {
		args = []*pg.Node{call.GetAggOrder()[0].GetSortBy().GetNode()}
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
		if operands[i].branch = member; len(args) > 0 {
			if operands[i].value, err = lower(args[0], member); err != nil {
				return nil, err
			}
		}
	}
	return operands, nil
}

func (a *analyser) aggregateOver(call *pg.FuncCall, group *grouping) (*view.Expr, error) {
	op := kindOf(call).op
	operands, err := a.operands(call, group)
	if err != nil {
		return nil, err
	}
	result := &view.Expr{Op: op, Value: kindOf(call).value, Steady: group.steady && (op == view.Avg || op == view.Deviation || op == view.Quantile)}
	if op == view.Quantile {
		if result.Args, err = a.quantileShare(call); err != nil {
			return nil, err
		}
	}
	for _, o := range operands {
		switch {
		case o.value == nil:
			result.Parts = append(result.Parts, o.block())
		case op == view.Count && call.GetAggDistinct():
			o.weights, result.Op = nil, view.Different
			result.Parts = append(result.Parts, o.where(view.NotNull(o.value)).block(o.value))
		case op == view.Count:
			result.Parts = append(result.Parts, o.where(view.NotNull(o.value)).block())
		case (op == view.Min || op == view.Max) && len(operands) == 1 && o.value.Plain() && a.requireNumbers(o.value) != nil && a.shareRanks(o.value, o.value):
			rank, _ := codeOf(o.value) // text evaluates to a hash, so it is the value of the row that ranks first
			if o.weights = nil; op == view.Max {
				rank = negative(rank)
			}
			return &view.Expr{Op: view.Lookup, Parts: []*view.Block{o.where(view.NotNull(o.value)).block(o.value, rank)}}, nil
		default:
			if err := a.requireNumbers(o.value); err != nil && !kindOf(call).takesTruth() {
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

// quantileShare returns a percentile's fraction, for ascending values.
func (a *analyser) quantileShare(call *pg.FuncCall) ([]*view.Expr, error) {
	if len(call.GetArgs()) != 1 || len(call.GetAggOrder()) != 1 || len(arrayElements(call.GetArgs()[0])) > 0 {
		return nil, errors.New("a list of percentiles is not modelled")
	}
	share, err := a.lower(call.GetArgs()[0], branch{})
	if err == nil && call.GetAggOrder()[0].GetSortBy().GetSortbyDir() == pg.SortByDir_SORTBY_DESC {
		share = view.Apply(view.Subtract, view.Num(1), share)
	}
	return []*view.Expr{share}, err
}
