package plannerinputs

import (
	"cmp"
	"context"
	"fmt"
	"math"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

const (
	defaultIndexFill = 90
	// largeIndex is the size in pages from which a second build is worth avoiding.
	largeIndex = 2000
	// A btree this near to its size, from below, is lengthened and not built again.
	nearShare, nearPages = 0.95, 8
	// A large btree is not built again for an excess up to tolerated, nor if full pages would leave it hopeless times too large.
	tolerated, hopeless = 1.005, 1.5
	maxBuilds           = 3
	// Below parallelPages, a table's other indexes use the cores better than workers on one index would.
	parallelPages = 20_000
	// threeLevels is a number of pages that no root can point to by itself.
	threeLevels = 450
	// Between these sizes a btree can have a level too many, and is cheap to build again.
	lowIndex, tallIndex = 6, 5000
)

// Fillfactor returns the fillfactor among a relation's options, or 0.
func Fillfactor(options []string) int { return catalog.IntOption(options, "fillfactor") }

// SetFillfactor returns the step that sets a fillfactor from 1 to 100, or removes it given 0.
func SetFillfactor(relation catalog.Name, factor int) copydb.Step {
	return copydb.Step{Admin: true, What: "setting the fillfactor of " + relation.String(),
		SQL: fmt.Sprintf("SELECT pgrepro.copy_fillfactor(%s, nullif(%d, 0))", copydb.Regclass(relation), factor)}
}

// Reindex returns the step that builds an index.
func Reindex(index catalog.Name) copydb.Step {
	return copydb.Step{What: "building index " + index.String(), SQL: "REINDEX INDEX " + index.SQL()}
}

// FitIndex builds an index. For a btree it finds the fillfactor at which the index comes near to
// production's pages without passing them; Shape adds the rest. It reports whether the tree is too tall.
func FitIndex(ctx context.Context, db *copydb.DB, table *catalog.Table, index *catalog.Index, layout copydb.Layout) (tall bool, err error) {
	b := &indexBuild{db: db, name: IndexName(table, index), alone: table.Size.Pages < parallelPages}
	want := index.Size.Pages
	if index.Method != "btree" || want <= 1 || layout.DeadEnd != nil && layout.DeadEnd.Index == index.Name || layout.Share < 1 && float64(want)*layout.Share >= threeLevels {
		return false, db.Run(ctx, b.reindex())
	}
	if layout.Share < 1 { // holes give it its size, but not its height
		want = min(want, threeLevels)
	}
	own := Fillfactor(index.Options)
	defer func() {
		if resetErr := db.Run(context.WithoutCancel(ctx), SetFillfactor(b.name, own)); err == nil {
			err = resetErr
		}
	}()
	first := cmp.Or(own, defaultIndexFill)
	if want >= largeIndex {
		first = min(first+2, 100) // made-up rows may need a little more room
	}
	guess := first
	if layout.Share == 1 {
		guess = guessFillfactor(table, index, first)
	}
	if err := b.fit(ctx, guess, want); err != nil || want != index.Size.Pages || want < lowIndex || want > tallIndex {
		return false, err
	}
	height, known := layout.Heights[index.Name]
	return b.lower(ctx, height, known, b.factor < first)
}

// indexBuild is a btree, as last built.
type indexBuild struct {
	db     *copydb.DB
	name   catalog.Name
	factor int
	alone  bool // without parallel workers
}

func (b *indexBuild) reindex() copydb.Step {
	step := Reindex(b.name)
	if b.alone {
		step.SQL = "SET LOCAL max_parallel_maintenance_workers = 0; " + step.SQL
	}
	return step
}

func (b *indexBuild) at(ctx context.Context, factor int) error {
	if factor == b.factor {
		return nil
	}
	b.factor = factor
	return b.db.Run(ctx, SetFillfactor(b.name, factor), b.reindex())
}

// fit relies on a btree's leaves being about inversely proportional to its fillfactor.
func (b *indexBuild) fit(ctx context.Context, factor int, want int64) error {
	for build, former := 1, int64(0); ; build++ {
		if err := b.at(ctx, factor); err != nil {
			return err
		}
		pages, err := b.db.Pages(ctx, b.name)
		if err != nil {
			return err
		}
		b.db.Log.Debug("indexed", "index", b.name, "fillfactor", factor, "pages", pages, "of", want)
		ratio := leaves(pages) / leaves(want)
		next := min(max(int(math.Ceil(float64(factor)*ratio*tolerated)), 1), 100)
		switch {
		case pages <= want && (ratio >= nearShare || want-pages <= nearPages || next >= factor || build >= maxBuilds-1):
			return nil
		case pages > want && (factor == 100 || want >= largeIndex && (ratio <= tolerated || ratio*float64(factor) > 100*hopeless) || build > maxBuilds):
			return nil
		case pages > want && pages == former: // few long lists of rows fill a page, so small steps change nothing
			next = 100
		case pages > want:
			next = min(next+build-1, 100)
		}
		factor, former = next, pages
	}
}
