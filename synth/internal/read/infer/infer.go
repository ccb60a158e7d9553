// Package infer chooses the constants that were redacted or never logged, by the paper's Algorithm 1.
//
// Each unknown constant gets a target selectivity. Redaction records it as a position in the
// column's statistics; otherwise it follows from the row counts of the plan's operator (goal.go).
// The targets are then met, the largest first:
//
//	equality     the nearest common value that is not used yet; near-equal targets share one
//	range        the inverse of the cumulative distribution
//	arithmetic   a quantile of the expression over a sample drawn from the statistics
//	any other    the nearest of some candidates, tried on such a sample
//
// What is left between a target and its constant, the fitting of rows makes up. The choice
// does not depend on the seed.
package infer

import (
	"cmp"
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

type chooser struct {
	conn    *pgx.Conn
	catalog *catalog.Snapshot
	// taken holds the equality constants chosen so far, per column or expression.
	taken map[string][]choice
}

// query is a captured query whose parameters are being filled in.
type query struct {
	*workload.Query
	params []workload.Param
	plan   *literals.Plan // nil if there is none
}

func (q *query) isUnknown(param int) bool {
	return param >= 1 && param <= len(q.params) && q.params[param-1].Unknown
}

func (q *query) set(param int, value string) {
	p := &q.params[param-1]
	p.Value, p.Unknown, p.StandIn, p.Position = value, false, true, nil
}

// Params returns, by query ID, the parameters of each open query with every value filled in.
// The connection is to a database that has the workload's types, functions and tables.
func Params(ctx context.Context, conn *pgx.Conn, w *workload.Workload) (map[string][]workload.Param, error) {
	c := &chooser{conn: conn, catalog: w.Catalog, taken: map[string][]choice{}}
	var queries []*query
	for _, captured := range w.Queries {
		if !literals.IsOpen(captured) {
			continue
		}
		q := &query{Query: captured, params: slices.Clone(captured.Params)}
		if len(q.Plan) > 0 {
			var err error
			if q.plan, err = literals.ReadPlan(q.Plan, w.Catalog); err != nil {
				return nil, err
			}
		}
		c.followPositions(q)
		queries = append(queries, q)
	}
	var goals []*goal
	for _, q := range queries {
		goals = append(goals, c.goalsOf(ctx, q)...)
	}
	slices.SortStableFunc(goals, func(a, b *goal) int { return cmp.Compare(b.share, a.share) })
	for _, g := range goals {
		if value, ok := c.meet(ctx, g); ok {
			g.query.set(g.param, value)
		}
	}
	chosen := map[string][]workload.Param{}
	for _, q := range queries {
		c.fillTheRest(ctx, q)
		chosen[q.ID] = q.params
	}
	// A sample that the server refuses only costs accuracy, but a lost connection would cost every choice.
	return chosen, conn.Ping(ctx)
}

func (c *chooser) meet(ctx context.Context, g *goal) (string, bool) {
	switch atom := g.atom; {
	case g.constant.Side && atom.Orders():
		return c.quantile(ctx, g)
	case g.constant.Side && atom.Compares():
		return c.equality(ctx, g)
	case atom.Compares():
		return c.solve(ctx, g)
	}
	return c.tryCandidates(ctx, g)
}
