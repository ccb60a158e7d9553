// Package literals finds the constants in statements and in plans, with the
// comparisons in which they stand, and puts other constants in their place.
// Redaction uses it to take constants out, and inference to put them back.
// The values inside one constant, such as an array, are package textform's.
package literals

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Constant is a literal or a parameter. TRUE, FALSE and NULL do not count.
type Constant struct {
	Node  *pg.Node // the A_Const or ParamRef
	Text  string
	Param int          // the number of a $n, or 0
	Type  *pg.TypeName // its cast or, for a number, its implied type; nil if it has neither
	Start int          // its offset in the text
	// Structural marks a constant that is part of the query's shape: a LIMIT, a unit, a position.
	Structural bool
	// Atom is the innermost test that holds the constant, or nil.
	Atom *Atom
	// Side is set when the constant itself is what the atom's subject is compared with.
	Side bool
}

// Atom is a test that AND, OR and NOT cannot split further.
type Atom struct {
	Node *pg.Node // nil for one column of a row comparison, and for CASE x WHEN
	// Op is the operator, turned so that the subject is on its left. IN is = and BETWEEN is <=.
	Op      string
	Subject *pg.Node
	Sides   []*pg.Node
	// List is set for ANY and ALL, whose side is an array.
	List      bool
	Columns   []Ref
	Constants []*Constant // those of inner atoms too
}

// Ref names a column, or the result of a subplan.
type Ref struct{ Alias, Name string }

// Compares reports whether the operator tests equality or order.
func (a *Atom) Compares() bool { return sqltext.Mirror(a.Op) != "" }

// Orders reports whether the operator tests order.
func (a *Atom) Orders() bool { return a.Compares() && a.Op != "=" && a.Op != "<>" }

// Findings holds what a tree contains, in the order of its text.
type Findings struct {
	Atoms     []*Atom
	Constants []*Constant
}

type inspector struct {
	Findings
	condition, structural map[*pg.Node]bool
	atomOf                map[*pg.Node]*Atom // for the operands of atoms that have no node of their own
	sides                 map[*pg.Node]bool
}

// Inspect searches a statement or an expression. With isCondition the tree itself is a test.
func Inspect(tree *pg.Node, isCondition bool) Findings {
	in := &inspector{
		condition: map[*pg.Node]bool{tree: isCondition}, structural: map[*pg.Node]bool{},
		atomOf: map[*pg.Node]*Atom{}, sides: map[*pg.Node]bool{},
	}
	sqltext.Walk(tree, func(message proto.Message) bool {
		for _, node := range conditionsOf(message) {
			in.condition[node] = true
		}
		for _, node := range structuralParts(message) {
			in.structural[node] = true
		}
		return true
	})
	in.visit(tree, nil, nil, false)
	return in.Findings
}

func conditionsOf(message proto.Message) []*pg.Node {
	switch m := message.(type) {
	case *pg.BoolExpr:
		return m.GetArgs()
	case *pg.SelectStmt:
		return []*pg.Node{m.GetWhereClause(), m.GetHavingClause()}
	case interface{ GetWhereClause() *pg.Node }:
		return []*pg.Node{m.GetWhereClause()}
	case *pg.JoinExpr:
		return []*pg.Node{m.GetQuals()}
	case *pg.FuncCall:
		return []*pg.Node{m.GetAggFilter()}
	case *pg.CaseExpr:
		var tests []*pg.Node
		for _, when := range m.GetArgs() {
			if m.GetArg() == nil {
				tests = append(tests, when.GetCaseWhen().GetExpr())
			}
		}
		return tests
	}
	return nil
}

func (in *inspector) visit(node *pg.Node, cast *pg.TypeName, within []*Atom, structural bool) {
	structural = structural || in.structural[node]
	if node.GetSelectStmt() != nil {
		within = nil
	}
	for _, atom := range []*Atom{in.atomOf[node], in.findAtom(node)} {
		if atom != nil {
			within = append(slices.Clip(within), atom)
		}
	}
	if ref, ok := refOf(node); ok {
		for _, atom := range within {
			if !slices.Contains(atom.Columns, ref) {
				atom.Columns = append(atom.Columns, ref)
			}
		}
		return
	}
	if constant := ConstantOf(node); constant != nil && node.GetTypeCast() == nil {
		constant.Type, constant.Structural, constant.Side = cmp.Or(cast, constant.Type), structural, in.sides[node]
		for _, atom := range within {
			atom.Constants, constant.Atom = append(atom.Constants, constant), atom
		}
		in.Constants = append(in.Constants, constant)
		return
	}
	for _, child := range sqltext.Children(node) {
		if child == node.GetTypeCast().GetArg() {
			in.visit(child, node.GetTypeCast().GetTypeName(), within, structural)
		} else {
			in.visit(child, nil, within, structural)
		}
	}
}

