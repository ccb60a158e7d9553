package replay

import (
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// droppable lists a statement that drops each index and statistics object.
const droppable = `
SELECT pg_catalog.format('DROP INDEX IF EXISTS %s.%I', relnamespace::pg_catalog.regnamespace, relname)
FROM pg_catalog.pg_class WHERE relkind IN ('i', 'I') AND NOT relispartition
UNION ALL
SELECT pg_catalog.format('DROP STATISTICS IF EXISTS %s.%I', stxnamespace::pg_catalog.regnamespace, stxname) FROM pg_catalog.pg_statistic_ext`

// Try runs CREATE INDEX and CREATE STATISTICS statements, gives the planner production's
// inputs again, calls measure, and undoes it all. If the process dies first, Restore undoes it.
//
// One transaction cannot do this: the statements run as the owner, and only the superuser may write the inputs.
func (c *Copy) Try(ctx context.Context, statements []string, measure func() error) (err error) {
	for _, statement := range statements {
		tree, err := sqltext.Parse(statement)
		if err != nil {
			return err
		}
		if all := tree.GetStmts(); len(all) != 1 || all[0].GetStmt().GetIndexStmt() == nil && all[0].GetStmt().GetCreateStatsStmt() == nil {
			return errors.New("only one CREATE INDEX or CREATE STATISTICS statement at a time can be tried and undone")
		}
	}
	if err := c.Restore(ctx); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Restore(context.WithoutCancel(ctx))) }()
	if err := c.create(ctx, statements); err != nil {
		return err
	}
	if err := plannerinputs.Restore(ctx, c.db, c.Record); err != nil {
		return err
	}
	return measure()
}

// create runs the statements, and records how to undo them before it commits.
func (c *Copy) create(ctx context.Context, statements []string) error {
	conn, err := c.db.Session(ctx, map[string]string{"maintenance_work_mem": "256MB", "statement_timeout": "0"})
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(context.WithoutCancel(ctx)) }()
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		list := func() ([]string, error) {
			rows, _ := tx.Query(ctx, droppable)
			return pgx.CollectRows(rows, pgx.RowTo[string])
		}
		before, err := list()
		if err != nil {
			return err
		}
		for _, statement := range statements {
			if _, err := single(ctx, tx, statement); err != nil {
				return err
			}
		}
		after, err := list()
		if err != nil {
			return err
		}
		undo := slices.DeleteFunc(after, func(sql string) bool { return slices.Contains(before, sql) })
		_, err = c.db.Admin.Exec(ctx, `INSERT INTO pgrepro.copy_trial SELECT unnest($1::text[])`, undo)
		return err
	})
}
