package analyse

import (
	"fmt"
	"math"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

const secondsPerDay = 86400

// formulas holds the functions of one number.
var formulas = map[string]func(x *view.Expr) *view.Expr{
	"abs":     func(x *view.Expr) *view.Expr { return view.Apply(view.Greatest, x, negative(x)) },
	"floor":   func(x *view.Expr) *view.Expr { return view.Apply(view.Floor, x) },
	"ceil":    ceiling,
	"ceiling": ceiling,
	"round":   rounded,
	"trunc":   truncated,
}

func negative(x *view.Expr) *view.Expr { return view.Apply(view.Subtract, view.Num(0), x) }
func ceiling(x *view.Expr) *view.Expr  { return negative(view.Apply(view.Floor, negative(x))) }

func rounded(x *view.Expr) *view.Expr {
	return view.Apply(view.Floor, view.Apply(view.Add, x, view.Num(0.5)))
}

func truncated(x *view.Expr) *view.Expr {
	return view.Apply(view.Case, view.Apply(view.Less, x, view.Num(0)), ceiling(x), view.Apply(view.Floor, x))
}

// combineFunction lowers a call whose arguments come from several columns. Times and intervals are numbers of days.
func (a *analyser) combineFunction(tree *pg.Node, b branch) (*view.Expr, error) {
	name, args := functionName(tree), tree.GetFuncCall().GetArgs()
	extracts := (name == "extract" || name == "date_part") && len(args) == 2
	switch {
	case formulas[name] != nil && len(args) == 1:
		return a.formula(formulas[name], args[0], b)
	case (name == "round" || name == "trunc") && len(args) == 2 && args[1].GetAConst().GetIval() != nil:
		unit := view.Num(math.Pow10(int(args[1].GetAConst().GetIval().GetIval())))
		return a.formula(func(x *view.Expr) *view.Expr {
			return view.Apply(view.Divide, formulas[name](view.Apply(view.Multiply, x, unit)), unit)
		}, args[0], b)
	case extracts && stringConstant(args[0]) == "epoch":
		return a.formula(func(x *view.Expr) *view.Expr { return view.Apply(view.Multiply, x, view.Num(secondsPerDay)) }, args[1], b)
	case extracts && stringConstant(args[0]) == "day" && a.unitOf(args[1], b) == timeBetween:
		return a.formula(truncated, args[1], b)
	case name == "num_nulls" || name == "num_nonnulls":
		values, err := a.lowerAll(args, b)
		sum := view.Num(0)
		for _, value := range values {
			sum = view.Apply(view.Add, sum, negatedIf(name == "num_nonnulls", view.Apply(view.IsNull, value)))
		}
		return sum, err
	}
	return nil, fmt.Errorf("%s() over several columns is not modelled", name)
}

func (a *analyser) formula(of func(*view.Expr) *view.Expr, arg *pg.Node, b branch) (*view.Expr, error) {
	x, err := a.lower(arg, b)
	if err != nil {
		return nil, err
	}
	return of(x), a.requireNumbers(x)
}
