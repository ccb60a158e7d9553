package analyse

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// conditions lowers a condition, split at its ANDs.
func (a *analyser) conditions(text string, b branch) ([]*view.Expr, error) {
	tree, err := a.expression(text, b)
	if err != nil {
		return nil, err
	}
	var conds []*view.Expr
	for _, part := range conjuncts(tree) {
		cond, err := a.lowerCondition(part, b)
		if err != nil {
			return nil, err
		}
		conds = append(conds, cond)
	}
	return conds, nil
}

func (a *analyser) value(text string, b branch) (*view.Expr, error) {
	tree, err := a.expression(text, b)
	if err != nil {
		return nil, err
	}
	return a.lower(tree, b)
}

// values lowers a list of keys. One text may hold several, as Memoize prints them.
func (a *analyser) values(texts []string, b branch) ([]*view.Expr, error) {
	var trees []*pg.Node
	for _, text := range texts {
		tree, err := a.expression(text, b)
		if err != nil {
			return nil, err
		}
		if row := tree.GetRowExpr(); row != nil {
			trees = append(trees, row.GetArgs()...)
		} else {
			trees = append(trees, tree)
		}
	}
	return a.lowerAll(trees, b)
}

// expression parses a text and puts each generated column's definition in its place. The tree must not be changed.
func (a *analyser) expression(text string, b branch) (*pg.Node, error) {
	tree, err := a.parse(withUnionColumns(text, b))
	mayBeGenerated := func(node *pg.Node) bool { return a.schema.generated[sqltext.LastName(node.GetColumnRef().GetFields())] }
	if err != nil || len(a.schema.generated) == 0 || !sqltext.Contains(tree, mayBeGenerated) {
		return tree, err
	}
	tree = proto.CloneOf(tree)
	sqltext.WalkNodes(tree, func(node *pg.Node) bool {
		if !mayBeGenerated(node) {
			return true
		}
		name, e, failed := b.find(referenceName(node.GetColumnRef()))
		if failed != nil || name.source == nil || name.source.Table.Column(e.Column).Generated == "" {
			return false
		}
		definition, failed := parseExpression(name.source.Table.Column(e.Column).Generated)
		if failed != nil {
			err = failed
			return false
		}
		sqltext.WalkNodes(definition, func(inner *pg.Node) bool {
			if ref := inner.GetColumnRef(); ref != nil {
				ref.Fields = []*pg.Node{pg.MakeStrNode(name.alias), pg.MakeStrNode(sqltext.LastName(ref.GetFields()))}
			}
			return true
		})
		node.Node = definition.GetNode()
		return false
	})
	return tree, err
}

func (a *analyser) lowerAll(trees []*pg.Node, b branch) ([]*view.Expr, error) {
	exprs := make([]*view.Expr, len(trees))
	for i, tree := range trees {
		var err error
		if exprs[i], err = a.lower(tree, b); err != nil {
			return nil, err
		}
	}
	return exprs, nil
}

// lower turns a parse tree into an expression. The largest parts that use one column stay SQL.
func (a *analyser) lower(tree *pg.Node, b branch) (*view.Expr, error) {
	if a.depth > maxDepth {
		return nil, errors.New("the expression is too deep")
	}
	a.depth++
	defer func() { a.depth-- }()
	if e, isInput, err := a.input(tree, b); isInput {
		if err != nil {
			return nil, err
		}
		return a.throughLookup(e), nil
	}
	leaf, err := a.fold(tree, b, nil)
	if err != nil {
		return nil, err
	}
	if leaf != nil {
		return a.throughLookup(leaf), nil
	}
	e, err := a.combine(tree, b)
	if err != nil && !errors.Is(err, errUnknownName) && !usesSubplan(tree) {
		if call, failed := a.call(tree, b); failed == nil {
			return call, nil
		}
	}
	return e, err
}

