package rowfit

import (
	"cmp"
	"context"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/search/repair"
)

// task is the fitting of one table, or of one slice of it.
type task struct {
	def    *catalog.Table
	duties []duty
	// waits counts the unfinished tasks that must come first, and next lists those that wait for this one.
	waits int
	next  []*task
	// effort estimates the work from its start to the end of the longest chain that waits for it.
	effort int64
	// missed is set if it has left a count far off.
	missed bool
	record repair.Record
}

// schedule holds tasks in an order in which they could run one by one.
// Two that have anything to do with each other keep that order, so the rows do not depend on the number of cores.
type schedule []*task

func (f *fitter) schedule(quotas []*quota, order []*catalog.Table) schedule {
	tasks, duties := make(schedule, len(order)), f.assign(quotas, order)
	for i, def := range order {
		tasks[i] = &task{def: def, duties: duties[def], record: repair.Record{}}
	}
	follow := func(first, second *task) {
		first.next, second.waits = append(first.next, second), second.waits+1
	}
	for i, t := range tasks {
		for def := range f.involved(t.def, t.duties) {
			if at := f.position[def] - 1; at >= 0 && at != i {
				follow(tasks[min(at, i)], tasks[max(at, i)])
			}
		}
		for _, d := range t.duties {
			if d.latest != nil {
				follow(d.latest, t)
			}
			d.latest = t
		}
	}
	for _, t := range slices.Backward(tasks) {
		for _, next := range t.next {
			t.effort = max(t.effort, next.effort)
		}
		t.effort += int64(f.tables[t.def].Rows) * int64(1+len(t.duties))
	}
	return tasks
}

// involved returns the tables that fitting one may read, or place the keys of.
func (f *fitter) involved(def *catalog.Table, duties []duty) map[*catalog.Table]bool {
	found := map[*catalog.Table]bool{}
	var add func(*table.Table)
	add = func(t *table.Table) {
		if found[t.Def] {
			return
		}
		found[t.Def] = true
		for _, dim := range t.Dims {
			if dim.Ref != nil {
				for _, parent := range dim.Ref.Parents {
					add(parent)
				}
			}
			for _, lender := range f.needOf(dim).joined {
				add(lender.Table)
			}
			for _, p := range f.needOf(dim).partners {
				add(p.field.Dim.Table)
			}
		}
	}
	add(f.tables[def])
	for _, d := range duties {
		for _, block := range d.blocks {
			for _, read := range block.Tables() {
				add(f.tables[read])
			}
		}
	}
	return found
}

// run does the tasks on all cores, the longest chains first.
func (s schedule) run(ctx context.Context, work func(context.Context, *task) error) error {
	group, ctx := errgroup.WithContext(ctx)
	ready := slices.DeleteFunc(slices.Clone(s), func(t *task) bool { return t.waits > 0 })
	done := make(chan *task, len(s))
	for running := 0; len(ready)+running > 0; {
		slices.SortStableFunc(ready, func(a, b *task) int { return cmp.Compare(b.effort, a.effort) })
		for ; len(ready) > 0 && running < runtime.GOMAXPROCS(0); ready, running = ready[1:], running+1 {
			t := ready[0]
			group.Go(func() error {
				err := work(ctx, t)
				if err == nil {
					done <- t
				}
				return err
			})
		}
		select {
		case t := <-done:
			running--
			for _, next := range t.next {
				if next.waits--; next.waits == 0 {
					ready = append(ready, next)
				}
			}
		case <-ctx.Done():
			return cmp.Or(group.Wait(), ctx.Err())
		}
	}
	return group.Wait()
}
