// Package sqltext is the one door to PostgreSQL's parser. The parser recurses on
// the C stack and can kill its process, so it runs in a child wherever that could happen.
// The package also walks, edits and prints the parser's trees.
package sqltext

import (
	"errors"
	"fmt"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
)

// The limits on a statement.
const (
	MaxBytes = 4 << 20
	// MaxDepth bounds nested brackets plus chained operators, each of which deepens the tree.
	MaxDepth = 1000
)

// Parse parses SQL that is within the limits.
func Parse(sql string) (*pg.ParseResult, error) {
	if err := Check(sql); err != nil {
		return nil, err
	}
	tree := &pg.ParseResult{}
	if err := callInto(tree, parse, sql); err != nil {
		return nil, err
	}
	return tree, nil
}

func callInto(result proto.Message, what operation, sql string) error {
	output, err := call(what, []byte(sql))
	if err != nil {
		return err
	}
	return proto.Unmarshal(output, result)
}

// ParseExpression parses one expression. A list becomes a row.
func ParseExpression(sql string) (*pg.Node, error) {
	tree, err := Parse("SELECT (" + sql + "\n)")
	if err != nil {
		return nil, err
	}
	if expression := Selected(tree); expression != nil {
		return expression, nil
	}
	return nil, errors.New("it is not one expression")
}

// Selected returns the expression of a lone SELECT with one output and no FROM, or nil.
func Selected(tree *pg.ParseResult) *pg.Node {
	if len(tree.GetStmts()) != 1 {
		return nil
	}
	statement := tree.GetStmts()[0].GetStmt().GetSelectStmt()
	if len(statement.GetTargetList()) != 1 || len(statement.GetFromClause()) > 0 {
		return nil
	}
	return statement.GetTargetList()[0].GetResTarget().GetVal()
}

// ParseType reads a type's name. It returns nil if there is none.
func ParseType(sql string) *pg.TypeName {
	cast, _ := ParseExpression("NULL::" + sql)
	return cast.GetTypeCast().GetTypeName()
}

// Check refuses SQL that is too large or too deep to hand to the parser.
func Check(sql string) error {
	if len(sql) > MaxBytes {
		return fmt.Errorf("the statement has %d bytes; the limit is %d", len(sql), MaxBytes)
	}
	tokens, err := Tokens(sql)
	if err != nil {
		return err
	}
	if depth(tokens) > MaxDepth {
		return fmt.Errorf("the statement nests or chains more than %d levels deep", MaxDepth)
	}
	return nil
}

// depth bounds the height of the parse tree from above, within a small factor.
func depth(tokens []*pg.ScanToken) int {
	// Lists are flat, so a separator ends an operator chain. Joins and set operations chain across them.
	type level struct{ operators, clauses, inner, tallest int }
	height := func(l level) int { return l.clauses + max(l.tallest, l.operators+l.inner) }
	stack := []level{{}}
	closeLevel := func() {
		inner := height(stack[len(stack)-1]) + 1
		stack = stack[:len(stack)-1]
		top := &stack[len(stack)-1]
		top.inner = max(top.inner, inner)
	}
	for i, token := range tokens {
		if i > 0 && tokens[i-1].GetToken() == pg.Token_ASCII_46 { // after a dot, a keyword is a name
			continue
		}
		top := &stack[len(stack)-1]
		switch token.GetToken() {
		case pg.Token_ASCII_40, pg.Token_ASCII_91, pg.Token_CASE:
			if stack = append(stack, level{}); len(stack) > MaxDepth {
				return len(stack) + 1
			}
		case pg.Token_ASCII_41, pg.Token_ASCII_93, pg.Token_END_P:
			if len(stack) > 1 {
				closeLevel()
			}
		case pg.Token_ASCII_44, pg.Token_AND, pg.Token_OR, pg.Token_WHEN:
			*top = level{clauses: top.clauses, tallest: max(top.tallest, top.operators+top.inner)}
		case pg.Token_ASCII_59:
			*top = level{tallest: height(*top)}
		case pg.Token_JOIN, pg.Token_UNION, pg.Token_INTERSECT, pg.Token_EXCEPT, pg.Token_BETWEEN:
			top.clauses++
		case pg.Token_IDENT, pg.Token_ICONST, pg.Token_FCONST, pg.Token_SCONST, pg.Token_PARAM:
		default:
			top.operators++
		}
	}
	for len(stack) > 1 {
		closeLevel()
	}
	return height(stack[0])
}
