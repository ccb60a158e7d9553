package redact

import (
	"cmp"
	"context"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/redact/internal/oracle"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// test is a predicate on one column, which must say of each stand-in what it says of the real value.
type test struct {
	testKey
	// redacted returns the predicate with the present stand-ins of its constants.
	redacted func() string
	fields   []field
	values   []*value
	want     map[*value]oracle.Result
}

type testKey struct {
	real  string
	typ   oracle.Type
	class *class
}

// addTests adds the atoms whose outcome does not follow from the order of values alone.
func (r *redactor) addTests(c *clause) {
	for _, atom := range c.Atoms {
		f := c.soleField(atom)
		if atom.Node == nil || f.column == nil || len(atom.Columns) > 1 || r.comparesDirectly(atom, f) {
			continue
		}
		if _, isColumn := literals.Column(atom.Node.GetNullTest().GetArg()); isColumn {
			continue
		}
		// A constant that synth chooses has no stand-in, and one that meets a number's stand-in has its own scale.
		isScalar := r.typeOf(f.column).family == scalarFamily
		if slices.ContainsFunc(atom.Constants, func(constant *literals.Constant) bool {
			uses := c.uses[constant]
			return uses == nil || slices.ContainsFunc(uses, func(u *use) bool { return u.secret != nil && (u.secret.value == nil || isScalar) })
		}) {
			continue
		}
		real := c.predicate(atom, func(u *use) string { return u.text })
		r.addTest(f, real, func() string { return c.predicate(atom, (*use).standIn) })
	}
}

func (u *use) standIn() string {
	if u.secret == nil || u.secret.value.public() {
		return u.text
	}
	return u.secret.value.String()
}

// predicate prints an atom over the scratch server's variable.
func (c *clause) predicate(atom *literals.Atom, textOf func(*use) string) string {
	constants := map[*pg.Node]*literals.Constant{}
	for _, constant := range atom.Constants {
		constants[constant.Node] = constant
	}
	sql, _ := sqltext.DeparseExpression(sqltext.Replaced(atom.Node, func(node *pg.Node) *pg.Node { // "" fails on both sides alike
		if node.GetColumnRef() != nil {
			return pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(oracle.Variable)}, 0)
		}
		var texts []string
		uses := c.uses[constants[node]]
		for _, u := range uses {
			texts = append(texts, textOf(u))
		}
		switch {
		case len(uses) == 0 || uses[0].Param == 0 && uses[0].secret == nil && !uses[0].isElement:
			return nil
		case uses[0].isElement:
			return pg.MakeAConstStrNode(textform.ArrayOf(texts), 0)
		}
		return uses[0].literal(texts[0])
	}))
	return sql
}

func (r *redactor) addTest(f field, real string, redacted func() string) {
	key := testKey{real, oracle.Type{SQL: r.typeOf(f.column).sql, Collation: f.column.Collation}, r.class(f.column)}
	if r.tests[key] == nil {
		r.tests[key] = &test{testKey: key, redacted: redacted, want: map[*value]oracle.Result{}}
	}
	if t := r.tests[key]; !slices.Contains(t.fields, f) {
		t.fields = append(t.fields, f)
	}
}

// recordOutcomes runs each test on the real values, and returns the tests that have any to redact.
func (r *redactor) recordOutcomes(ctx context.Context) ([]*test, error) {
	held := r.valuesByColumn()
	var tests []*test
	for _, t := range r.tests {
		var reals []string
		for _, f := range t.fields {
			for _, v := range slices.Concat(held[f.column], r.sought[f.column]) {
				if _, seen := t.want[v]; !seen && !v.public() {
					t.want[v], t.values, reals = oracle.Result{}, append(t.values, v), append(reals, v.real)
				}
			}
		}
		results, err := r.db.Evaluate(ctx, t.real, t.typ, reals)
		if err != nil {
			return nil, err
		}
		for i, v := range t.values {
			t.want[v] = results[i]
		}
		// Where the real value raises an error, as under a guard that the atom lacks, any stand-in will do.
		if t.values = slices.DeleteFunc(t.values, func(v *value) bool { return t.want[v].Failed }); len(t.values) > 0 {
			tests = append(tests, t)
		} else if len(reals) > 0 {
			r.summary.warn("a test on %s cannot be run on the scratch server, so its stand-ins may not keep the outcome", t.fields[0])
		}
	}
	slices.SortFunc(tests, func(a, b *test) int {
		return cmp.Or(strings.Compare(a.fields[0].String(), b.fields[0].String()), strings.Compare(a.real, b.real))
	})
	return tests, nil
}

// failures holds, per test, the values whose stand-ins get another outcome.
type failures map[*test][]*value

func (f failures) values() map[*value]bool {
	all := map[*value]bool{}
	for _, values := range f {
		for _, v := range values {
			all[v] = true
		}
	}
	return all
}

// check runs the tests on the stand-ins of some values, or of all if only is nil.
func (r *redactor) check(ctx context.Context, tests []*test, only map[*value]bool) (failures, error) {
	failing := failures{}
	for _, t := range tests {
		var values []*value
		var standIns []string
		for _, v := range t.values {
			if only == nil || only[v] {
				values, standIns = append(values, v), append(standIns, v.String())
			}
		}
		if len(values) == 0 {
			continue
		}
		results, err := r.db.Evaluate(ctx, t.redacted(), t.typ, standIns)
		if err != nil {
			return nil, err
		}
		for i, v := range values {
			if results[i] != t.want[v] {
				failing[t] = append(failing[t], v)
			}
		}
	}
	return failing, nil
}
