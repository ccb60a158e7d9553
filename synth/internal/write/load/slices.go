package load

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
)

// Begin fills a table with its first slice, and leaves it a bare heap with the fillfactor that suits the others.
func (l *Loader) Begin(ctx context.Context, first dataset.FirstSlice) error {
	j := l.newJob(first)
	return j.failure(j.inSlot(ctx, func() error {
		if _, err := j.suspend(ctx); err != nil {
			return err
		}
		if err := j.suspendChecks(ctx); err != nil {
			return err
		}
		_, err := j.fill(ctx)
		return err
	}))
}

// Append adds a later slice to a table that is begun.
func Append(ctx context.Context, tx pgx.Tx, rows dataset.Table) error {
	if err := copySpan(ctx, tx, rows, Span{0, rows.Len()}, "", func(int64) {}); err != nil {
		return fmt.Errorf("loading %s: %w", rows.Definition().Name, err)
	}
	return nil
}

// Complete does the rest of Load for a table that has all its slices. Of rows it needs only the definition.
func (l *Loader) Complete(ctx context.Context, rows dataset.Table) error {
	j := l.newJob(rows)
	return j.failure(j.run(ctx, func(ctx context.Context) (dirty bool, err error) {
		loaded := counted{Table: rows}
		if err := j.DB.Owner.QueryRow(ctx, "SELECT pg_catalog.count(*) FROM ONLY "+j.table.Name.SQL()).Scan(&loaded.rows); err != nil {
			return false, err
		}
		j.rows = loaded
		j.Copied(loaded.rows)
		// The later slices are not frozen, so the table needs a VACUUM like one with dead rows.
		return true, j.enforceChecks(ctx)
	}))
}

// counted stands for rows that are in the server.
type counted struct {
	dataset.Table
	rows int64
}

func (c counted) Len() int64 { return c.rows }
