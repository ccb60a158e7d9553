package redact

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/redact/internal/oracle"
	"github.com/pgrepro/pgrepro/internal/sql/scalar"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// secret is one constant of a query, with every place where the SQL and the plan show it.
type secret struct {
	text string
	// bound is the number of the parameter that it was bound to, or 0 if it was written out.
	bound int
	// about is the column, as the SQL names it, with which it is compared.
	about   literals.Ref
	written []*use // in the SQL
	planned []*use

	// addSecrets sets the rest.
	best   *use
	value  *value // nil if synth is left to choose it
	number int    // of its parameter in the bundle; 0 until it is rewritten
}

// isNeutral reports whether a constant says nothing of the data: a part of the query's
// shape, a label that the schema lists, a separator, or the 0 and 1 of arithmetic.
func isNeutral(u *use) bool {
	isNumber := u.typ != nil && u.typ.kind.IsNumber()
	compared := u.Side || u.plain
	return u.Structural || u.typ != nil && u.typ.leaf().family == labelFamily ||
		!compared && isNumber && (u.text == "0" || u.text == "1") ||
		u.text == "" || !compared && strings.Trim(u.text, asciiPunctuation) == ""
}

const asciiPunctuation = " \t\n!\"#$%&'()*+,-./:;<=>?@[\\]^_`{|}~"

func (r *redactor) findSecrets(ctx context.Context, q *query) error {
	type identity struct {
		text, cast string
		bound      int
		about      literals.Ref
	}
	found, neutral := map[identity]*secret{}, map[string]bool{}
	for _, u := range q.sql.all() {
		if u.Param > 0 {
			if u.Param > len(q.Params) || q.Params[u.Param-1].Unknown || q.Params[u.Param-1].Null {
				continue
			}
			param := q.Params[u.Param-1]
			u.text, u.typ = param.Value, cmp.Or(r.types.written(sqltext.ParseType(param.Type)), u.typ)
		}
		if isNeutral(u) {
			neutral[u.text] = true
			continue
		}
		// Equal constants on one column share a parameter, or the planner could no longer match their expressions.
		about := subjectOf(u)
		id := identity{bound: u.Param}
		if u.Param == 0 {
			id = identity{text: u.text, cast: sqltext.TypeSQL(u.Type), about: about}
		}
		if found[id] == nil {
			found[id] = &secret{text: u.text, bound: u.Param, about: about}
			q.secrets = append(q.secrets, found[id])
		}
		u.secret, found[id].written = found[id], append(found[id].written, u)
	}
	l := &linker{redactor: r, query: q, written: slices.Clone(q.secrets), neutral: neutral,
		byType: map[*valueType]map[string][]*secret{}, unwritten: map[unwrittenKey]*secret{}}
	for _, c := range q.planClauses() {
		for _, u := range c.all() {
			if err := l.link(ctx, u); err != nil {
				return err
			}
		}
	}
	// What the SQL holds once must get one stand-in, whatever columns it is compared with.
	for _, s := range q.secrets {
		var first field
		for _, u := range s.planned {
			if u.plain {
				first = cmp.Or(first, u.field)
				r.join(first.column, u.field.column)
			}
		}
	}
	return nil
}

func subjectOf(u *use) literals.Ref {
	if u.Atom != nil && len(u.Atom.Columns) > 0 {
		return u.Atom.Columns[0]
	}
	if u.field.column != nil {
		return literals.Ref{Name: u.field.column.Name}
	}
	return literals.Ref{}
}

// linker finds, for each constant of a plan, the constant of the SQL that it came from.
type linker struct {
	*redactor
	query   *query
	written []*secret
	neutral map[string]bool
	// byType holds the written secrets by what they are when read as a type.
	byType    map[*valueType]map[string][]*secret
	unwritten map[unwrittenKey]*secret
}

type unwrittenKey struct {
	value string
	class *class
}

