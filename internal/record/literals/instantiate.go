package literals

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// IsOpen reports whether a query has parameters that must be chosen, or put back into its text, before it can run.
func IsOpen(q *workload.Query) bool {
	return slices.ContainsFunc(q.Params, func(p workload.Param) bool { return p.Unknown || p.StandIn || p.Literal })
}

// InstantiateAll returns a workload's queries, the open ones with the parameters chosen for their IDs.
func InstantiateAll(w *workload.Workload, chosen map[string][]workload.Param) (queries []*workload.Query, err error) {
	for _, q := range w.Queries {
		if params, ok := chosen[q.ID]; ok && IsOpen(q) {
			if q, err = instantiate(q, params, w.Catalog); err != nil {
				return nil, err
			}
		}
		queries = append(queries, q)
	}
	return queries, nil
}

// instantiate returns a copy of a query that has the given values: in place of the literals
// that redaction took out of its SQL and its plan, and as its bound parameters.
func instantiate(q *workload.Query, params []workload.Param, snapshot *catalog.Snapshot) (*workload.Query, error) {
	if len(params) != len(q.Params) {
		return nil, fmt.Errorf("query %s has %d parameters, and the copy was built for one with %d", q.Label(), len(q.Params), len(params))
	}
	out := *q
	out.Params = nil
	for _, param := range params {
		if !param.Literal {
			out.Params = append(out.Params, workload.Param{Type: param.Type, Value: param.Value, Null: param.Null})
		}
	}
	var err error
	if out.SQL, err = inline(q.SQL, params, false); err != nil {
		return nil, fmt.Errorf("query %s: %w", q.Label(), err)
	}
	if len(q.Plan) == 0 {
		return &out, nil
	}
	parsed, err := ReadPlan(q.Plan, snapshot)
	if err != nil {
		return nil, fmt.Errorf("query %s: %w", q.Label(), err)
	}
	for _, site := range parsed.Sites {
		if filled, err := Rewrite(site.Text, func(token Token) string { return fillToken(token, params) }); err == nil {
			site.Text = filled
		}
	}
	out.Plan = parsed.JSON()
	return &out, nil
}

func fillToken(token Token, params []workload.Param) string {
	if text := token.Value(); token.IsString() && Fill(text, params) != text {
		return catalog.Literal(Fill(text, params))
	}
	return token.Text
}

// Script returns SQL with which psql runs an instantiated query as it ran in production.
func Script(q *workload.Query) (string, error) {
	sql := strings.TrimRight(q.SQL, "; \t\r\n")
	if tokens, err := sqltext.Tokens(sql); err == nil && len(tokens) > 0 && int(tokens[len(tokens)-1].GetEnd()) < len(sql) {
		sql += "\n" // it ends in a comment
	}
	if !q.Generic || len(q.Params) == 0 {
		sql, err := inline(sql, q.Params, true)
		return sql + ";\n", err
	}
	var types, values []string
	for _, param := range q.Params {
		types = append(types, cmp.Or(param.Type, "unknown"))
		values = append(values, literalOf(workload.Param{Value: param.Value, Null: param.Null}))
	}
	return fmt.Sprintf("SET plan_cache_mode = force_generic_plan;\nPREPARE captured (%s) AS\n%s;\nEXECUTE captured (%s);\nDEALLOCATE captured;\n",
		strings.Join(types, ", "), sql, strings.Join(values, ", ")), nil
}

// inline writes parameters into SQL as literals: those that were literals once or, with all, every one.
func inline(sql string, params []workload.Param, all bool) (string, error) {
	return Rewrite(sql, func(token Token) string {
		n := ParamOf(token.Text)
		if n == 0 || n > len(params) || !all && !params[n-1].Literal {
			return token.Text
		}
		return literalOf(params[n-1])
	})
}

func literalOf(param workload.Param) string {
	text := catalog.Literal(param.Value)
	_, err := strconv.ParseFloat(param.Value, 64)
	isNumber := err == nil && strings.Trim(param.Value, "0123456789.e+-") == ""
	switch {
	case param.Null:
		text = "NULL"
	case param.Literal && isNumber && slices.Contains([]string{"int", "bigint", "numeric"}, param.Type):
		// It was a bare number, whose type follows from its digits.
		if text = param.Value; param.Type == "numeric" && !strings.ContainsAny(text, ".e") {
			text += ".0"
		}
		if strings.HasPrefix(text, "-") {
			return "(" + text + ")"
		}
		return text
	}
	if param.Type == "" {
		return text
	}
	return "(" + text + "::" + param.Type + ")"
}
