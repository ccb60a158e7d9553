package infer

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// fillTheRest gives the parameters that no condition speaks of a value with which the query runs.
func (c *chooser) fillTheRest(ctx context.Context, q *query) {
	casts := map[int]string{}
	tree, _ := sqltext.Parse(q.SQL) // without it each gets a value of its type
	for _, parsed := range tree.GetStmts() {
		q.fillLimits(parsed.GetStmt())
		statement := literals.ReadStatement(parsed.GetStmt(), c.catalog)
		for _, constant := range statement.Constants {
			if casts[constant.Param] = sqltext.TypeSQL(constant.Type); q.isUnknown(constant.Param) {
				c.fillFromColumn(q, statement, constant)
			}
		}
	}
	var described []string
	for i, param := range q.params {
		if !param.Unknown {
			continue
		}
		typeSQL := cmp.Or(casts[i+1], param.Type)
		if typeSQL == "" && described == nil {
			described = c.describe(ctx, q)
		}
		if typeSQL == "" && i < len(described) {
			typeSQL = described[i]
		}
		q.set(i+1, c.anyValue(ctx, cmp.Or(typeSQL, "text"), i+1))
	}
}

// fillLimits reads LIMIT and OFFSET off the plan's Limit operators, which come in the statement's order.
func (q *query) fillLimits(statement *pg.Node) {
	var limits []*plan.Node
	if q.plan != nil {
		q.plan.Root.Walk(func(node *plan.Node) {
			if node.Type == "Limit" {
				limits = append(limits, node)
			}
		})
	}
	sqltext.Contains(statement, func(node *pg.Node) bool {
		selection := node.GetSelectStmt()
		if selection.GetLimitCount() == nil && selection.GetLimitOffset() == nil {
			return false
		}
		const usualLimit = 100
		count, offset := float64(usualLimit), 0.0
		if len(limits) > 0 && limits[0].Loops > 0 {
			count, offset = max(limits[0].Rows.Mean, 1), max(inputOf(limits[0]).Rows.Mean-limits[0].Rows.Mean, 0)
		}
		limits = limits[min(1, len(limits)):]
		for clause, value := range map[*pg.Node]float64{selection.GetLimitCount(): count, selection.GetLimitOffset(): offset} {
			if param := int(sqltext.Uncast(clause).GetParamRef().GetNumber()); q.isUnknown(param) {
				q.set(param, strconv.Itoa(int(value)))
			}
		}
		return false
	})
}

// fillFromColumn takes a usual value of the column that a parameter is assigned to or compared with.
func (c *chooser) fillFromColumn(q *query, statement *literals.Statement, constant *literals.Constant) {
	table, assigned := statement.Assigned(constant)
	var name string
	if assigned != nil {
		name = assigned.Name
	} else if constant.Side {
		ref, _ := literals.Column(constant.Atom.Subject)
		table, name = statement.Resolve(ref), ref.Name
	}
	col, ok := c.columnOf(table, name)
	if !ok || len(col.candidates(1)) == 0 {
		return
	}
	value := col.candidates(1)[0].value
	if assigned == nil && constant.Atom.List {
		value = textform.ArrayOf([]string{value})
	}
	q.set(constant.Param, value)
}

// describe asks the server for the types of a query's parameters. It returns none if the server cannot tell.
func (c *chooser) describe(ctx context.Context, q *query) []string {
	types := []string{}
	_ = pgx.BeginFunc(ctx, c.conn, func(tx pgx.Tx) error {
		path := cmp.Or(q.Session.Settings["search_path"], c.catalog.Settings["search_path"], "public")
		if _, err := tx.Exec(ctx, "SELECT set_config('search_path', $1, true)", path); err != nil {
			return err
		}
		// The parameters that have a type keep it, so that operators resolve as they did.
		sql, err := literals.Rewrite(q.SQL, func(token literals.Token) string {
			if n := literals.ParamOf(token.Text); n > 0 && n <= len(q.params) && q.params[n-1].Type != "" {
				return "(" + token.Text + "::" + q.params[n-1].Type + ")"
			}
			return token.Text
		})
		if err != nil {
			return err
		}
		description, err := tx.Conn().PgConn().Prepare(ctx, "", sql, nil)
		if err != nil {
			return err
		}
		return tx.QueryRow(ctx, `SELECT ARRAY(SELECT format('%s.%I', typnamespace::regnamespace, typname)
			FROM unnest($1::oid[]) WITH ORDINALITY u(id, n) JOIN pg_type t ON t.oid = id ORDER BY n)`, description.ParamOIDs).Scan(&types)
	})
	return types
}

// anyValue returns a value of a type. Strings differ by the parameter's number, so that a list of them stays one.
func (c *chooser) anyValue(ctx context.Context, typeSQL string, param int) string {
	name := sqltext.LastName(sqltext.ParseType(typeSQL).GetNames())
	if i := slices.IndexFunc(c.catalog.Types, func(t catalog.Type) bool { return t.Name.Name == name && len(t.Labels) > 0 }); i >= 0 && !strings.HasSuffix(typeSQL, "]") {
		return c.catalog.Types[i].Labels[0]
	}
	if slices.Contains([]string{"text", "varchar", "bpchar", "citext", "name"}, name) && !strings.HasSuffix(typeSQL, "]") {
		return strconv.Itoa(param)
	}
	for _, value := range []string{"1", "{}", "2000-01-01 00:00:00", fmt.Sprintf("%032x", param), "10.0.0.1", "empty", "(1,1)"} {
		if _, err := c.conn.Exec(ctx, "SELECT "+catalog.Literal(value)+"::"+typeSQL, pgx.QueryExecModeExec); err == nil {
			return value
		}
	}
	return "1"
}
