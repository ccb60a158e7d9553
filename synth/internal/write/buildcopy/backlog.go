package buildcopy

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// leastBacklog is the number of pages from which a difference is worth making up.
const leastBacklog = 30

// backlog is what an index in use has and a fresh one lacks: GIN's pending list, or BRIN's ranges that
// match anything. Every scan reads it, so it is the least by which production's scans exceed the copy's.
type backlog struct {
	table *catalog.Table
	index *catalog.Index
	pages float64
	// from names the table, and cond picks the rows of the scan that shows it.
	from, cond string
}

// addBacklogs runs the captured scans of GIN and BRIN indexes on the loaded copy, and adds the pages that they lack.
func (j *Job) addBacklogs(ctx context.Context, db *copydb.DB) error {
	var all []*backlog
	queries := j.Instantiated
	if queries == nil {
		queries = j.Workload.Queries
	}
	for _, query := range queries {
		if parsed, err := plan.Parse(query.Plan); err == nil {
			parsed.Root.Walk(func(heap *plan.Node) {
				b := j.measureBacklog(ctx, db, heap)
				if b == nil {
					return
				} else if at := slices.IndexFunc(all, func(other *backlog) bool { return other.index == b.index }); at < 0 {
					all = append(all, b)
				} else if b.pages < all[at].pages {
					all[at] = b
				}
			})
		}
	}
	for _, b := range all {
		if b.pages < leastBacklog {
			continue
		}
		if err := db.Run(ctx, b.step()); err != nil && ctx.Err() == nil {
			db.Warn("scans of the index %s read %.0f pages fewer than in production: %v", b.index.Name, b.pages, err)
		}
	}
	return ctx.Err()
}

// measureBacklog returns nil for any other operator, and for a scan that cannot run apart from its query.
func (j *Job) measureBacklog(ctx context.Context, db *copydb.DB, heap *plan.Node) *backlog {
	table := j.Workload.Catalog.Table(catalog.Name{Schema: heap.Schema, Name: heap.Relation})
	if heap.Type != "Bitmap Heap Scan" || table == nil || j.Share(table.Name) < 1 || len(heap.Children) == 0 {
		return nil
	}
	scan := heap.Children[len(heap.Children)-1]
	b := &backlog{table: table, index: table.Index(scan.Index), cond: scan.IndexCond,
		from: "ONLY " + table.Name.SQL() + " " + catalog.Quote(cmp.Or(heap.Alias, heap.Relation))}
	if b.index == nil || b.index.Method != "gin" && b.index.Method != "brin" || scan.Loops == 0 {
		return nil
	} else if _, err := sqltext.ParseExpression(b.cond); err != nil {
		return nil
	}
	var text []byte
	err := pgx.BeginTxFunc(ctx, db.Owner, pgx.TxOptions{AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
		_, _ = tx.Exec(ctx, "SET LOCAL enable_seqscan = off; SET LOCAL enable_indexscan = off; SET LOCAL jit = off") // a failure shows next
		return tx.QueryRow(ctx, "EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) SELECT FROM "+b.from+" WHERE "+b.cond+"\nLIMIT 1").Scan(&text)
	})
	own, parseErr := plan.Parse(text)
	if err != nil || parseErr != nil {
		return nil
	}
	var found *backlog
	own.Root.Walk(func(n *plan.Node) {
		const brinRowsPerPage = 10 // whatever a page holds
		if n.Index != scan.Index {
			return
		} else if found, b.pages = b, scan.Buffers()/scan.Loops-1.5*n.Buffers(); b.index.Method == "brin" {
			// Of ranges taken at even steps, some are read anyway.
			read, all := n.Rows.Mean/brinRowsPerPage, float64(table.Size.Pages)
			b.pages = (scan.Rows.Mean/brinRowsPerPage - read) * all / max(all-read, 1)
		}
	})
	return found
}

func (b *backlog) step() copydb.Step {
	index := copydb.Regclass(plannerinputs.IndexName(b.table, b.index))
	if b.index.Method == "brin" {
		const usualRange = 128
		perRange := float64(cmp.Or(catalog.IntOption(b.index.Options, "pages_per_range"), usualRange))
		return copydb.Step{What: "removing summaries", SQL: fmt.Sprintf(`SELECT count(pg_catalog.brin_desummarize_range(%s, (n * %d / ranges)::int8))
			FROM CAST(%.0f AS int8) ranges, generate_series(0, ranges - 1) n`, index, b.table.Size.Pages, b.pages/max(perRange, 1))}
	}
	// Dead copies of a wide row that the scan does not find fill the list with the fewest rows.
	code := fmt.Sprintf(`DECLARE model %[1]s; goal int8 := pgrepro.copy_pages(%[4]s) + %[5]d; before int8; batch int := 10; BEGIN
		SELECT * INTO STRICT model FROM ONLY %[1]s t WHERE ctid IN (SELECT ctid FROM %[2]s WHERE (%[3]s
		) IS NOT TRUE LIMIT 1000) ORDER BY pg_column_size(t.*) DESC LIMIT 1;
		SET LOCAL gin_pending_list_limit = '2GB';
		FOR round IN 1..1000 LOOP
			before := pgrepro.copy_pages(%[4]s);
			EXIT WHEN before >= goal OR pgrepro.copy_pages(%[6]s) > %[7]d;
			INSERT INTO %[1]s SELECT model.* FROM generate_series(1, batch);
			IF pgrepro.copy_pages(%[4]s) - before < %[5]d / 40 THEN batch := least(2 * batch, 100000); END IF;
		END LOOP; END;`, b.table.Name.SQL(), b.from, b.cond, index, int64(b.pages), copydb.Regclass(b.table.Name), 2*b.table.Size.Pages)
	return copydb.Step{Admin: true, What: "filling a pending list", SQL: fmt.Sprintf("SELECT pgrepro.copy_sandbox(%s, %s, %s)", copydb.Regclass(b.table.Name), index, catalog.Literal(code))}
}
