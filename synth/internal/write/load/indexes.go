package load

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/write/schema"
)

// maxRegrown bounds the rows of a table that is loaded again for the sake of an index's height.
const maxRegrown = 500_000

// index builds the indexes, and returns those that could be built and whether the table has dead rows.
func (j *job) index(ctx context.Context, indexes []*catalog.Index, dirty bool) (built []*catalog.Index, _ bool, err error) {
	mayRegrow := j.layout.Share == 1 && j.rows.Len() <= maxRegrown
	// Loading the table again undoes all its indexes, so those that may call for it go first.
	var batches [2][]*catalog.Index
	for _, index := range indexes {
		if mayRegrow && plannerinputs.MayGrowTall(j.table, index) {
			batches[0] = append(batches[0], index)
		} else {
			batches[1] = append(batches[1], index)
		}
	}
	var grown []*catalog.Index
	for _, batch := range batches {
		more, tall, err := j.buildIndexes(ctx, batch)
		if built = append(built, more...); err == nil && len(tall) > 0 && mayRegrow && !dirty && !j.offended {
			grown = append(grown, tall...)
			err = j.inSlot(ctx, func() (err error) {
				dirty, err = j.regrow(ctx, built, grown)
				return err
			})
		}
		if err != nil {
			return nil, false, err
		}
	}
	return built, dirty, nil
}

// buildIndexes builds the indexes side by side. It returns those that could be built, and those taller than production's.
func (j *job) buildIndexes(ctx context.Context, indexes []*catalog.Index) (built, tall []*catalog.Index, err error) {
	failures, isTall := make([]error, len(indexes)), make([]bool, len(indexes))
	group, groupCtx := errgroup.WithContext(ctx)
	for i, index := range indexes {
		group.Go(func() error {
			failures[i] = j.inSlot(groupCtx, func() (err error) {
				isTall[i], err = plannerinputs.FitIndex(groupCtx, j.DB, j.table, index, j.layout)
				return err
			})
			if failures[i] != nil && !refusesRow(failures[i]) {
				return failures[i]
			}
			j.Indexed(j.rows.Len())
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, nil, err
	}
	for i, index := range indexes {
		err := failures[i]
		j.offended = j.offended || err != nil
		if breaksKey(err) {
			err = j.inSlot(ctx, func() error { return j.buildDespiteConflicts(ctx, index) })
		}
		switch {
		case refusesRow(err):
			j.DB.Warn("index %s cannot be built over the made-up rows, so no plan uses it: %v", plannerinputs.IndexName(j.table, index), err)
		case err != nil:
			return nil, nil, err
		case isTall[i]:
			built, tall = append(built, index), append(tall, index)
		default:
			built = append(built, index)
		}
	}
	return built, tall, nil
}

// regrow loads the table again with the tall indexes in place, so that they grow row by row
// as production's did. One that comes out too long is built after all. It reports whether it left dead rows.
func (j *job) regrow(ctx context.Context, all, tall []*catalog.Index) (dirty bool, err error) {
	if err := j.DB.Run(ctx, schema.Suspend(j.table, 100)); err != nil {
		return false, err
	}
	for _, index := range tall {
		err := j.admin(ctx, "UPDATE pg_index SET indislive = true, indisready = true, indisvalid = true WHERE indexrelid = %s",
			copydb.Regclass(plannerinputs.IndexName(j.table, index)))
		if err != nil {
			return false, err
		}
	}
	h := newHeap(j.DB, j.rows, j.layout)
	h.noGaps = true // their filler would break a unique index
	if dirty, err = h.fill(ctx); err != nil {
		return false, err
	}
	for _, index := range all {
		pages, err := j.DB.Pages(ctx, plannerinputs.IndexName(j.table, index))
		if err == nil && (!slices.Contains(tall, index) || pages > index.Size.Pages+index.Size.Pages/50) {
			_, err = plannerinputs.FitIndex(ctx, j.DB, j.table, index, j.layout)
		}
		if err != nil {
			return false, err
		}
	}
	return dirty, nil
}
