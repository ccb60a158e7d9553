// Package statement reduces what a client sent to the query that has a plan:
// it unwraps PREPARE, DECLARE and EXPLAIN, and tells reads from writes.
package statement

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Statement is one SQL statement.
type Statement struct {
	SQL string // without its wrapper, outer comments or semicolon
	// Tree is SQL's parse tree.
	Tree *pg.Node
	// Refs includes what a PREPARE's types and an EXECUTE's arguments mention.
	Refs []names.Ref
	// ArgumentRefs holds those of the EXECUTE alone.
	ArgumentRefs []names.Ref

	// OnlyExplained marks a statement that came inside an EXPLAIN without ANALYZE, and so did not run.
	OnlyExplained bool
	Cursor        bool
	Prepared      string // the name given by PREPARE
	// Types holds the parameter types that a PREPARE declares, as SQL.
	Types []string
	// Arguments holds the arguments of the EXECUTE that runs it.
	Arguments []Argument
}

// Argument is an expression given to EXECUTE.
type Argument struct {
	SQL string
	// Constant marks a plain constant, whose text is Value.
	Constant, Null bool
	Value          string
}

// Parse parses exactly one statement.
func Parse(sql string) (*Statement, error) {
	result, err := sqltext.Parse(sql)
	if err != nil {
		return nil, err
	}
	if len(result.Stmts) != 1 {
		return nil, fmt.Errorf("the text holds %d statements, not one", len(result.Stmts))
	}
	tokens, err := sqltext.Tokens(sql)
	if err != nil {
		return nil, err
	}
	for tokens[0].Token == pg.Token_ASCII_59 {
		tokens = tokens[1:]
	}
	for tokens[len(tokens)-1].Token == pg.Token_ASCII_59 {
		tokens = tokens[:len(tokens)-1]
	}
	s := &Statement{Tree: result.Stmts[0].Stmt, Refs: append(names.In(result), names.Keywords(sql)...)}
	if explain := s.Tree.GetExplainStmt(); explain != nil {
		s.Tree, tokens = explain.Query, afterExplain(tokens, explain)
		s.OnlyExplained = !slices.ContainsFunc(explain.Options, isAnalyze)
	}
	if cursor := s.Tree.GetDeclareCursorStmt(); cursor != nil {
		s.Tree, s.Cursor, tokens = cursor.Query, true, after(tokens, pg.Token_FOR)
	}
	if prepare := s.Tree.GetPrepareStmt(); prepare != nil {
		s.Tree, s.Prepared, tokens = prepare.Query, prepare.Name, after(tokens, pg.Token_AS)
		for _, typeName := range prepare.Argtypes {
			s.Types = append(s.Types, sqltext.TypeSQL(typeName.GetTypeName()))
		}
	}
	s.SQL = sql[tokens[0].Start:tokens[len(tokens)-1].End]
	return s, nil
}

func after(tokens []*pg.ScanToken, keyword pg.Token) []*pg.ScanToken {
	return tokens[slices.IndexFunc(tokens, func(t *pg.ScanToken) bool { return t.Token == keyword })+1:]
}

func isAnalyze(option *pg.Node) bool {
	element := option.GetDefElem()
	value := strings.ToLower(element.GetArg().GetString_().GetSval())
	return element.GetDefname() == "analyze" &&
		(element.Arg == nil || value == "on" || value == "true" || element.Arg.GetInteger().GetIval() == 1)
}

func afterExplain(tokens []*pg.ScanToken, explain *pg.ExplainStmt) []*pg.ScanToken {
	if len(explain.Options) > 0 && tokens[1].Token == pg.Token_ASCII_40 {
		return after(tokens, pg.Token_ASCII_41)
	}
	return tokens[1+len(explain.Options):]
}

// Inner returns the SELECT inside a COPY TO, a CREATE TABLE AS or a CREATE MATERIALIZED VIEW, and which of those it was in.
// Any other statement is returned as it is.
func (s *Statement) Inner() (inner *Statement, wrapper string) {
	query, wrapper := s.Tree.GetCopyStmt().GetQuery(), "COPY"
	if create := s.Tree.GetCreateTableAsStmt(); create != nil && !create.GetInto().GetSkipData() {
		if query, wrapper = create.GetQuery(), "CREATE TABLE AS"; create.GetObjtype() == pg.ObjectType_OBJECT_MATVIEW {
			wrapper = "CREATE MATERIALIZED VIEW"
		}
	}
	if query.GetSelectStmt() == nil || s.OnlyExplained || s.Tree.GetCopyStmt().GetIsProgram() {
		return s, ""
	}
	sql, err := sqltext.DeparseSelect(query.GetSelectStmt())
	if err == nil {
		inner, err = Parse(sql)
	}
	if err != nil {
		return s, ""
	}
	return inner, wrapper
}

