package sqltext

import (
	"strings"
	"sync"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
)

// treeVersion is the version that the parser stamps on its trees. It refuses to print a tree without it.
var treeVersion = sync.OnceValue(func() int32 {
	empty, _ := Parse("") // an empty text always parses
	return empty.GetVersion()
})

// Deparse prints statements.
func Deparse(statements ...*pg.RawStmt) (string, error) {
	tree, err := proto.Marshal(&pg.ParseResult{Version: treeVersion(), Stmts: statements})
	if err != nil {
		return "", err
	}
	sql, err := call(deparse, tree)
	return string(sql), err
}

// DeparseSelect prints a query.
func DeparseSelect(query *pg.SelectStmt) (string, error) {
	return Deparse(&pg.RawStmt{Stmt: &pg.Node{Node: &pg.Node_SelectStmt{SelectStmt: query}}})
}

// DeparseExpression prints an expression.
func DeparseExpression(expression *pg.Node) (string, error) {
	sql, err := DeparseSelect(&pg.SelectStmt{TargetList: []*pg.Node{pg.MakeResTargetNodeWithVal(expression, 0)}})
	return strings.TrimPrefix(sql, "SELECT "), err
}

// TypeSQL prints a type's name. It returns "" for nil.
func TypeSQL(name *pg.TypeName) string {
	if name == nil {
		return ""
	}
	sql, _ := DeparseExpression(Cast(pg.MakeParamRefNode(1, 0), name)) // what was parsed can be printed
	return strings.TrimPrefix(sql, "$1::")
}
