// Package view is the language of constraints: a count over a join of tables,
// with its selections pushed down.
//
// It is small on purpose. Whatever depends on one column alone is a Leaf, SQL
// that the server evaluates once per value. Only what combines columns has an
// operator here, and the server evaluates the rest as a Call. Values are immutable once built, and are shared freely.
package view

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
)

// Source is one occurrence of a table. Its identity is its address.
type Source struct {
	Table *catalog.Table
	Alias string
}

// Block is an inner join. Its conditions may refer to the sources of the blocks around it.
type Block struct {
	Sources []*Source
	Conds   []*Expr
	// Weights multiply: they say how many times each joined row counts.
	Weights []*Expr
	// Outputs are the keys of a distinct count, or the argument of an aggregate.
	Outputs []*Expr
}

// Op is an operator. NULL is NaN, and booleans are 0 and 1.
type Op string

// The operators.
const (
	Leaf    Op = "leaf"    // SQL over Source.Column, which it calls column.Variable
	Ordinal Op = "ordinal" // the rank of Source.Column's value among the column's values
	RowID   Op = "row"     // the physical position of Source's row
	Const   Op = "const"   // SQL with no column
	Number  Op = "number"  // Value
	Total   Op = "total"   // in a Having, the Value-th of a group's totals

	And       Op = "AND"
	Or        Op = "OR"
	Not       Op = "NOT"
	IsNull    Op = "isnull"
	Equal     Op = "=" // among a block's conditions it may have more than two arguments
	Less      Op = "<"
	LessEqual Op = "<="
	Add       Op = "+"
	Subtract  Op = "-"
	Multiply  Op = "*"
	Divide    Op = "/"
	Floor     Op = "floor"
	Root      Op = "sqrt"
	Least     Op = "least"
	Greatest  Op = "greatest"
	Coalesce  Op = "coalesce"
	Case      Op = "case" // condition, result, ..., default

	// Call is SQL over several columns, which it calls column.Argument(i). Each of Args gives a column's Ordinal.
	Call Op = "call"

	// These range over the rows of Parts, one after the other.
	Exists    Op = "exists"
	Count     Op = "count"
	Sum       Op = "sum"
	Avg       Op = "avg"
	Deviation Op = "stddev"
	Min       Op = "min"
	Max       Op = "max"
	Different Op = "different" // how many different rows of outputs there are
	Quantile  Op = "quantile"  // the output that a share Args[0] of them do not exceed
	First     Op = "first"
	Lookup    Op = "lookup" // First, but with no row its output, a Leaf, is taken at NULL; further outputs order the rows
	Misses    Op = "misses" // how many rows come before the first whose output is true; further outputs order the rows
	Prefix    Op = "prefix" // whether Args sort no later than as many outputs of the Value-th row
	// Frame sums the last output of the rows from Args[0] to Args[1] places after those whose first outputs equal the other Args.
	Frame Op = "frame"
)

// NullStandIn is what NULL counts as among the keys of a group. It is the Value of a Leaf that is read so.
const NullStandIn = -math.MaxFloat64

// AsKey returns a value that is equal for two rows if GROUP BY puts them together, as it does NULLs.
func AsKey(e *Expr) *Expr {
	if e.Op != Leaf {
		return Apply(Coalesce, e, Num(NullStandIn))
	}
	if def := e.Source.Table.Column(e.Column); e.Plain() && (def.NotNull || def.Stats != nil && def.Stats.NullShare == 0) {
		return e
	}
	key := *e
	key.Value = NullStandIn
	return &key
}

// Weighs reports whether an aggregate's further outputs weigh each row.
func (op Op) Weighs() bool { return op == Sum || op == Avg || op == Deviation }

// OfSample is the Value of a Deviation that divides by one row less.
const OfSample = 1

// OfTruths is the Value of a Min or a Max over conditions.
const OfTruths = 2

