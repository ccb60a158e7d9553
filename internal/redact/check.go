package redact

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/literals"
	"github.com/pgrepro/pgrepro/internal/redact/internal/oracle"
	"github.com/pgrepro/pgrepro/internal/redact/internal/standin"
	"github.com/pgrepro/pgrepro/internal/sqltext"
	"github.com/pgrepro/pgrepro/internal/textform"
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

func (r *redactor) drawStandIns(ctx context.Context) error {
	if err := r.orderTexts(ctx); err != nil {
		return err
	}
	tests, err := r.recordOutcomes(ctx)
	if err != nil {
		return err
	}
	failing, err := r.loosen(ctx, tests)
	if err != nil {
		return err
	}
	if failing, err = r.vary(ctx, tests, failing); err != nil {
		return err
	}
	for _, t := range tests {
		if count := len(failing[t]); count > 0 {
			r.summary.warn("%d of %d stand-ins of %s do not keep the outcome of a test, so plans may differ", count, len(t.values), t.fields[0])
		}
	}
	return nil
}

func (r *redactor) orderTexts(ctx context.Context) error {
	for _, c := range r.classes {
		for _, pool := range c.texts {
			texts, rank := pool.Seal(), func(c rune) int { return int(c) }
			if pool.Alphabet != "" {
				pool.Order(texts, rank)
				continue
			}
			characters := []rune(standin.Characters + " " + strings.Join(texts, ""))
			slices.Sort(characters)
			ranks, err := r.db.Ranks(ctx, c.collation, slices.Compact(characters))
			if err != nil {
				return err
			}
			sorted, err := r.db.Sort(ctx, oracle.Type{SQL: "text", Collation: c.collation}, texts)
			if err != nil {
				return err
			}
			if ranks != nil && sorted != nil {
				texts, rank = sorted, func(c rune) int { return ranks[c] }
			}
			pool.Order(texts, rank)
		}
	}
	return nil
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

func assign(classes []*class) {
	for _, c := range classes {
		for _, pool := range c.texts {
			pool.Assign()
		}
		for _, pool := range c.numbers {
			pool.Assign()
		}
	}
}

// loosen draws all stand-ins, and again with more likeness for those that fail a test.
func (r *redactor) loosen(ctx context.Context, tests []*test) (failures, error) {
	const maxRounds = 12 // each draw may upset a value that passed by luck
	assign(r.classes)
	failing, err := r.check(ctx, tests, nil)
	for round := 0; err == nil && round < maxRounds; round++ {
		changed, done := map[*class]bool{}, map[standin.Value]bool{}
		for t, values := range failing {
			for _, v := range values {
				for _, l := range v.leaves {
					if !done[l.Value] && l.Loosen() {
						changed[t.class] = true
					}
					done[l.Value] = true
				}
			}
		}
		if len(changed) == 0 {
			break
		}
		assign(slices.Collect(maps.Keys(changed)))
		failing, err = r.check(ctx, tests, nil)
	}
	return failing, err
}

// vary draws the failing stand-ins again and again, for tests such as a hash that only chance can meet.
func (r *redactor) vary(ctx context.Context, tests []*test, failing failures) (_ failures, err error) {
	const maxRounds, patience = 1000, 150
	pending := failing.values()
	for round, idle := 0, 0; len(pending) > 0 && round < maxRounds && idle < patience; round++ {
		settled := map[standin.Value]bool{}
		for _, t := range tests {
			for _, v := range t.values {
				for _, l := range v.leaves {
					settled[l.Value] = settled[l.Value] || !pending[v]
				}
			}
		}
		for v := range pending {
			for _, l := range v.leaves {
				if !settled[l.Value] {
					l.Vary()
				}
			}
		}
		if failing, err = r.check(ctx, tests, pending); err != nil {
			return nil, err
		}
		before := len(pending)
		if pending = failing.values(); len(pending) < before {
			idle = 0
		} else {
			idle++
		}
	}
	return failing, nil
}
