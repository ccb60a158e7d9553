package sqltext

import (
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
)

// LastName returns the last part of a dotted name.
func LastName(parts []*pg.Node) string {
	if len(parts) == 0 {
		return ""
	}
	return parts[len(parts)-1].GetString_().GetSval()
}

// SplitName returns the last two parts of a dotted name, such as a table's alias and its column.
func SplitName(parts []*pg.Node) (qualifier, name string) {
	return LastName(parts[:max(len(parts)-1, 0)]), LastName(parts)
}

// Uncast strips casts and COLLATE clauses.
func Uncast(node *pg.Node) *pg.Node {
	switch {
	case node.GetTypeCast() != nil:
		return Uncast(node.GetTypeCast().GetArg())
	case node.GetCollateClause() != nil:
		return Uncast(node.GetCollateClause().GetArg())
	}
	return node
}

// Children returns the nodes directly below a node.
func Children(node *pg.Node) (children []*pg.Node) {
	WalkNodes(node, func(child *pg.Node) bool {
		if child != node {
			children = append(children, child)
		}
		return child == node
	})
	return children
}

// Contains reports whether a node, or any below it, passes a test.
func Contains(tree *pg.Node, test func(*pg.Node) bool) (found bool) {
	WalkNodes(tree, func(node *pg.Node) bool {
		found = found || test(node)
		return !found
	})
	return found
}

// HasColumn reports whether an expression refers to a column.
func HasColumn(tree *pg.Node) bool {
	return tree.GetAConst() == nil && Contains(tree, func(node *pg.Node) bool { return node.GetColumnRef() != nil })
}

// Replaced returns a copy of a tree. Where replace, given a node of the original, returns
// another, that one takes its place, and the nodes below are not visited.
func Replaced(tree *pg.Node, replace func(*pg.Node) *pg.Node) *pg.Node {
	copied := proto.CloneOf(tree)
	var visit func(original, copied *pg.Node)
	visit = func(original, copied *pg.Node) {
		if replacement := replace(original); replacement != nil {
			copied.Node = replacement.GetNode()
			return
		}
		twins := Children(copied)
		for i, child := range Children(original) {
			visit(child, twins[i])
		}
	}
	visit(tree, copied)
	return copied
}

// Cast returns a cast of an expression, or the expression if the type is nil.
func Cast(expression *pg.Node, to *pg.TypeName) *pg.Node {
	if to == nil {
		return expression
	}
	return &pg.Node{Node: &pg.Node_TypeCast{TypeCast: &pg.TypeCast{Arg: expression, TypeName: to}}}
}

var mirrored = map[string]string{"=": "=", "<>": "<>", "<": ">", "<=": ">=", ">": "<", ">=": "<="}

// Mirror returns the comparison that has its operands swapped, or "" for any other operator.
func Mirror(operator string) string { return mirrored[operator] }
