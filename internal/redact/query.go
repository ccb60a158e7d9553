package redact

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// query is a captured query, taken apart.
type query struct {
	*workload.Query
	tree   *pg.ParseResult // nil if the SQL does not parse
	sql    *clause
	plan   *literals.Plan // nil if there is none
	sites  map[*literals.Site]*clause
	tables []*catalog.Table
	// secrets and settings are found at level All only.
	secrets  []*secret
	settings map[string]*value
}

func (q *query) setting(name string, snapshot *catalog.Snapshot) string {
	return cmp.Or(q.Session.Settings[name], snapshot.Settings[name])
}

func (r *redactor) useSession(ctx context.Context, q *query) error {
	return r.db.ReadAs(ctx, q.setting("TimeZone", r.catalog), q.setting("DateStyle", r.catalog))
}

// planClauses returns the plan's expressions in the order of its text.
func (q *query) planClauses() (clauses []*clause) {
	if q.plan == nil {
		return nil
	}
	for _, site := range q.plan.Sites {
		if c := q.sites[site]; c != nil {
			clauses = append(clauses, c)
		}
	}
	return clauses
}

func (r *redactor) readQuery(ctx context.Context, captured *workload.Query) (*query, error) {
	q := &query{Query: captured, sites: map[*literals.Site]*clause{}}
	if err := r.useSession(ctx, q); err != nil {
		return nil, err
	}
	if err := r.readPlan(q); err != nil {
		return nil, err
	}
	if err := r.readStatement(ctx, q); err != nil {
		return nil, err
	}
	if r.level == All && q.tree != nil {
		return q, r.findSecrets(ctx, q)
	}
	if r.level == Text {
		r.publishQuery(q)
	}
	return q, nil
}

func (r *redactor) readPlan(q *query) (err error) {
	if len(q.Plan) == 0 {
		return nil
	}
	if q.plan, err = literals.ReadPlan(q.Plan, r.catalog); err != nil {
		return err
	}
	q.tables = slices.Clone(q.plan.Tables())
	for _, site := range q.plan.Sites {
		if !site.IsCondition() && !strings.ContainsAny(site.Text, "'0123456789") {
			continue
		}
		expression, err := literals.ReadExpression(site.Text, site.IsCondition())
		if err != nil {
			continue // level All blanks its constants
		}
		c := r.newClause(expression.Findings, func(ref literals.Ref) field {
			return fieldOf(q.plan.Resolve(ref, site.Node), ref.Name)
		})
		for _, u := range c.all() {
			if u.site = site; u.Param > 0 {
				r.bind(q, c, u)
			}
		}
		q.sites[site] = c
	}
	return nil
}

// bind gives a parameter in a generic plan its value, or drops the use if it has none.
func (r *redactor) bind(q *query, c *clause, u *use) {
	if !q.Generic || u.Param > len(q.Params) || q.Params[u.Param-1].Unknown || q.Params[u.Param-1].Null {
		c.uses[u.Constant] = nil
		return
	}
	param := q.Params[u.Param-1]
	u.text, u.typ = param.Value, cmp.Or(r.types.written(sqltext.ParseType(param.Type)), u.typ)
	if u.typ == nil && u.plain {
		u.typ = r.comparedType(u)
	}
}

// comparedType returns the type that a constant takes from the column with which it is compared.
func (r *redactor) comparedType(u *use) *valueType {
	if u.Atom != nil && u.Atom.List {
		return r.types.arrayOf(r.typeOf(u.field.column))
	}
	return r.typeOf(u.field.column)
}

func (r *redactor) readStatement(ctx context.Context, q *query) error {
	tree, _ := sqltext.Parse(q.SQL) // rewriteQuery deals with what does not parse
	if len(tree.GetStmts()) != 1 {
		return nil
	}
	q.tree = tree
	statement := tree.GetStmts()[0].GetStmt()
	if r.level == All {
		params := q.Params
		if q.Generic {
			params = nil
		}
		if err := r.fold(ctx, statement, params); err != nil {
			return err
		}
	}
	read := literals.ReadStatement(statement, r.catalog)
	q.tables = append(q.tables, read.Tables...)
	q.sql = r.newClause(read.Findings, func(ref literals.Ref) field { return fieldOf(read.Resolve(ref), ref.Name) })
	for _, u := range q.sql.all() {
		if table, column := read.Assigned(u.Constant); column != nil {
			u.field, u.plain = field{table, column}, true
		}
	}
	return nil
}

// publishQuery notes all that a query shows as public.
func (r *redactor) publishQuery(q *query) {
	r.publishConstants(q.SQL, 0)
	for _, param := range q.Params {
		r.publish(param.Value)
	}
	for _, settings := range []map[string]string{r.catalog.Settings, q.Session.Settings} {
		for _, name := range slices.Collect(maps.Keys(settings)) {
			if r.isCustom(name) {
				r.publish(settings[name])
			}
		}
	}
	if q.plan != nil {
		for _, site := range q.plan.Sites {
			r.publishConstants(site.Text, 0)
		}
	}
}

func (r *redactor) addQuery(ctx context.Context, q *query) error {
	if r.level == All {
		return r.addSecrets(ctx, q)
	}
	for _, c := range q.planClauses() {
		r.addPublic(c)
	}
	return nil
}
