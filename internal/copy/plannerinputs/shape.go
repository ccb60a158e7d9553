package plannerinputs

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// PageSize is the bytes of a page, in every build of PostgreSQL in common use.
const PageSize = 8192

const (
	segmentPages = 1 << 30 / PageSize
	// maxIndexPadding bounds the pages added through SQL, each of which takes some 400 rows.
	maxIndexPadding = 20000
)

// Shape gives a loaded and indexed table's files production's lengths, and its visibility
// map production's gaps. Set dirty if the table may hold dead rows.
func Shape(ctx context.Context, db *copydb.DB, table *catalog.Table, layout copydb.Layout, dirty bool) error {
	s := shaper{db: db, table: table, layout: layout, dirty: dirty}
	if layout.DeadEnd != nil && table.Index(layout.DeadEnd.Index) != nil {
		return s.bury(ctx)
	}
	// Filler for an index lands in the heap too, and VACUUM would read every hole: hence the order.
	stages := []func(context.Context) error{s.growIndexes, s.trimHeap, s.growHeap, s.vacuum, s.lengthenFiles, s.unvacuum}
	if sized, err := s.sized(ctx); err != nil {
		return fmt.Errorf("sizing %s: %w", table.Name, err)
	} else if sized {
		stages = []func(context.Context) error{s.vacuum, s.unvacuum}
	}
	for _, stage := range stages {
		if err := stage(ctx); err != nil {
			return fmt.Errorf("sizing %s: %w", table.Name, err)
		}
	}
	return nil
}

type shaper struct {
	db     *copydb.DB
	table  *catalog.Table
	layout copydb.Layout
	dirty  bool
}

// sized reports whether all the files have their lengths already, as most small tables' do.
func (s *shaper) sized(ctx context.Context) (all bool, err error) {
	names, pages := []string{s.table.Name.SQL()}, []int64{s.table.Size.Pages}
	for _, index := range s.table.Indexes {
		names, pages = append(names, IndexName(s.table, index).SQL()), append(pages, index.Size.Pages)
	}
	err = s.db.Admin.QueryRow(ctx, `SELECT bool_and(pgrepro.copy_pages(to_regclass(name)) IS NOT DISTINCT FROM pages)
		FROM unnest($1::text[], $2::int8[]) file(name, pages)`, names, pages).Scan(&all)
	return all, err
}

// bury lengthens an index with dead copies of the row at one of its ends. No VACUUM may follow.
func (s *shaper) bury(ctx context.Context) error {
	index, order := s.table.Index(s.layout.DeadEnd.Index), ""
	if index.Keys[0].Descending != s.layout.DeadEnd.Last {
		order = " DESC"
	}
	name := copydb.Regclass(IndexName(s.table, index))
	pages, err := s.db.Pages(ctx, IndexName(s.table, index))
	if err != nil || pages >= index.Size.Pages {
		return err
	}
	// A new entry goes after its equals, so the live row is then written again, behind the dead ones.
	code := fmt.Sprintf(`DECLARE model %[1]s := (SELECT t FROM ONLY %[1]s t ORDER BY %[2]s LIMIT 1); BEGIN
		FOR round IN 1..10000 LOOP
			EXIT WHEN pgrepro.copy_pages(%[3]s) >= %[4]d OR pgrepro.copy_pages(%[5]s) >= %[6]d;
			INSERT INTO %[1]s SELECT model.* FROM generate_series(1, greatest(100, (%[6]d - pgrepro.copy_pages(%[5]s)) * 10));
		END LOOP; END;`, s.table.Name.SQL(), catalog.Quote(index.Keys[0].Column)+order, name, index.Size.Pages, copydb.Regclass(s.table.Name), s.table.Size.Pages)
	move := fmt.Sprintf(`WITH gone AS (DELETE FROM ONLY %[1]s WHERE ctid = (SELECT ctid FROM ONLY %[1]s ORDER BY %[2]s LIMIT 1) RETURNING *)
		INSERT INTO %[1]s OVERRIDING SYSTEM VALUE TABLE gone`, s.table.Name.SQL(), catalog.Quote(index.Keys[0].Column)+order)
	steps := []copydb.Step{{Admin: true, What: "adding dead rows", SQL: fmt.Sprintf("SELECT pgrepro.copy_sandbox(%s, %s, %s)", copydb.Regclass(s.table.Name), name, catalog.Literal(code))}}
	// Once the copy is built, the table's triggers and foreign keys would see the move.
	if loading, err := s.db.Strings(ctx, "SELECT state FROM pgrepro.copy_state WHERE state = $1", string(copydb.Loading)); err != nil {
		return err
	} else if len(loading) > 0 && order == "" && !slices.ContainsFunc(s.table.Columns, func(c *catalog.Column) bool { return c.Generated != "" }) {
		steps = append(steps, copydb.Step{What: "moving a row behind the dead ones", SQL: move})
	}
	return s.db.Run(ctx, append(steps, GrowHeap(s.table))...)
}

// SizeCounts reports whether an index's cost follows its length. A GIN index's follows its metapage.
func SizeCounts(index *catalog.Index) bool { return index.Method == "btree" || index.Method == "gist" }

// throughSQL reports whether files are lengthened with rows that are rolled back.
// Holes are cheaper, but need the server's files.
func (s *shaper) throughSQL() bool { return s.db.Server == nil }