// Targets returns the tables that the statement writes by name, and whether it deletes from any.
func (s *Statement) Targets() (tables []names.Ref, deletes bool) {
	sqltext.Walk(s.Tree, func(message proto.Message) bool {
		switch message.(type) {
		case *pg.DeleteStmt, *pg.MergeStmt:
			deletes = true
		case *pg.InsertStmt, *pg.UpdateStmt:
		default:
			return true
		}
		target := message.(interface{ GetRelation() *pg.RangeVar }).GetRelation()
		tables = append(tables, names.Ref{Kind: names.Relation, Schema: target.GetSchemaname(), Name: target.GetRelname()})
		return true
	})
	return tables, deletes
}

// ExecutedBy returns the prepared statement with the arguments of an EXECUTE.
func (s *Statement) ExecutedBy(execute *Statement) (*Statement, error) {
	bound := *s
	bound.Refs = slices.Concat(s.Refs, execute.Refs)
	bound.ArgumentRefs = slices.DeleteFunc(slices.Clone(execute.Refs), func(ref names.Ref) bool { return ref.Kind == names.Sequence || ref.Kind == names.TextSearch })
	for _, node := range execute.Tree.GetExecuteStmt().GetParams() {
		sql, err := sqltext.DeparseExpression(node)
		if err != nil {
			return nil, err
		}
		argument := Argument{SQL: sql, Null: node.GetAConst().GetIsnull()}
		argument.Value, argument.Constant = Constant(node)
		bound.Arguments = append(bound.Arguments, argument)
	}
	return &bound, nil
}

// Constant returns the text of a constant. That of NULL is empty.
func Constant(node *pg.Node) (text string, ok bool) {
	switch constant := node.GetAConst(); value := constant.GetVal().(type) {
	case *pg.A_Const_Sval:
		return value.Sval.GetSval(), true
	case *pg.A_Const_Ival:
		return fmt.Sprint(value.Ival.GetIval()), true
	case *pg.A_Const_Fval:
		return value.Fval.GetFval(), true
	case *pg.A_Const_Boolval:
		return fmt.Sprint(value.Boolval.GetBoolval()), true
	default:
		return "", constant.GetIsnull()
	}
}

// Plannable returns why the statement has no plan that a copy could reproduce, or nil.
func (s *Statement) Plannable() error {
	switch s.Tree.Node.(type) {
	case *pg.Node_SelectStmt, *pg.Node_InsertStmt, *pg.Node_UpdateStmt, *pg.Node_DeleteStmt, *pg.Node_MergeStmt:
		if contains[*pg.IntoClause](s.Tree) {
			return errors.New("SELECT INTO creates a table")
		}
		return nil
	case *pg.Node_CreateTableAsStmt:
		return errors.New("it creates a table or a materialized view")
	case *pg.Node_FetchStmt:
		return errors.New("the cursor's DECLARE was not seen")
	case *pg.Node_ExecuteStmt:
		return errors.New("the statement that it executes was not prepared here")
	}
	return errors.New("it is not a SELECT, INSERT, UPDATE, DELETE or MERGE")
}

// Writes reports whether a parse tree changes or locks rows by its own text.
func Writes(tree proto.Message) (writes bool) {
	sqltext.Walk(tree, func(message proto.Message) bool {
		switch message.(type) {
		case *pg.InsertStmt, *pg.UpdateStmt, *pg.DeleteStmt, *pg.MergeStmt, *pg.LockingClause, *pg.IntoClause:
			writes = true
		}
		return !writes
	})
	return writes
}

// Placeholders returns the highest n of any $n in the statement.
func (s *Statement) Placeholders() (highest int) {
	sqltext.Walk(s.Tree, func(message proto.Message) bool {
		if param, ok := message.(*pg.ParamRef); ok {
			highest = max(highest, int(param.Number))
		}
		return true
	})
	return highest
}

func contains[T proto.Message](tree proto.Message) (found bool) {
	sqltext.Walk(tree, func(message proto.Message) bool {
		_, is := message.(T)
		found = found || is
		return !found
	})
	return found
}
