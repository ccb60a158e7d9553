package replay

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// objectsSQL lists each index and statistics object. A partition's index has no statement of its own that drops it.
const objectsSQL = `
SELECT oid::int8, relname::text, pg_catalog.pg_relation_size(oid),
  CASE WHEN relispartition THEN '' ELSE pg_catalog.format('DROP INDEX IF EXISTS %s.%I', relnamespace::pg_catalog.regnamespace, relname) END
FROM pg_catalog.pg_class WHERE relkind IN ('i', 'I') AND oid::int8 <> ALL ($1)
UNION ALL
SELECT -oid::int8, stxname::text, 0, pg_catalog.format('DROP STATISTICS IF EXISTS %s.%I', stxnamespace::pg_catalog.regnamespace, stxname)
FROM pg_catalog.pg_statistic_ext WHERE -oid::int8 <> ALL ($1)`

// Built is what some statements created.
type Built struct {
	Names []string
	Bytes int64
	// Drop removes it. As a Prelude, it hides it from one run.
	Drop []string
}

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
	return c.Experiment(ctx, func() error {
		if _, err := c.Build(ctx, statements, 0); err != nil {
			return err
		}
		if err := c.Settle(ctx); err != nil {
			return err
		}
		return measure()
	})
}

// Experiment restores the copy before and after work, which may call Build, Install and Vacuum.
func (c *Copy) Experiment(ctx context.Context, work func() error) (err error) {
	if err := c.Restore(ctx); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Restore(context.WithoutCancel(ctx))) }()
	return work()
}

// Settle gives the planner production's inputs again, after a build or an ANALYZE has overwritten them.
func (c *Copy) Settle(ctx context.Context) error { return plannerinputs.Restore(ctx, c.db, c.Record) }

// Build creates indexes and statistics objects, and records how to undo that before it commits.
func (c *Copy) Build(ctx context.Context, statements []string, timeout time.Duration) (*Built, error) {
	conn, err := c.db.Session(ctx, map[string]string{"maintenance_work_mem": "256MB", "statement_timeout": strconv.FormatInt(timeout.Milliseconds(), 10)})
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close(context.WithoutCancel(ctx)) }()
	built, known := new(Built), []int64{}
	return built, pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		listNew := func() error {
			var id, size int64
			var name, drop string
			*built = Built{}
			rows, _ := tx.Query(ctx, objectsSQL, known)
			_, err := pgx.ForEachRow(rows, []any{&id, &name, &size, &drop}, func() error {
				if known, built.Names, built.Bytes = append(known, id), append(built.Names, name), built.Bytes+size; drop != "" {
					built.Drop = append(built.Drop, drop)
				}
				return nil
			})
			return err
		}
		if err := listNew(); err != nil {
			return err
		}
		for _, statement := range statements {
			if _, err := single(ctx, tx, statement); err != nil {
				return err
			}
		}
		if err := listNew(); err != nil {
			return err
		}
		return c.noteUndo(ctx, built.Drop...)
	})
}

func (c *Copy) noteUndo(ctx context.Context, statements ...string) error {
	_, err := c.db.Admin.Exec(ctx, `INSERT INTO pgrepro.copy_trial SELECT unnest($1::text[])`, statements)
	return err
}

// Remove drops what Build created.
func (c *Copy) Remove(ctx context.Context, built *Built) error {
	return c.db.Run(ctx, copydb.Step{What: "undoing a trial", SQL: strings.Join(built.Drop, ";")})
}

// dropTrigrams is the one step of undoing that takes the superuser.
const dropTrigrams = "DROP EXTENSION IF EXISTS pg_trgm CASCADE"

// InstallTrigrams makes pg_trgm available, and returns its schema.
func (c *Copy) InstallTrigrams(ctx context.Context) (string, error) {
	found, err := c.db.Strings(ctx, `SELECT nspname::text FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace WHERE extname = 'pg_trgm'`)
	if err != nil || len(found) > 0 {
		return strings.Join(found, ""), err
	}
	if err := c.noteUndo(ctx, dropTrigrams); err != nil {
		return "", err
	}
	return "pgrepro", c.db.Run(ctx, copydb.Step{Admin: true, What: "installing pg_trgm", SQL: "CREATE EXTENSION pg_trgm SCHEMA pgrepro"})
}

// Vacuum marks a table's pages all-visible, until Settle.
func (c *Copy) Vacuum(ctx context.Context, table catalog.Name) error {
	return c.db.Run(ctx, plannerinputs.Vacuum(table, false))
}
