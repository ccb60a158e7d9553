package analyse

import (
	"errors"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

var errNotColumns = errors.New("its inputs are not columns")

// call leaves an expression to the server, which can evaluate any whose inputs are the values of columns.
func (a *analyser) call(tree *pg.Node, b branch) (*view.Expr, error) {
	call := &view.Expr{Op: view.Call}
	var keys []string
	var err error
	tree = proto.CloneOf(tree)
	sqltext.WalkNodes(tree, func(node *pg.Node) bool {
		if err != nil {
			return false
		}
		if slices.ContainsFunc(node.GetBoolExpr().GetArgs(), usesSubplan) { // it may stand for an IN whose test is unknown
			err = errNotColumns
			return false
		}
		var e *view.Expr
		isInput := usesSubplan(node)
		if isInput {
			e, err = a.subplanValue(node, b)
		} else if e, isInput, err = a.input(node, b); isInput && err == nil {
			e = a.throughLookup(e)
		}
		if !isInput || err != nil {
			return !isInput
		}
		sql := e.SQL
		if e.Op != view.Const {
			var code *view.Expr
			if code, sql = codeOf(e); code == nil {
				err = errNotColumns
				return false
			}
			key := (&view.Block{Sources: b.sources, Outputs: []*view.Expr{code}}).Key()
			if !slices.Contains(keys, key) || code.Op == view.Ordinal && call.Args[slices.Index(keys, key)].Source != code.Source {
				keys, call.Args = append(keys, key), append(call.Args, code)
				key = ""
			}
			at := slices.Index(keys, key)
			if at < 0 {
				at = len(keys) - 1
			}
			sql = strings.ReplaceAll(sql, column.Variable, column.Argument(at))
		}
		var inner *pg.Node
		inner, err = a.parse(sql)
		node.Node = inner.GetNode()
		return false
	})
	if err == nil && len(call.Args) == 0 {
		err = errNotColumns
	}
	if err != nil {
		return nil, err
	}
	call.SQL, err = sqltext.DeparseExpression(tree)
	return call, err
}

// codeOf splits a value into the code of the column that it comes from, and the SQL over that column.
func codeOf(e *view.Expr) (code *view.Expr, sql string) {
	switch {
	case e.Op == view.Leaf:
		return &view.Expr{Op: view.Ordinal, Source: e.Source, Column: e.Column}, e.SQL
	case (e.Op == view.Lookup || e.Op == view.First) && len(e.Parts) == 1:
		part := *e.Parts[0]
		if code, sql = codeOf(part.Outputs[0]); code == nil {
			return nil, ""
		}
		part.Outputs = slices.Concat([]*view.Expr{code}, part.Outputs[1:])
		return &view.Expr{Op: e.Op, Parts: []*view.Block{&part}}, sql
	}
	return nil, ""
}