func (l *linker) link(ctx context.Context, u *use) error {
	if u.Param > 0 {
		for _, s := range l.written {
			if s.bound == u.Param {
				u.secret, s.planned = s, append(s.planned, u)
			}
		}
		return nil
	}
	if u.typ == nil {
		u.typ = l.types.builtIn("text")
	}
	if u.typ.leaf().family != labelFamily && isNeutral(u) {
		return nil
	}
	candidates, err := l.candidates(ctx, u)
	if err != nil {
		return err
	}
	if u.typ.family == arrayFamily && u.Side && u.Atom.List && len(candidates) == 0 {
		return l.linkElements(ctx, u)
	}
	var best *secret
	if len(candidates) > 0 {
		best = slices.MaxFunc(candidates, func(a, b *secret) int { return l.likeness(u, a) - l.likeness(u, b) })
	}
	if l.comesFromElsewhere(u, best) {
		return nil
	}
	if best == nil {
		key := unwrittenKey{value: identityOf(u.typ, u.text)}
		if u.field.column != nil {
			key.class = l.class(u.field.column)
		}
		if l.unwritten[key] == nil {
			l.unwritten[key] = &secret{text: u.text}
			l.query.secrets = append(l.query.secrets, l.unwritten[key])
		}
		best = l.unwritten[key]
	}
	u.secret, best.planned = best, append(best.planned, u)
	return nil
}

// comesFromElsewhere reports whether a plan's constant is more likely a view's, a policy's or a neutral one than the written one.
func (l *linker) comesFromElsewhere(u *use, written *secret) bool {
	if written == nil || l.likeness(u, written) == 0 {
		return l.neutral[u.text] || l.inSchema(u)
	}
	return l.likeness(u, written) < sameClass && l.viewTests[viewTest{subjectOf(u).Name, u.text}]
}

// linkElements takes apart the array that a plan makes of an IN list.
func (l *linker) linkElements(ctx context.Context, list *use) error {
	elements := []*use{}
	for _, text := range textform.ArrayItems(list.text).Values {
		element := *list
		element.text, element.typ, element.isElement = text, list.typ.inner, true
		if err := l.link(ctx, &element); err != nil {
			return err
		}
		elements = append(elements, &element)
	}
	list.clause.uses[list.Constant] = elements
	return nil
}

const sameClass = 3

// likeness scores how likely a plan's constant is to come from a written one of equal value.
func (l *linker) likeness(u *use, s *secret) int {
	about, other := subjectOf(u), s.written[0].field.column
	switch {
	case about == s.about:
		return sameClass + 3
	case about.Name == s.about.Name && strings.HasPrefix(about.Alias, s.about.Alias+"_"): // a partition's or a repeated alias
		return sameClass + 2
	case about.Name == s.about.Name:
		return sameClass + 1
	case other != nil && u.field.column != nil && l.class(other) == l.class(u.field.column):
		return sameClass
	case other == nil && s.about.Name != "": // a view's or a subquery's name for the column
		return 2
	case other == nil:
		return 1
	}
	return 0
}

func (l *linker) candidates(ctx context.Context, u *use) ([]*secret, error) {
	if l.byType[u.typ] == nil {
		texts := make([]string, len(l.written))
		for i, s := range l.written {
			texts[i] = s.text
		}
		readings, err := l.canonical(ctx, u.typ, texts)
		if err != nil {
			return nil, err
		}
		index := map[string][]*secret{}
		for i, s := range l.written {
			key := identityOf(u.typ, cmp.Or(readings[i].Text, s.text))
			index[key] = append(index[key], s)
		}
		l.byType[u.typ] = index
	}
	// A session may print dates and bytes in another style than the catalog's.
	if _, ok := u.typ.kind.Parse(u.text); !ok && u.typ.leaf().kind != scalar.None || u.typ.name == "bytea" {
		readings, err := l.canonical(ctx, u.typ, []string{u.text})
		if err != nil {
			return nil, err
		}
		u.text = cmp.Or(readings[0].Text, u.text)
	}
	return l.byType[u.typ][identityOf(u.typ, u.text)], nil
}

// canonical returns texts as the server prints them once it has read them as a type.
func (r *redactor) canonical(ctx context.Context, t *valueType, texts []string) ([]oracle.Result, error) {
	return r.db.Evaluate(ctx, oracle.Variable, oracle.Type{SQL: t.sql}, texts)
}

// identityOf is the same for equal values of a type.
func identityOf(t *valueType, text string) string {
	if place, ok := t.kind.Parse(text); ok {
		return place.RatString()
	}
	if t.name == "bpchar" {
		return strings.TrimRight(text, " ")
	}
	return text
}

func (r *redactor) inSchema(u *use) bool {
	place, ok := u.typ.kind.Parse(u.text)
	return r.public[u.text] || ok && r.public[u.typ.kind.Format(place, scalar.Decimals(u.text))]
}