// Interpolated is the Value of a Quantile that may lie between two outputs.
const Interpolated = 1

// Expr is an expression. Op says which fields it uses.
type Expr struct {
	Op     Op
	Source *Source
	Column string
	SQL    string
	Value  float64
	Args   []*Expr
	Parts  []*Block
	// Steady marks an aggregate over so many rows that one of them hardly moves it.
	Steady bool
	// Distinct marks a Prefix or a Frame in which rows with equal outputs count once.
	Distinct bool
}

// Column returns a column's plain value.
func Column(source *Source, name string) *Expr {
	return &Expr{Op: Leaf, Source: source, Column: name, SQL: column.Variable}
}

// Apply returns an operator applied to arguments.
func Apply(op Op, args ...*Expr) *Expr { return &Expr{Op: op, Args: args} }

// Num returns a number.
func Num(value float64) *Expr { return &Expr{Op: Number, Value: value} }

// Row returns a source's physical position.
func Row(source *Source) *Expr { return &Expr{Op: RowID, Source: source} }

// NotNull returns the condition that a value is present.
func NotNull(e *Expr) *Expr {
	if e.Op == Leaf {
		return &Expr{Op: Leaf, Source: e.Source, Column: e.Column, SQL: "(" + e.SQL + ") IS NOT NULL"}
	}
	return Apply(Not, Apply(IsNull, e))
}

// Plain reports whether the expression is a column's own value.
func (e *Expr) Plain() bool { return e.Op == Leaf && e.SQL == column.Variable }

// Origin returns the column from which a Call's argument takes its value.
func (e *Expr) Origin() *Expr {
	if e.Source != nil {
		return e
	}
	return e.Parts[0].Outputs[0].Origin()
}

// Exprs returns all the block's own expressions.
func (b *Block) Exprs() []*Expr { return slices.Concat(b.Conds, b.Weights, b.Outputs) }

// Walk visits the expression and everything in it, subqueries too, until visit says false.
func (e *Expr) Walk(visit func(*Expr) bool) {
	if !visit(e) {
		return
	}
	for _, arg := range e.Args {
		arg.Walk(visit)
	}
	for _, part := range e.Parts {
		part.Walk(visit)
	}
}

// Walk walks each of the block's expressions.
func (b *Block) Walk(visit func(*Expr) bool) {
	for _, e := range b.Exprs() {
		e.Walk(visit)
	}
}

// Free returns the column and row references that no subquery within the expression binds.
func (e *Expr) Free() []*Expr {
	if e.Source != nil {
		return []*Expr{e}
	}
	var free []*Expr
	for _, arg := range e.Args {
		free = append(free, arg.Free()...)
	}
	for _, part := range e.Parts {
		free = append(free, part.Free()...)
	}
	return free
}

// Free returns the block's references to the blocks around it.
func (b *Block) Free() []*Expr {
	var free []*Expr
	for _, e := range b.Exprs() {
		free = append(free, e.Free()...)
	}
	return slices.DeleteFunc(free, func(ref *Expr) bool { return slices.Contains(b.Sources, ref.Source) })
}

// Uses reports whether the expression refers to the source.
func (e *Expr) Uses(source *Source) bool {
	return slices.ContainsFunc(e.Free(), func(ref *Expr) bool { return ref.Source == source })
}

// Correlated reports whether the expression has subqueries that depend on the row around them.
func (e *Expr) Correlated() bool {
	return slices.ContainsFunc(e.Parts, func(part *Block) bool { return len(part.Free()) > 0 })
}

// Tables returns every table that the block reads, subqueries included, with repeats.
func (b *Block) Tables() []*catalog.Table {
	var tables []*catalog.Table
	add := func(b *Block) {
		for _, source := range b.Sources {
			tables = append(tables, source.Table)
		}
	}
	add(b)
	b.Walk(func(e *Expr) bool {
		for _, part := range e.Parts {
			add(part)
		}
		return true
	})
	return tables
}