// findAtom returns the atom that a node is, if any, and notes those that its operands form.
func (in *inspector) findAtom(node *pg.Node) *Atom {
	if choice := node.GetCaseExpr(); choice.GetArg() != nil {
		var sides []*pg.Node
		for _, when := range choice.GetArgs() {
			sides = append(sides, when.GetCaseWhen().GetExpr())
		}
		in.addLoose("=", choice.GetArg(), sides...)
	}
	e := node.GetAExpr()
	op := sqltext.LastName(e.GetName())
	if left, right := e.GetLexpr().GetRowExpr().GetArgs(), e.GetRexpr(); len(left) > 0 {
		for i, subject := range left {
			var sides []*pg.Node
			for _, row := range append([]*pg.Node{right}, right.GetList().GetItems()...) {
				if cells := row.GetRowExpr().GetArgs(); len(cells) == len(left) {
					sides = append(sides, cells[i])
				}
			}
			in.addLoose(op, subject, sides...)
		}
		return nil
	}
	isTest := e != nil && (sqltext.Mirror(op) != "" || e.GetKind() != pg.A_Expr_Kind_AEXPR_OP)
	if !isTest && (!in.condition[node] || node.GetBoolExpr() != nil) {
		return nil
	}
	atom := &Atom{Node: node, Op: op, Subject: e.GetLexpr()}
	switch right := e.GetRexpr(); {
	case e == nil:
	case right.GetList() != nil:
		if atom.Sides = right.GetList().GetItems(); e.GetKind() != pg.A_Expr_Kind_AEXPR_IN {
			atom.Op = "<="
		}
	case e.GetKind() == pg.A_Expr_Kind_AEXPR_OP_ANY || e.GetKind() == pg.A_Expr_Kind_AEXPR_OP_ALL:
		if array := sqltext.Uncast(right).GetAArrayExpr(); array != nil {
			atom.Sides = array.GetElements()
		} else {
			atom.Sides, atom.List = []*pg.Node{right}, true
		}
	case sqltext.Mirror(op) != "" && !sqltext.HasColumn(atom.Subject) && sqltext.HasColumn(right):
		atom.Op, atom.Subject, atom.Sides = sqltext.Mirror(op), right, []*pg.Node{e.GetLexpr()}
	default:
		atom.Sides = []*pg.Node{right}
	}
	in.add(atom)
	return atom
}

func (in *inspector) addLoose(op string, subject *pg.Node, sides ...*pg.Node) {
	atom := &Atom{Op: op, Subject: subject, Sides: sides}
	for _, operand := range append([]*pg.Node{subject}, sides...) {
		in.atomOf[operand] = atom
	}
	in.add(atom)
}

func (in *inspector) add(atom *Atom) {
	for _, side := range atom.Sides {
		in.sides[sqltext.Uncast(side)] = true
	}
	in.Atoms = append(in.Atoms, atom)
}

// ConstantOf returns the constant that a node is, with at most one cast, or nil.
func ConstantOf(node *pg.Node) *Constant {
	c := &Constant{Node: node}
	if cast := node.GetTypeCast(); cast != nil {
		c.Node, c.Type = cast.GetArg(), cast.GetTypeName()
	}
	literal, implied := c.Node.GetAConst(), ""
	switch {
	case c.Node.GetParamRef() != nil:
		c.Param, c.Start = int(c.Node.GetParamRef().GetNumber()), int(c.Node.GetParamRef().GetLocation())
		c.Text = "$" + strconv.Itoa(c.Param)
		return c
	case literal.GetSval() != nil:
		c.Text = literal.GetSval().GetSval()
	case literal.GetBsval() != nil:
		c.Text, implied = literal.GetBsval().GetBsval(), "varbit"
	case literal.GetIval() != nil:
		c.Text, implied = strconv.Itoa(int(literal.GetIval().GetIval())), "int4"
	case literal.GetFval() != nil:
		c.Text, implied = literal.GetFval().GetFval(), "numeric"
		if _, err := strconv.ParseInt(c.Text, 10, 64); err == nil {
			implied = "int8"
		}
	default:
		return nil
	}
	if c.Start = int(literal.GetLocation()); c.Type == nil && implied != "" {
		c.Type = &pg.TypeName{Names: []*pg.Node{pg.MakeStrNode("pg_catalog"), pg.MakeStrNode(implied)}}
	}
	return c
}

// IsBare reports whether the constant is a number written without quotes.
func (c *Constant) IsBare() bool {
	return c.Node.GetAConst().GetIval() != nil || c.Node.GetAConst().GetFval() != nil
}

func refOf(node *pg.Node) (Ref, bool) {
	fields := node.GetColumnRef().GetFields()
	if len(fields) == 0 {
		return Ref{}, false
	}
	alias, name := sqltext.SplitName(fields)
	return Ref{alias, name}, true
}

// Column returns the column that a node is, under any casts.
func Column(node *pg.Node) (Ref, bool) { return refOf(sqltext.Uncast(node)) }

// Subplan returns the name of the subplan for which the reference stands, such as "SubPlan 1".
func (r Ref) Subplan() (string, bool) {
	for _, kind := range []string{"SubPlan", "InitPlan"} {
		if number, ok := strings.CutPrefix(r.Name, strings.ToLower(kind)+"_"); ok && r.Alias == "" {
			return kind + " " + number, true
		}
	}
	return "", false
}
