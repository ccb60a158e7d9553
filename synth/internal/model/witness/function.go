package witness

import (
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// maxInlined bounds the calls that are replaced, since functions may call themselves.
const maxInlined = 8

// inline returns a copy of the expression in which calls of the user's functions are replaced by their bodies.
func inline(root *pg.Node, snapshot *catalog.Snapshot) *pg.Node {
	if snapshot == nil {
		return root
	}
	root = proto.CloneOf(root)
	budget := maxInlined
	sqltext.Walk(root, func(message proto.Message) bool {
		node, _ := message.(*pg.Node)
		for budget > 0 && node.GetFuncCall() != nil && sqltext.HasColumn(node) {
			body := bodyOf(node.GetFuncCall(), snapshot)
			if body == nil {
				break
			}
			node.Node, budget = body.GetNode(), budget-1
		}
		return true
	})
	return root
}

// bodyOf returns the expression that a function returns, with the call's arguments in it, or nil.
func bodyOf(call *pg.FuncCall, snapshot *catalog.Snapshot) *pg.Node {
	name := call.GetFuncname()
	for _, object := range snapshot.Objects {
		if object.Kind != catalog.FunctionObject || object.Name.Name != sqltext.LastName(name) || len(name) > 1 && object.Name.Schema != sqltext.LastName(name[:len(name)-1]) {
			continue
		}
		tree, err := sqltext.Parse(object.DDL)
		if err != nil || len(tree.GetStmts()) != 1 {
			continue
		}
		definition := tree.GetStmts()[0].GetStmt().GetCreateFunctionStmt()
		if body := returned(definition); body != nil && len(definition.GetParameters()) >= len(call.GetArgs()) {
			bind(body, definition.GetParameters(), call.GetArgs())
			return body
		}
	}
	return nil
}

// returned finds the result of an SQL function, or what the last RETURN of a PL/pgSQL function gives.
func returned(definition *pg.CreateFunctionStmt) (result *pg.Node) {
	if body := definition.GetSqlBody(); body != nil {
		sqltext.Walk(body, func(message proto.Message) bool {
			if statement, ok := message.(*pg.ReturnStmt); ok && result == nil {
				result = statement.GetReturnval()
			} else if target, ok := message.(*pg.ResTarget); ok && result == nil {
				result = target.GetVal()
			}
			return result == nil
		})
		return result
	}
	for _, option := range definition.GetOptions() {
		if option.GetDefElem().GetDefname() != "as" {
			continue
		}
		source := sqltext.LastName(option.GetDefElem().GetArg().GetList().GetItems())
		if tree, err := sqltext.Parse(source); err == nil {
			return sqltext.Selected(tree)
		}
		if tree, err := sqltext.Parse("SELECT " + lastReturn(source)); err == nil {
			return sqltext.Selected(tree)
		}
	}
	return nil
}

func lastReturn(source string) (expression string) {
	tokens, _ := sqltext.Tokens(source)
	start := int32(-1)
	for _, token := range tokens {
		if token.GetToken() == pg.Token_RETURN {
			start = token.GetEnd()
		} else if token.GetToken() == pg.Token_ASCII_59 && start >= 0 {
			expression, start = strings.TrimSpace(source[start:token.GetStart()]), -1
		}
	}
	return expression
}

// bind replaces each parameter, by name or by number, with its argument or its default.
func bind(body *pg.Node, parameters, arguments []*pg.Node) {
	sqltext.Walk(body, func(message proto.Message) bool {
		node, _ := message.(*pg.Node)
		for i, parameter := range parameters {
			name, argument := parameter.GetFunctionParameter().GetName(), parameter.GetFunctionParameter().GetDefexpr()
			if i < len(arguments) {
				argument = arguments[i]
			}
			named := name != "" && sqltext.LastName(node.GetColumnRef().GetFields()) == name
			if argument != nil && (named || int(node.GetParamRef().GetNumber()) == i+1) {
				node.Node = proto.CloneOf(argument).GetNode()
				return false
			}
		}
		return true
	})
}
