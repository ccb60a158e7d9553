package capture

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/capture/internal/side"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// otherPlans are the settings under which a statement that does not finish is tried again.
var otherPlans = []map[string]string{
	{"enable_nestloop": "off"},
	{"enable_nestloop": "off", "work_mem": "64MB"}, // which also lets a subplan be hashed
	{"enable_indexscan": "off", "enable_mergejoin": "off"},
}

const (
	maxPieces = 16
	// furtherRuns is how many times its timeout the counting of one statement may take.
	furtherRuns = 3
)

// counter gets the row counts of a statement that does not finish. They belong to the data, so any plan that does finish gives them.
type counter struct {
	*probe
	conn *side.Conn
	// disguise has the timeout of one run, and left is what all of them may still take.
	disguise side.Disguise
	left     time.Duration
}

// countOtherwise fills in the query's Parts, and returns how long it had the server work. The query has its estimated plan.
func (p *probe) countOtherwise(ctx context.Context, conn *side.Conn, disguise side.Disguise, allowed time.Duration) time.Duration {
	estimated, err := plan.Parse(p.query.Plan)
	if err != nil || p.query.Writes || p.lacksValues() {
		return 0
	}
	c := &counter{probe: p, conn: conn, disguise: disguise, left: allowed}
	whole := side.Query{SQL: p.query.SQL, Types: p.types, Params: p.query.Params}
	shapes := []string{estimated.Shape()}
	for _, settings := range otherPlans {
		other, err := plan.Parse(c.explain(ctx, whole, settings, false))
		// One run's worth is kept for the pieces.
		if err != nil || slices.Contains(shapes, other.Shape()) || len(shapes) > 1 && c.left < 2*disguise.Timeout {
			continue
		}
		shapes = append(shapes, other.Shape())
		if measured := c.explain(ctx, whole, settings, true); measured != nil {
			p.query.Parts = []workload.Part{{Plan: measured, Whole: true}}
			p.caveat("its row counts come from another plan, which did finish")
			return allowed - c.left
		}
	}
	if c.countPieces(ctx, estimated.Root); len(p.query.Parts) > 0 {
		p.caveat("no plan of it finished, so only its scans and lower joins were counted, one by one")
	}
	return allowed - c.left
}

// explain returns nil if the statement fails or is stopped.
func (c *counter) explain(ctx context.Context, query side.Query, settings map[string]string, analyze bool) (text []byte) {
	disguise := c.disguise
	disguise.Settings, disguise.Timeout = maps.Clone(disguise.Settings), min(disguise.Timeout, c.left)
	if maps.Copy(disguise.Settings, settings); c.left <= 0 || c.conn.Lost() {
		return nil
	}
	started := time.Now()
	_ = c.conn.As(ctx, disguise, func(s *side.Session) error { // whatever fails leaves the estimate
		explained, err := s.Explain(ctx, query, analyze)
		if err == nil {
			text = explained.Plan
		}
		return err
	})
	c.left -= time.Since(started)
	return text
}

// piece is a scan, or an inner join of scans. Its conditions are the statement's own, which the guard has seen.
type piece struct {
	from, aliases []string
	conditions    []*pg.Node
}

// countPieces counts from the bottom up, and returns nil where it can go no higher.
func (c *counter) countPieces(ctx context.Context, n *plan.Node) *piece {
	whole, complete := &piece{}, true
	for _, child := range n.Children {
		if n.Relation != "" && child.SubplanName == "" {
			continue // a bitmap
		}
		if part := c.countPieces(ctx, child); part != nil && child.SubplanName == "" {
			whole = &piece{append(whole.from, part.from...), append(whole.aliases, part.aliases...), append(whole.conditions, part.conditions...)}
		} else if child.SubplanName == "" {
			complete = false
		}
	}
	switch {
	case n.Relation != "" && strings.HasSuffix(n.Type, "Scan") && n.Type != "Foreign Scan":
		whole = &piece{from: []string{"ONLY " + catalog.Name{Schema: n.Schema, Name: n.Relation}.SQL() + " " + catalog.Quote(n.Alias)}, aliases: []string{n.Alias}}
	case !complete:
		return nil
	case slices.Contains([]string{"Hash", "Sort", "Materialize", "Memoize", "Gather", "Gather Merge"}, n.Type):
		return whole
	case n.JoinType != "Inner":
		return nil
	}
	for _, text := range []string{n.IndexCond, n.RecheckCond, n.Filter, n.HashCond, n.MergeCond, n.JoinFilter} {
		tree, err := sqltext.ParseExpression(text)
		if text != "" && err != nil {
			return nil
		} else if tree.GetBoolExpr().GetBoolop() == pg.BoolExprType_AND_EXPR {
			whole.conditions = append(whole.conditions, tree.GetBoolExpr().GetArgs()...)
		} else if text != "" {
			whole.conditions = append(whole.conditions, tree)
		}
	}
	if sql, filtered := whole.sql(); filtered && len(c.query.Parts) < maxPieces {
		measured := c.explain(ctx, side.Query{SQL: sql}, otherPlans[0], true)
		if measured == nil {
			return nil
		}
		c.query.Parts = append(c.query.Parts, workload.Part{Plan: measured})
	}
	return whole
}

// sql leaves out the conditions that need a table from further up.
func (p *piece) sql() (sql string, filtered bool) {
	var where []string
	for _, condition := range p.conditions {
		outer := sqltext.Contains(condition, func(node *pg.Node) bool {
			alias, _ := sqltext.SplitName(node.GetColumnRef().GetFields())
			return node.GetParamRef() != nil || node.GetColumnRef() != nil && !slices.Contains(p.aliases, alias)
		})
		if text, err := sqltext.DeparseExpression(condition); !outer && err == nil {
			where = append(where, "("+text+")")
		}
	}
	return "SELECT pg_catalog.count(*) FROM " + strings.Join(p.from, ", ") + " WHERE " + strings.Join(where, " AND "), len(where) > 0
}