// fold returns the tree as a Leaf or a Const, or nil if it needs more than one column.
// Where replace is given, it may put a constant in the place of each input.
func (a *analyser) fold(tree *pg.Node, b branch, replace func(*view.Expr) *view.Expr) (*view.Expr, error) {
	folded := &view.Expr{Op: view.Const}
	inputs, key := map[*pg.Node]string{}, foldKey{tree: tree}
	var err error
	single := true
	sqltext.WalkNodes(tree, func(node *pg.Node) bool {
		if single = single && !usesSubplan(node); err != nil || !single {
			return false
		}
		e, isInput, failed := a.input(node, b)
		if err = failed; !isInput || err != nil {
			return !isInput
		}
		if replace != nil {
			e = replace(e)
		}
		if e.Op == view.Leaf && folded.Op == view.Const {
			folded = view.Column(e.Source, e.Column)
		}
		single = e.Op == view.Const || e.Op == view.Leaf && e.Source == folded.Source && e.Column == folded.Column
		inputs[node], key.inputs = e.SQL, key.inputs+e.SQL+"\x00"
		return false
	})
	if err != nil || !single {
		return nil, err
	}
	if folded.Op == view.Leaf && inputs[tree.GetTypeCast().GetArg()] == column.Variable && a.keepsValue(tree, folded) {
		return folded, nil
	}
	if a.folds[key] == "" {
		tree = sqltext.Replaced(tree, func(node *pg.Node) (inner *pg.Node) {
			if sql, isInput := inputs[node]; isInput && err == nil {
				inner, err = a.parse(sql)
			}
			return inner
		})
		if err == nil {
			a.folds[key], err = sqltext.DeparseExpression(tree)
		}
	}
	folded.SQL = a.folds[key]
	return folded, err
}

// foldKey is a tree with the SQL of its inputs. The same is folded for each count above its operator.
type foldKey struct {
	tree   *pg.Node
	inputs string
}

// keepsValue reports whether the tree is the cast to text that plans print around every varchar.
func (a *analyser) keepsValue(tree *pg.Node, leaf *view.Expr) bool {
	cast := tree.GetTypeCast()
	column := leaf.Source.Table.Column(leaf.Column)
	return sqltext.LastName(cast.GetTypeName().GetNames()) == "text" &&
		len(cast.GetTypeName().GetArrayBounds()) == 0 && column != nil && slices.Contains([]string{"text", "varchar"}, a.schema.base(column).Name.Name)
}

// input resolves a node whose value comes from outside the expression.
func (a *analyser) input(tree *pg.Node, b branch) (e *view.Expr, isInput bool, err error) {
	name := functionName(tree)
	switch {
	case tree.GetColumnRef() != nil:
		_, e, err = b.find(referenceName(tree.GetColumnRef()))
	case tree.GetParamRef() != nil:
		e, err = a.parameter(int(tree.GetParamRef().GetNumber()), b)
	case tree.GetFuncCall().GetOver() != nil:
		e, err = a.windowValue(tree.GetFuncCall(), name, b)
	case aggregates[name].op != "":
		e, err = a.aggregate(tree.GetFuncCall(), b)
	case name == "random" || name == "nextval" || name == "gen_random_uuid":
		err = fmt.Errorf("%s() gives another result each time", name)
	default:
		sql := a.sessionValue(tree)
		return &view.Expr{Op: view.Const, SQL: sql}, sql != "", nil
	}
	return e, true, err
}

func (a *analyser) parameter(number int, b branch) (*view.Expr, error) {
	name := "$" + strconv.Itoa(number)
	bound := number >= 1 && number <= len(a.query.Params) && (a.query.Generic || a.subplans[name] == nil)
	switch {
	case bound && a.subplans[name] != nil:
		return nil, fmt.Errorf("%s may be a bound parameter or a subquery's result", name)
	case a.subplans[name] != nil:
		return a.scalar(a.subplans[name], slices.Index(returnedParams(a.subplans[name]), name), b)
	case !bound || a.query.Params[number-1].Unknown:
		return nil, fmt.Errorf("the value of %s is not known", name)
	}
	param := a.query.Params[number-1]
	sql := catalog.Literal(param.Value)
	if param.Null {
		sql = "NULL"
	}
	if param.Type != "" {
		sql += "::" + param.Type
	}
	return &view.Expr{Op: view.Const, SQL: sql}, nil
}

