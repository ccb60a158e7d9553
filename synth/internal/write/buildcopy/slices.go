package buildcopy

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/write/load"
)

// Target is a copy that shards load side by side. From the end of Begin until Finish it has the table
// pgrepro.copy_slice, with a row for each later slice that is loaded.
type Target struct {
	*Job
	DB *copydb.DB
}

// Begin creates the schema, and loads the whole tables and the first slice. Once that is done, it only fits them again.
func (t Target) Begin(ctx context.Context) error {
	record, err := t.open(ctx, t.DB)
	if err != nil {
		return err
	}
	begun, err := t.begun(ctx)
	if err != nil {
		return err
	}
	_, err = t.load(ctx, t.DB, record, func(loader *load.Loader, ctx context.Context, rows dataset.Table) error {
		if first, sliced := rows.(dataset.FirstSlice); begun {
			return nil
		} else if sliced {
			return loader.Begin(ctx, first)
		}
		return loader.Load(ctx, rows)
	})
	if err = errors.Join(err, t.DB.SaveWarnings(ctx)); err != nil || begun {
		return err
	}
	return t.DB.Run(ctx, copydb.Step{Admin: true, What: "admitting the shards",
		SQL: "CREATE TABLE pgrepro.copy_slice (slice int8 PRIMARY KEY, report bytea NOT NULL); GRANT INSERT ON pgrepro.copy_slice TO " + catalog.Quote(record.Owner)})
}

func (t Target) begun(ctx context.Context) (begun bool, err error) {
	err = t.DB.Admin.QueryRow(ctx, "SELECT to_regclass('pgrepro.copy_slice') IS NOT NULL").Scan(&begun)
	return begun, err
}

// Join logs in to a copy that is begun, and says which slices it has.
func (t Target) Join(ctx context.Context, _ int64) (map[int64]bool, error) {
	record, err := t.DB.ReadRecord(ctx)
	if err == nil {
		err = t.resume(ctx, t.DB, record)
	}
	if err != nil && !errors.Is(err, copydb.ErrNoCopy) {
		return nil, err
	}
	if begun, failure := t.begun(ctx); failure != nil {
		return nil, failure
	} else if !begun || err != nil {
		return nil, errors.New("the target is not ready for shards: first run this command on it without --shard and --finish")
	}
	rows, _ := t.DB.Admin.Query(ctx, "SELECT slice FROM pgrepro.copy_slice")
	written, index := map[int64]bool{0: true}, int64(0)
	_, err = pgx.ForEachRow(rows, []any{&index}, func() error {
		written[index] = true
		return nil
	})
	return written, err
}

// Write loads a slice in one transaction. If a twin of this shard is at the same slice, it waits for that, and loads nothing twice.
func (t Target) Write(ctx context.Context, slice dataset.Slice) error {
	return pgx.BeginFunc(ctx, t.DB.Owner, func(tx pgx.Tx) error {
		tag, err := tx.Exec(ctx, "INSERT INTO pgrepro.copy_slice VALUES ($1, $2) ON CONFLICT DO NOTHING", slice.Index, slice.Report)
		for i := 0; i < len(slice.Tables) && err == nil && tag.RowsAffected() > 0; i++ {
			err = load.Append(ctx, tx, slice.Tables[i])
		}
		return err
	})
}

// Report returns the report of a slice that is loaded.
func (t Target) Report(ctx context.Context, index int64) (report []byte, err error) {
	err = t.DB.Admin.QueryRow(ctx, "SELECT report FROM pgrepro.copy_slice WHERE slice = $1", index).Scan(&report)
	return report, err
}

// Finish indexes the sliced tables, writes the planner's inputs, and returns the copy's record.
func (t Target) Finish(ctx context.Context) (*copydb.Record, error) {
	if err := t.DB.Lock(ctx); err != nil {
		return nil, err
	}
	record, err := t.DB.ReadRecord(ctx)
	if err != nil {
		return nil, err
	}
	if record, err = t.finish(ctx, t.DB, record, (*load.Loader).Complete); err != nil {
		return nil, err
	}
	return record, t.DB.Run(ctx, copydb.Step{Admin: true, What: "dropping the slices' reports", SQL: "DROP TABLE pgrepro.copy_slice"})
}
