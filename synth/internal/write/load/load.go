// Package load streams finished tables into a copy, builds their indexes and gives their
// files production's lengths, on all cores and while later tables are still being fitted.
//
// Rows that the server refuses do not end the work: see offenders.go.
package load

import (
	"context"
	"fmt"
	"slices"

	"golang.org/x/sync/semaphore"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/write/schema"
)

// Loader loads the tables of one copy. It is safe for concurrent use.
type Loader struct {
	DB     *copydb.DB
	Record *copydb.Record
	// Slots bounds the statements that run at once.
	Slots *semaphore.Weighted
	// Copied and Indexed are told of further rows that were loaded, or entered into one index.
	Copied, Indexed func(rows int64)
}

// job is the loading of one table.
type job struct {
	*Loader
	table  *catalog.Table
	rows   dataset.Table
	layout copydb.Layout
	slots  *semaphore.Weighted
	// offended is set once the server has refused rows, and dropped counts those deleted after loading.
	offended bool
	dropped  int64
}

// Load fills a table from scratch, and marks it as finished.
func (l *Loader) Load(ctx context.Context, rows dataset.Table) error {
	j := l.newJob(rows)
	if rows.Len() > smallTable {
		return j.failure(j.run(ctx, j.fill))
	}
	// It does not queue again between its steps. Among thousands of tables, none would be finished until nearly all are.
	return j.failure(j.inSlot(ctx, func() error {
		alone := *j
		alone.slots = semaphore.NewWeighted(1)
		return alone.run(ctx, alone.fill)
	}))
}

// smallTable is the most rows of a table whose indexes are not worth building side by side.
const smallTable = 10_000

func (l *Loader) newJob(rows dataset.Table) *job {
	return &job{Loader: l, table: rows.Definition(), rows: rows, layout: l.Record.Layout(rows.Definition().Name), slots: l.Slots}
}

func (j *job) failure(err error) error {
	if err != nil {
		return fmt.Errorf("loading %s: %w", j.table.Name, err)
	}
	return nil
}

func (j *job) run(ctx context.Context, fill func(context.Context) (dirty bool, err error)) error {
	var dirty bool
	var indexes []*catalog.Index
	err := j.inSlot(ctx, func() (err error) {
		if indexes, err = j.suspend(ctx); err == nil {
			dirty, err = fill(ctx)
		}
		return err
	})
	if err != nil {
		return err
	}
	built, dirty, err := j.index(ctx, indexes, dirty)
	if err != nil {
		return err
	}
	return j.inSlot(ctx, func() error {
		// Before 14, COPY FREEZE leaves the visibility map empty.
		dirty = dirty || j.dropped > 0 || j.DB.Major < 14
		shaped := *j.table
		shaped.Indexes = built
		if err := plannerinputs.Shape(ctx, j.DB, &shaped, j.layout, dirty); err != nil {
			return err
		}
		if err := j.DB.SaveWarnings(ctx); err != nil {
			return err
		}
		return j.DB.Run(ctx, schema.Resume(j.table), copydb.SetLoaded(j.table.Name, j.rows.Len()-j.dropped))
	})
}

func (j *job) inSlot(ctx context.Context, work func() error) error {
	if err := j.slots.Acquire(ctx, 1); err != nil {
		return err
	}
	defer j.slots.Release(1)
	return work()
}

// suspend makes the table a bare heap, and returns those of its indexes that the copy has.
func (j *job) suspend(ctx context.Context) ([]*catalog.Index, error) {
	if err := j.DB.Run(ctx, schema.Suspend(j.table, 100)); err != nil {
		return nil, err
	}
	names, err := j.DB.Strings(ctx, "SELECT relname::text FROM pg_index JOIN pg_class c ON c.oid = indexrelid WHERE indrelid = $1::text::regclass", j.table.Name.SQL())
	return slices.DeleteFunc(slices.Clone(j.table.Indexes), func(index *catalog.Index) bool { return !slices.Contains(names, index.Name) }), err
}

// fill loads the rows, and reports whether it left dead ones.
func (j *job) fill(ctx context.Context) (dirty bool, err error) {
	reported := int64(0)
	unchecked, sifted := false, false
	for {
		h := newHeap(j.DB, j.rows, j.layout)
		h.wrote = func(rows int64) { // a second load starts again from 0
			if rows > reported {
				j.Copied(rows - reported)
				reported = rows
			}
		}
		dirty, err = h.fill(ctx)
		switch {
		case !unchecked && breaksCheck(err):
			unchecked, err = true, j.suspendChecks(ctx)
		case !sifted && refusesRow(err):
			sifted, unchecked, err = true, true, j.sift(ctx, err)
		case err == nil && unchecked:
			return dirty, j.enforceChecks(ctx)
		default:
			return dirty, err
		}
		if j.offended = true; err != nil {
			return false, err
		}
	}
}