func (s *shaper) growIndexes(ctx context.Context) error {
	for _, index := range s.table.Indexes {
		if !s.throughSQL() || !SizeCounts(index) {
			continue
		}
		name := IndexName(s.table, index)
		pages, err := s.db.Pages(ctx, name)
		if err != nil {
			return err
		}
		missing := min(index.Size.Pages-pages, maxIndexPadding)
		if missing <= 0 {
			continue
		}
		var steps []copydb.Step
		// The filler's keys are long, and could split the root. VACUUM takes the first half's out of it, and does not reuse their pages yet.
		if missing > nearPages && index.Method == "btree" && MayGrowTall(s.table, index) {
			steps = append(steps, grow(s.table.Name, copydb.Regclass(name), pages+missing/2), Vacuum(s.table.Name, false))
		}
		s.dirty = true
		if err := s.db.Run(ctx, append(steps, grow(s.table.Name, copydb.Regclass(name), pages+missing))...); err != nil {
			return err
		}
	}
	return nil
}

func grow(table catalog.Name, index string, pages int64) copydb.Step {
	return copydb.Step{Admin: true, What: "adding pages", SQL: fmt.Sprintf("SELECT pgrepro.copy_grow(%s, %s, %d)", copydb.Regclass(table), index, pages)}
}

// GrowHeap returns the step that lengthens a table to production's size.
func GrowHeap(table *catalog.Table) copydb.Step { return grow(table.Name, "NULL", table.Size.Pages) }

// Vacuum returns the step that removes a table's dead rows and marks its pages all-visible.
func Vacuum(table catalog.Name, truncate bool) copydb.Step {
	return copydb.Step{What: "vacuuming " + table.String(),
		SQL: fmt.Sprintf("VACUUM (INDEX_CLEANUP on, TRUNCATE %t) %s", truncate, table.SQL())}
}

// PrepareTrim returns the step after which VACUUM cuts the empty pages off a table that is
// too long. VACUUM bothers only with 1,000 pages or a sixteenth of the table, so that many are added.
func PrepareTrim(table *catalog.Table) copydb.Step {
	return copydb.Step{Admin: true, What: "adding pages", SQL: fmt.Sprintf(
		"SELECT pgrepro.copy_grow(%[1]s, NULL, pages + least(1000, pages / 15 + 1)) FROM pgrepro.copy_pages(%[1]s) pages WHERE pages > %[2]d",
		copydb.Regclass(table.Name), table.Size.Pages)}
}

func (s *shaper) trimHeap(ctx context.Context) error {
	pages, err := s.db.Pages(ctx, s.table.Name)
	if err != nil || pages <= s.table.Size.Pages {
		return err
	}
	s.dirty = false
	return s.db.Run(ctx, PrepareTrim(s.table), Vacuum(s.table.Name, true))
}

func (s *shaper) growHeap(ctx context.Context) error {
	pages, err := s.db.Pages(ctx, s.table.Name)
	if err != nil || pages >= s.table.Size.Pages || !s.throughSQL() {
		return err
	}
	// A few pages of dead filler slow no scan, and are not worth a pass over the indexes.
	s.dirty = s.dirty || s.table.Size.Pages-pages > pages/10
	return s.db.Run(ctx, GrowHeap(s.table))
}

func (s *shaper) vacuum(ctx context.Context) error {
	if !s.dirty {
		return nil
	}
	return s.db.Run(ctx, Vacuum(s.table.Name, false))
}

func (s *shaper) lengthenFiles(ctx context.Context) error {
	if s.throughSQL() {
		return nil
	}
	for _, index := range s.table.Indexes {
		if SizeCounts(index) || s.layout.Share < 1 {
			if err := lengthen(ctx, s.db, IndexName(s.table, index), index.Size.Pages); err != nil {
				return err
			}
		}
	}
	return lengthen(ctx, s.db, s.table.Name, s.table.Size.Pages)
}

// lengthen adds holes to a relation's file. The server reads them as new, empty pages.
// It asks the system for a file's length each time, so it need not be stopped.
func lengthen(ctx context.Context, db *copydb.DB, relation catalog.Name, want int64) error {
	var path string
	var pages int64
	err := db.Admin.QueryRow(ctx, `SELECT pg_relation_filepath(r), pgrepro.copy_pages(r) FROM CAST($1::text AS regclass) r`, relation.SQL()).Scan(&path, &pages)
	if err != nil || pages >= want {
		return err
	}
	data, err := os.OpenRoot(db.Server.DataDir())
	if err != nil {
		return err
	}
	defer func() { _ = data.Close() }()
	for segment := pages / segmentPages; segment*segmentPages < want; segment++ {
		name := path
		if segment > 0 {
			name += "." + strconv.FormatInt(segment, 10)
		}
		file, err := data.OpenFile(name, os.O_WRONLY|os.O_CREATE, 0o600)
		if err != nil {
			return err
		}
		length := min(want-segment*segmentPages, segmentPages) * PageSize
		if err := errors.Join(db.Server.Give(file), file.Truncate(length), file.Close()); err != nil {
			return err
		}
	}
	return nil
}

func (s *shaper) unvacuum(ctx context.Context) error {
	return s.db.Run(ctx, Unvacuum(s.table, s.layout)...)
}

// Unvacuum returns the steps, if any, after which index-only scans visit the heap as often as production's.
func Unvacuum(table *catalog.Table, layout copydb.Layout) []copydb.Step {
	if layout.Unvacuumed <= 0 || table.Size.Pages == 0 {
		return nil
	}
	pages := math.Ceil(float64(table.Size.Pages) * layout.Share)
	first, share := math.Round(pages*(1-layout.Unvacuumed)), 1.0
	if layout.Scattered {
		first, share = 0, layout.Unvacuumed
	}
	return []copydb.Step{{Admin: true, What: "clearing the visibility map of " + table.Name.String(),
		SQL: fmt.Sprintf("SELECT pgrepro.copy_unvacuum(%s, %.0f, %.0f, %f)", copydb.Regclass(table.Name), first, pages, share)}}
}
