package redact

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// clause is an expression of the schema, of a plan or of a statement, with its columns resolved.
type clause struct {
	literals.Findings
	resolve func(literals.Ref) field // the zero field for what is not a table's column
	// uses holds each constant's use. A list that was taken apart has one per element.
	uses map[*literals.Constant][]*use
}

// use is one occurrence of a constant.
type use struct {
	*literals.Constant
	text string
	typ  *valueType // nil if nothing says
	// field is the one column of its atom. With plain, the constant is compared with it directly.
	field field
	plain bool
	// isElement is set for one value of a list that the plan prints as an array.
	isElement bool
	clause    *clause
	site      *literals.Site // nil outside a plan
	secret    *secret        // nil if it is public
}

func (c *clause) soleField(atom *literals.Atom) field {
	if atom == nil {
		return field{}
	}
	columns := slices.DeleteFunc(slices.Clone(atom.Columns), func(ref literals.Ref) bool {
		_, isSubplan := ref.Subplan()
		return isSubplan
	})
	if len(columns) != 1 {
		return field{}
	}
	return c.resolve(columns[0])
}

// comparesDirectly reports whether an atom compares a column, cast to nothing that changes its order.
func (r *redactor) comparesDirectly(atom *literals.Atom, f field) bool {
	if _, isColumn := literals.Column(atom.Subject); f.column == nil || !isColumn || !atom.Compares() {
		return false
	}
	own := r.typeOf(f.column)
	for node := atom.Subject; node.GetTypeCast() != nil; node = node.GetTypeCast().GetArg() {
		cast := r.types.written(node.GetTypeCast().GetTypeName())
		narrows := cast.kind != own.kind && cast.kind.IsWhole()
		if cast.family != own.family || line(cast.kind) != line(own.kind) || narrows {
			return false
		}
	}
	return own.name != "citext"
}

func (r *redactor) newClause(findings literals.Findings, resolve func(literals.Ref) field) *clause {
	c := &clause{Findings: findings, resolve: resolve, uses: map[*literals.Constant][]*use{}}
	for _, constant := range findings.Constants {
		u := &use{Constant: constant, text: constant.Text, typ: r.types.written(constant.Type), clause: c}
		u.field = c.soleField(constant.Atom)
		u.plain = constant.Side && r.comparesDirectly(constant.Atom, u.field)
		c.uses[constant] = []*use{u}
	}
	for _, atom := range findings.Atoms {
		r.joinCompared(c, atom)
	}
	return c
}

// all returns the uses in the order of the text.
func (c *clause) all() (uses []*use) {
	for _, constant := range c.Constants {
		uses = append(uses, c.uses[constant]...)
	}
	return uses
}

// joinCompared puts the columns that an atom compares with each other into one class.
func (r *redactor) joinCompared(c *clause, atom *literals.Atom) {
	chooses := func(node *pg.Node) bool { return node.GetCaseExpr() != nil || node.GetCoalesceExpr() != nil }
	if !sqltext.HasColumn(atom.Subject) || !slices.ContainsFunc(atom.Sides, sqltext.HasColumn) ||
		len(atom.Columns) > 1+len(atom.Sides) && !sqltext.Contains(atom.Node, chooses) {
		return
	}
	var fields []field
	for _, ref := range atom.Columns {
		f := c.resolve(ref)
		if f.column == nil {
			continue
		}
		for _, other := range fields {
			a, b := r.typeOf(f.column).leaf(), r.typeOf(other.column).leaf()
			if a.family == b.family && line(a.kind) == line(b.kind) || a.family == jsonFamily || b.family == jsonFamily {
				r.join(other.column, f.column)
			}
		}
		fields = append(fields, f)
	}
}

func calls(tree *pg.Node, functions ...string) bool {
	return sqltext.Contains(tree, func(node *pg.Node) bool {
		return slices.Contains(functions, sqltext.LastName(node.GetFuncCall().GetFuncname()))
	})
}

// addUse adds a constant to a class, in the role that its atom gives it.
func (r *redactor) addUse(u *use, c *class, public bool) *value {
	s := splitter{redactor: r, class: c, public: public}
	if u.field.column == nil || u.Atom == nil {
		return s.split(u.typ, u.text)
	}
	column := r.typeOf(u.field.column)
	s.prefix = u.typ.family == inetFamily && !u.Atom.Compares()
	if u.plain || u.typ.leaf().family != textFamily {
		return s.split(u.typ, u.text)
	}
	var v *value
	if u.typ.family == arrayFamily {
		items := textform.ArrayItems(u.text)
		parts := make([]*value, len(items.Values))
		for i, item := range items.Values {
			parts[i] = s.sought(u, column, item)
		}
		v = composed(u.text, parts, items.Join)
	} else {
		v = s.sought(u, column, u.text)
	}
	switch subject := u.Atom.Subject; {
	case calls(subject, "upper"):
		return wrapped(u.text, v, strings.ToUpper)
	case calls(subject, "lower"):
		return wrapped(u.text, v, strings.ToLower)
	}
	return v
}

// sought adds a text that a test other than a plain comparison looks for.
func (s splitter) sought(u *use, column *valueType, text string) *value {
	atom := u.Atom
	ignoreCase := strings.HasSuffix(atom.Op, "*") || column.name == "citext" || calls(atom.Subject, "lower", "upper")
	inSide := slices.ContainsFunc(atom.Sides, func(side *pg.Node) bool {
		return sqltext.Contains(side, func(node *pg.Node) bool { return node == u.Node })
	})
	if syntax, ok := patternOperators[strings.Trim(atom.Op, "!*")]; ok && inSide {
		// In $1 || '%' the first constant starts the pattern.
		i := slices.Index(atom.Constants, u.Constant)
		return s.pattern(text, syntax, u.Side || i == 0 || atom.Constants[i-1].Structural, ignoreCase)
	}
	switch {
	case column.family == lexemeFamily:
		return s.words(text)
	case column.family != textFamily:
		return s.text(text)
	case u.Side && atom.Compares() && calls(atom.Subject, "split_part", "right", "regexp_replace"):
		return s.word(text, ignoreCase)
	case u.Side && (atom.Compares() || atom.Op == "^@" || strings.HasPrefix(atom.Op, "~")), calls(atom.Node, "starts_with"):
		return s.start(text, ignoreCase)
	case strings.ContainsFunc(text, isAlphanumeric):
		return s.words(text)
	}
	return s.word(text, false)
}

// addPublic adds a clause whose constants all stay.
func (r *redactor) addPublic(c *clause) {
	for _, u := range c.all() {
		if u.field.column != nil && u.typ != nil && !u.Structural && (u.Side || u.typ.family != scalarFamily) {
			r.addUse(u, r.class(u.field.column), true)
		}
	}
	r.addTests(c)
}
