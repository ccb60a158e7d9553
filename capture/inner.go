package capture

import (
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/capture/internal/charset"
	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// lookIntoRefresh puts a materialized view's query in the place of its REFRESH.
func (p *probe) lookIntoRefresh(ctx context.Context, s *sample) error {
	refresh := s.parsed.Tree.GetRefreshMatViewStmt()
	if refresh == nil || refresh.GetSkipData() {
		return nil
	}
	path := p.path
	if schema := refresh.GetRelation().GetSchemaname(); schema != "" {
		path = []string{schema}
	}
	var definition string
	err := p.conn.Catalog(ctx, func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT pg_get_viewdef(c.oid) FROM unnest($1::text[]) WITH ORDINALITY p(name, place)
			JOIN pg_namespace n ON nspname = name JOIN pg_class c ON relnamespace = n.oid AND relname = $2 AND relkind = 'm'
			ORDER BY place LIMIT 1`, path, refresh.GetRelation().GetRelname()).Scan(&definition)
	})
	if errors.Is(err, pgx.ErrNoRows) {
		return nil
	} else if err != nil {
		return err
	}
	if inner, err := statement.Parse(definition); err == nil {
		s.parsed, s.unplannable, s.wrapper = inner, nil, "REFRESH MATERIALIZED VIEW"
		p.statement, p.refs, p.query.SQL, p.query.Writes = inner, slices.Clone(inner.Refs), inner.SQL, statement.Writes(inner.Tree)
	}
	return nil
}

// maxNested bounds the plans from inside functions that are kept with a query.
const maxNested = 8

// adoptNested keeps a plan of each statement that auto_explain saw inside the query's functions and triggers.
func (l *live) adoptNested() {
	seen := map[string]bool{}
	for _, nested := range l.sample.Plans {
		text, err := charset.Decode(nested.Text, l.sample.Session.Encoding)
		if err != nil || !nested.Nested || len(l.query.Parts) == maxNested {
			continue
		}
		given, err := readGivenPlan(text, nested.Duration, workload.FromNotice)
		if err != nil || !given.Measured() || seen[given.QueryText] {
			continue
		}
		seen[given.QueryText] = true
		// Without a schema, synth takes the one table of that name.
		if completed, err := plan.Complete(given.text, given.duration, func(*plan.Node) string { return "" }); err == nil {
			l.query.Parts = append(l.query.Parts, workload.Part{Plan: completed})
		}
	}
}
