package view

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
)

// printer writes views for people, or canonically: with numbers for aliases and in sorted order.
type printer struct {
	canonical bool
	names     map[*Source]string
}

// Key is equal for blocks that differ only in aliases and order. All outer sources print alike.
func (b *Block) Key() string { return printer{canonical: true}.block(b) }

// String describes the block for people.
func (b *Block) String() string { return printer{}.block(b) }

// String describes what the constraint counts.
func (c *Constraint) String() string {
	if c.Name != "" {
		return c.Name
	}
	text := c.Terms[0].String()
	if len(c.Terms) > 1 {
		text += fmt.Sprintf(", and %d more branches", len(c.Terms)-1)
	}
	switch c.Measure {
	case Passing:
		text += " having " + printer{}.expr(c.Having.Test)
	case Placed:
		text += fmt.Sprintf(" in the places %g to %g", c.Places.First, c.Places.Last)
	}
	return text
}

// LogValue keeps a JSON log to the description. The fields lead to whole tables, with their statistics.
func (c *Constraint) LogValue() slog.Value { return slog.StringValue(c.String()) }

func (p printer) block(b *Block) string {
	sources := slices.Clone(b.Sources)
	if p.canonical {
		slices.SortStableFunc(sources, func(a, b *Source) int { return cmp.Compare(a.Table.Name.SQL(), b.Table.Name.SQL()) })
	}
	names := map[*Source]string{}
	maps.Copy(names, p.names)
	p.names = names
	from := make([]string, len(sources))
	for i, source := range sources {
		names[source], from[i] = source.Alias, source.Table.Name.Name
		if p.canonical {
			names[source], from[i] = "#"+strconv.Itoa(len(names)), source.Table.Name.SQL()
		}
		if names[source] != from[i] {
			from[i] += " " + names[source]
		}
	}
	text := strings.Join(from, ", ")
	if len(b.Outputs) > 0 {
		text = "(" + p.list(b.Outputs, ", ", false) + ") of " + text
	}
	if len(b.Conds) > 0 {
		text += " where " + p.list(b.Conds, " AND ", true)
	}
	if len(b.Weights) > 0 {
		text += " times " + p.list(b.Weights, " * ", true)
	}
	return text
}

func (p printer) list(exprs []*Expr, separator string, commutes bool) string {
	texts := make([]string, len(exprs))
	for i, e := range exprs {
		texts[i] = p.expr(e)
	}
	if commutes && p.canonical {
		slices.Sort(texts)
	}
	return strings.Join(texts, separator)
}

func (p printer) expr(e *Expr) string {
	switch e.Op {
	case Leaf:
		if p.canonical {
			return p.names[e.Source] + catalog.Quote(e.Column) + strconv.Quote(e.SQL) + strconv.FormatBool(e.Value == NullStandIn)
		}
		text := strings.ReplaceAll(e.SQL, column.Variable, p.names[e.Source]+"."+e.Column)
		if strings.Contains(text, " OR ") {
			return "(" + text + ")"
		}
		return text
	case Ordinal, RowID:
		return fmt.Sprintf("%s(%s)", e.Op, strings.TrimSuffix(p.names[e.Source]+"."+e.Column, "."))
	case Call:
		text := e.SQL
		for i, arg := range e.Args {
			text = strings.ReplaceAll(text, column.Argument(i), strings.TrimSuffix(strings.TrimPrefix(p.expr(arg), "ordinal("), ")"))
		}
		return text
	case Total:
		return fmt.Sprintf("total %.0f", e.Value+1)
	case Const:
		return e.SQL
	case Number:
		return strconv.FormatFloat(e.Value, 'g', -1, 64)
	case And, Or, Equal:
		return "(" + p.list(e.Args, " "+string(e.Op)+" ", true) + ")"
	case Less, LessEqual, Add, Subtract, Multiply, Divide:
		return "(" + p.list(e.Args, " "+string(e.Op)+" ", false) + ")"
	}
	parts := make([]string, len(e.Parts))
	for i, part := range e.Parts {
		parts[i] = p.block(part)
	}
	if e.Op == Prefix {
		return fmt.Sprintf("(%s) among the first %.0f %s", p.list(e.Args, ", ", false), e.Value, strings.Join(parts, "; "))
	}
	if len(e.Args) > 0 {
		parts = slices.Insert(parts, 0, p.list(e.Args, ", ", false))
	}
	return fmt.Sprintf("%s(%s)", e.Op, strings.Join(parts, "; "))
}
