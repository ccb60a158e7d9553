package redact

import (
	"cmp"
	"context"
	"math/big"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/redact/internal/oracle"
	"github.com/pgrepro/pgrepro/internal/sql/scalar"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// addSecrets decides what becomes of each constant of a query, and adds those that need a stand-in.
func (r *redactor) addSecrets(ctx context.Context, q *query) error {
	if q.tree == nil {
		return nil
	}
	if err := r.useSession(ctx, q); err != nil {
		return err
	}
	for _, s := range q.secrets {
		if err := r.addSecret(ctx, q, s); err != nil {
			return err
		}
	}
	for _, c := range q.planClauses() {
		for _, u := range c.all() {
			if u.secret == nil && u.Side && u.typ != nil && u.field.column != nil {
				r.addUse(u, r.class(u.field.column), true)
			}
		}
		r.addTests(c)
	}
	return r.addSettings(ctx, q)
}

func (r *redactor) addSecret(ctx context.Context, q *query, s *secret) (err error) {
	if s.best, err = r.bestUse(ctx, s); err != nil {
		return err
	}
	u := s.best
	if u == nil || u.typ == nil {
		if r.public[s.text] && !s.written[0].IsBare() {
			s.value = verbatim(s.text)
		}
		return nil
	}
	isScalar, column := u.typ.leaf().family == scalarFamily, u.field.column
	switch {
	case u.typ.leaf().family == labelFamily, r.kept[column], !isScalar && r.public[u.text]:
		s.value = verbatim(s.text)
		if column != nil {
			r.addUse(u, r.class(column), true)
		}
	case u.plain:
		s.value = r.addUse(u, r.class(column), false)
		if u.typ.family != arrayFamily && (u.Atom == nil || u.Atom.Op == "=") {
			r.sought[column] = append(r.sought[column], s.value)
		}
	case isScalar && column != nil && (u.Side && r.holdsLeavesOf(u) || u.typ.family != scalarFamily):
		s.value = r.addUse(u, r.class(column), false)
	case isScalar && r.isOffsetFromClock(u):
		s.value, err = r.addOffset(ctx, q, u)
	case r.canBeSampled(u), isScalar && !slices.ContainsFunc(s.planned, shapesRows):
	case isScalar:
		s.value = r.addUse(u, r.newClass(), false)
	case column != nil:
		s.value = r.addUse(u, r.class(column), false)
	default:
		s.value = r.addUse(u, r.classHolding(q, u), false)
	}
	return err
}

func shapesRows(u *use) bool { return u.site.Key != "Output" }

// bestUse returns the use that says most about a secret, or nil if none gives it a type.
func (r *redactor) bestUse(ctx context.Context, s *secret) (*use, error) {
	for _, suits := range []func(*use) bool{
		func(u *use) bool { return u.plain },
		func(u *use) bool { return u.field.column != nil && shapesRows(u) },
		func(u *use) bool { return u.field.column != nil },
	} {
		if i := slices.IndexFunc(s.planned, suits); i >= 0 {
			return s.planned[i], nil
		}
	}
	// The plan shows no column for a value that is assigned, or that only prunes partitions.
	if i := slices.IndexFunc(s.written, func(u *use) bool { return u.plain }); i >= 0 {
		u := *s.written[i]
		u.typ = r.comparedType(&u)
		readings, err := r.canonical(ctx, u.typ, []string{u.text})
		if err != nil {
			return nil, err
		}
		if u.text = readings[0].Text; !readings[0].Failed {
			return &u, nil
		}
	}
	if i := slices.IndexFunc(s.planned, shapesRows); i >= 0 || len(s.planned) > 0 {
		return s.planned[max(i, 0)], nil
	}
	return nil, nil
}

// holdsLeavesOf reports whether a constant is compared with what its column's values have inside them.
func (r *redactor) holdsLeavesOf(u *use) bool {
	column := r.typeOf(u.field.column)
	return column.family == jsonFamily || column.inner != nil && line(column.leaf().kind) == line(u.typ.leaf().kind) &&
		!calls(u.Atom.Subject, "array_length", "cardinality")
}

// canBeSampled reports whether synth can choose a constant from its operator's row count,
// by trying it on a sample. That takes one free constant in a comparison of known columns.
func (r *redactor) canBeSampled(u *use) bool {
	if u.Atom == nil || u.Atom.Node == nil || !u.Atom.Compares() || len(u.Atom.Columns) == 0 || u.site == nil || !u.site.IsCondition() {
		return false
	}
	for _, ref := range u.Atom.Columns {
		f := u.clause.resolve(ref)
		if _, isSubplan := ref.Subplan(); !isSubplan &&
			(f.column == nil || u.typ.family != scalarFamily && r.typeOf(f.column).family != scalarFamily) {
			return false
		}
	}
	rival := func(c *literals.Constant) bool {
		return c != u.Constant && (c.Side || slices.ContainsFunc(u.clause.uses[c], func(o *use) bool { return o.secret != nil }))
	}
	return u.Side || u.typ.family == scalarFamily && u.Atom.Orders() && !slices.ContainsFunc(u.Atom.Constants, rival)
}

// classHolding finds the class of a string in a list or a VALUES, which the plan compares with no column.
func (r *redactor) classHolding(q *query, u *use) *class {
	texts := []string{u.text}
	if u.typ.family == arrayFamily {
		texts = textform.ArrayItems(u.text).Values
	}
	for _, table := range q.tables {
		for _, column := range table.Columns {
			if r.typeOf(column).family == u.typ.leaf().family && slices.ContainsFunc(wholeValues(column.Stats), func(held string) bool {
				return slices.Contains(texts, held)
			}) {
				return r.class(column)
			}
		}
	}
	return r.free
}

// isOffsetFromClock recognises the constant in a test such as created < now() - '7 days'.
func (r *redactor) isOffsetFromClock(u *use) bool {
	if u.Atom == nil || len(u.Atom.Sides) != 1 || !r.comparesDirectly(u.Atom, u.field) || !r.typeOf(u.field.column).kind.IsMoment() {
		return false
	}
	sum := u.Atom.Sides[0].GetAExpr()
	op := sqltext.LastName(sum.GetName())
	return (op == "+" || op == "-") && sqltext.Uncast(sum.GetRexpr()) == u.Node && !sqltext.HasColumn(sum.GetLexpr()) &&
		(u.typ.kind == scalar.Interval || u.typ.kind == scalar.Integer)
}

// addOffset gives the moment that an offset leads to a stand-in, and returns the offset that leads there.
func (r *redactor) addOffset(ctx context.Context, q *query, u *use) (*value, error) {
	sum := u.Atom.Sides[0].GetAExpr()
	var moments [2]string
	for i, node := range []*pg.Node{sum.GetLexpr(), u.Atom.Sides[0]} {
		sql, _ := sqltext.DeparseExpression(sqltext.Replaced(node, func(n *pg.Node) *pg.Node { // a failure shows below
			if n == u.Node {
				return u.literal(u.text)
			}
			return literals.Clock(n, q.CapturedAt)
		}))
		results, err := r.db.Evaluate(ctx, sql, oracle.Type{SQL: "text"}, []string{""})
		if err != nil {
			return nil, err
		}
		moments[i] = results[0].Text
	}
	base, ok := scalar.TimestampTZ.Parse(moments[0])
	if _, also := scalar.TimestampTZ.Parse(moments[1]); !ok || !also {
		return r.addUse(u, r.newClass(), false), nil
	}
	moment := splitter{redactor: r, class: r.class(u.field.column)}.split(r.types.builtIn("timestamptz"), moments[1])
	return wrapped(u.text, moment, func(standIn string) string {
		offset, _ := scalar.TimestampTZ.Parse(standIn)
		if offset.Sub(offset, base); sqltext.LastName(sum.GetName()) == "-" {
			offset.Neg(offset)
		}
		if u.typ.kind == scalar.Integer {
			offset.Quo(offset, big.NewRat(scalar.Day, 1))
		}
		return u.typ.kind.Format(offset, 0)
	}), nil
}

// literal returns a constant of the use's type.
func (u *use) literal(text string) *pg.Node {
	return sqltext.Cast(pg.MakeAConstStrNode(text, 0), sqltext.ParseType(cmp.Or(u.typ, &valueType{sql: "text"}).sql))
}
