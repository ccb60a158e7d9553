package verify

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
)

// inspect looks for changes to the copy that its plans may not show.
func (r *Result) inspect(ctx context.Context, replica *replay.Copy) error {
	found, err := replica.Inspect(ctx)
	if err != nil {
		return err
	}
	for _, message := range found.Missing {
		r.Problems = append(r.Problems, Problem{SchemaChanged, message})
	}
	if err := r.countRows(ctx, replica); err != nil {
		return err
	}
	for _, message := range found.Drift {
		r.Problems = append(r.Problems, Problem{Drift, message})
	}
	// An index of the user's own matters only if it changes a plan, which the comparison shows.
	for _, message := range found.Added {
		r.note("The %s.", message)
	}
	return nil
}

// countRows counts every table, since a DELETE changes nothing that the planner reads.
func (r *Result) countRows(ctx context.Context, replica *replay.Copy) error {
	var options replay.Options
	if scalesOf(replica) != nil { // through an index, the holes that pad a table are not read
		options.Settings = map[string]string{"enable_seqscan": "off", "jit": "off"}
	}
	return replica.Within(ctx, nil, options, func(tx pgx.Tx) error {
		for _, table := range replica.Record.Catalog.Tables {
			if !table.HoldsRows() {
				continue
			}
			var rows int64
			err := briefly(ctx, tx, func() error {
				return tx.QueryRow(ctx, "SELECT pg_catalog.count(*) FROM ONLY "+table.Name.SQL(), pgx.QueryExecModeExec).Scan(&rows)
			})
			switch loaded := replica.Rows(table.Name); {
			case sqlstate.Of(err) == sqlstate.UndefinedTable: // already reported as missing
			case err != nil:
				return fmt.Errorf("counting the rows of %s: %w", table.Name, err)
			case rows != loaded:
				r.Problems = append(r.Problems, Problem{RowsChanged, fmt.Sprintf("table %s has %d rows; synth loaded %d", table.Name, rows, loaded)})
			}
		}
		return nil
	})
}

// briefly reads under a savepoint, so that an error does not end the transaction and locks do not pile up.
func briefly(ctx context.Context, tx pgx.Tx, read func() error) error {
	if _, err := tx.Exec(ctx, "SAVEPOINT briefly"); err != nil {
		return err
	}
	readErr := read()
	if _, err := tx.Exec(ctx, "ROLLBACK TO briefly; RELEASE briefly"); err != nil {
		return err
	}
	return readErr
}