// sessionValue returns, as a constant, what the clock or a setting gave the captured session. Otherwise it returns "".
func (a *analyser) sessionValue(tree *pg.Node) string {
	now := catalog.Literal(a.query.CapturedAt.UTC().Format("2006-01-02 15:04:05.999999+00")) + "::timestamptz"
	switch functionName(tree) {
	case "now", "transaction_timestamp", "statement_timestamp", "clock_timestamp":
		return now
	case "current_setting":
		for _, arg := range tree.GetFuncCall().GetArgs()[:min(1, len(tree.GetFuncCall().GetArgs()))] {
			if value, ok := a.query.Session.Settings[stringConstant(arg)]; ok {
				return catalog.Literal(value) + "::text"
			}
		}
	}
	switch tree.GetSqlvalueFunction().GetOp() {
	case pg.SQLValueFunctionOp_SVFOP_CURRENT_TIMESTAMP, pg.SQLValueFunctionOp_SVFOP_CURRENT_TIMESTAMP_N:
		return now
	case pg.SQLValueFunctionOp_SVFOP_LOCALTIMESTAMP, pg.SQLValueFunctionOp_SVFOP_LOCALTIMESTAMP_N:
		return now + "::timestamp"
	case pg.SQLValueFunctionOp_SVFOP_CURRENT_DATE:
		return now + "::date"
	case pg.SQLValueFunctionOp_SVFOP_CURRENT_USER, pg.SQLValueFunctionOp_SVFOP_CURRENT_ROLE, pg.SQLValueFunctionOp_SVFOP_USER:
		if a.query.Session.Role != "" {
			return catalog.Literal(a.query.Session.Role) + "::name"
		}
		return catalog.Literal(a.query.Session.User) + "::name"
	}
	return ""
}

func stringConstant(tree *pg.Node) string {
	if cast := tree.GetTypeCast(); cast != nil {
		return stringConstant(cast.GetArg())
	}
	return tree.GetAConst().GetSval().GetSval()
}

// requireNumbers refuses an expression whose order would be lost, since text evaluates to a hash.
func (a *analyser) requireNumbers(exprs ...*view.Expr) error {
	for _, e := range exprs {
		switch e.Op {
		case view.Leaf, view.Ordinal:
			column := e.Source.Table.Column(e.Column)
			if !a.schema.numeric(column) && (e.Plain() || e.Op == view.Ordinal || !a.yieldsNumber(e, column)) {
				return fmt.Errorf("the order of %s, of type %s, cannot be compared with another column's", e.Column, column.TypeSQL)
			}
		case view.Call:
			if tree, err := a.parse(e.SQL); err != nil || !callYieldsNumber(tree) {
				return errors.New("the order of a function's results is not known")
			}
		case view.Lookup, view.First:
			for _, part := range e.Parts {
				if err := a.requireNumbers(part.Outputs[0]); err != nil {
					return err
				}
			}
		case view.Frame:
			if err := a.requireNumbers(e.Parts[0].Outputs[len(e.Parts[0].Outputs)-1]); err != nil {
				return err
			}
		case view.Coalesce:
			if err := a.requireNumbers(e.Args...); err != nil {
				return err
			}
		}
	}
	return nil
}

// callYieldsNumber recognises a cast to a number, and a distance.
func callYieldsNumber(tree *pg.Node) bool {
	if cast := tree.GetTypeCast(); cast != nil {
		return slices.Contains(numericTypes, sqltext.LastName(cast.GetTypeName().GetNames()))
	}
	return sqltext.LastName(tree.GetAExpr().GetName()) == "<->"
}

// yieldsNumber recognises a cast to a number or a time, a length, and a range's bound.
func (a *analyser) yieldsNumber(leaf *view.Expr, column *catalog.Column) bool {
	tree, err := a.parse(leaf.SQL)
	return err == nil && (slices.Contains(numericTypes, sqltext.LastName(tree.GetTypeCast().GetTypeName().GetNames())) ||
		slices.Contains([]string{"length", "char_length", "cardinality", "array_length"}, functionName(tree)) ||
		a.schema.base(column).Kind == catalog.RangeType)
}
