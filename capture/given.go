package capture

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// givenPlan is a plan that the server printed when the statement really ran.
type givenPlan struct {
	*plan.Plan
	text     []byte
	duration time.Duration
	source   workload.PlanSource
}

func readGivenPlan(text string, duration time.Duration, source workload.PlanSource) (given *givenPlan, err error) {
	given = &givenPlan{duration: duration, source: source}
	if given.text, err = plan.ToJSON([]byte(text)); err != nil {
		return nil, err
	}
	given.Plan, err = plan.Parse(given.text)
	return given, err
}

// adopt makes a given plan the query's.
func (i *inspection) adopt(given *givenPlan) (err error) {
	q := i.query
	if q.Plan, err = plan.Complete(given.text, given.duration, i.schemaFinder()); err != nil {
		return err
	}
	q.Source, q.Reason, q.Generic = given.source, "", len(q.Params) > 0 && showsParameters(given.Root, len(q.Params))
	if !given.Measured() {
		q.Source, q.Reason = workload.FromEstimate, "the plan has no row counts: it was made without ANALYZE or auto_explain.log_analyze"
	}
	completed, err := plan.Parse(q.Plan)
	if err != nil {
		return err
	}
	completed.Root.Walk(func(node *plan.Node) {
		if node.Relation != "" && node.Schema != "" {
			i.refs = append(i.refs, names.Ref{Kind: names.Relation, Schema: node.Schema, Name: node.Relation})
		}
	})
	return nil
}

// schemaFinder tells which table a scan reads, in a plan that is not VERBOSE.
func (i *inspection) schemaFinder() func(*plan.Node) string {
	schemas := map[string][]string{}
	for _, table := range i.verdict.Tables {
		if !slices.Contains(schemas[table.Name], table.Schema) {
			schemas[table.Name] = append(schemas[table.Name], table.Schema)
		}
	}
	return func(node *plan.Node) string {
		candidates := schemas[node.Relation]
		switch len(candidates) {
		case 0:
			i.caveat("the plan reads %s, which is not in the catalog", node.Relation)
			return ""
		case 1:
			return candidates[0]
		}
		written, found := schemaAsWritten(i.statement.Tree, node)
		if written != "" {
			return written
		}
		if !found {
			i.caveat("several schemas have a table %s, and the plan does not say which it reads; auto_explain.log_verbose would", node.Relation)
		}
		for _, schema := range i.path {
			if slices.Contains(candidates, schema) {
				return schema
			}
		}
		return candidates[0]
	}
}

// schemaAsWritten finds a scan's table in the statement. EXPLAIN calls the second use of one name name_1.
func schemaAsWritten(tree *pg.Node, node *plan.Node) (schema string, found bool) {
	uses := map[string]int{}
	sqltext.Walk(tree, func(message proto.Message) bool {
		if table, ok := message.(*pg.RangeVar); ok && !found {
			name := cmp.Or(table.Alias.GetAliasname(), table.Relname)
			alias := name
			if uses[name] > 0 {
				alias = fmt.Sprintf("%s_%d", name, uses[name])
			}
			if uses[name]++; table.Relname == node.Relation && alias == node.Alias {
				schema, found = table.Schemaname, true
			}
		}
		return !found
	})
	return schema, found
}

// showsParameters tells a generic plan by the $n in it. Before 17, a subplan's results were written so too.
func showsParameters(root *plan.Node, count int) bool {
	shown, results := map[int]bool{}, map[int]bool{}
	note := func(into map[int]bool, texts ...string) {
		for _, text := range texts {
			if !strings.Contains(text, "$") {
				continue
			}
			tokens, _ := sqltext.Tokens(text) // what does not scan shows no parameter
			for _, token := range tokens {
				if token.Token == pg.Token_PARAM {
					n, _ := strconv.Atoi(text[token.Start+1 : token.End])
					into[n] = true
				}
			}
		}
	}
	root.Walk(func(n *plan.Node) {
		note(results, n.SubplanName)
		note(shown, n.Filter, n.JoinFilter, n.OneTimeFilter, n.IndexCond, n.RecheckCond, n.HashCond, n.MergeCond, n.TIDCond, n.OrderBy, n.FunctionCall)
		note(shown, n.Output...)
	})
	for n := range shown {
		if n >= 1 && n <= count && !results[n] {
			return true
		}
	}
	return false
}
