package plannerinputs

import (
	"context"
	"fmt"
	"slices"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Restore puts the planner's inputs back, and gives new indexes and statistics objects
// what they would have in production. The tables in written also lose their dead rows.
func Restore(ctx context.Context, db *copydb.DB, record *copydb.Record, written ...catalog.Name) error {
	if err := db.Lock(ctx); err != nil {
		return err
	}
	objects, err := compare(ctx, db, record)
	if err != nil {
		return err
	}
	if analysed, err := analyseNew(ctx, db, objects); err != nil {
		return err
	} else if analysed { // ANALYZE reaches a table's children too
		if objects, err = compare(ctx, db, record); err != nil {
			return err
		}
	}
	byTable := map[catalog.Name][]object{}
	for _, o := range objects {
		if !o.dropped {
			byTable[o.table] = append(byTable[o.table], o)
		}
	}
	var drifted []*catalog.Table
	for _, table := range record.Catalog.Tables {
		r := repair{db: db, table: table, layout: record.Layout(table.Name), objects: byTable[table.Name],
			unsized: record.State == copydb.Unsized, dirty: slices.Contains(written, table.Name)}
		switch {
		case len(r.objects) == 0:
		case r.unsized || r.dirty || slices.ContainsFunc(r.objects, func(o object) bool { return o.drift() != "" }):
			drifted = append(drifted, table)
			err = r.resize(ctx)
		case r.layout.Scattered: // VACUUM can fill the visibility map and leave the figures as they were
			err = db.Run(ctx, Unvacuum(table, r.layout)...)
		}
		if err != nil {
			return err
		}
	}
	enums, err := ReadEnums(ctx, db)
	if err != nil {
		return err
	}
	if err := db.Run(ctx, append(Write(record, drifted, enums), copydb.SetState(copydb.Complete))...); err != nil {
		return err
	}
	record.State = copydb.Complete
	return nil
}

// analyseNew gathers statistics for new expression indexes and statistics objects, from the made-up rows.
func analyseNew(ctx context.Context, db *copydb.DB, objects []object) (bool, error) {
	analysed := map[catalog.Name]bool{}
	for _, o := range objects {
		if o.added && o.needsAnalyze && !analysed[o.table] {
			analysed[o.table] = true
			if err := db.Run(ctx, copydb.Step{What: "analysing " + o.table.String(), SQL: "ANALYZE " + o.table.SQL()}); err != nil {
				return false, err
			}
		}
	}
	return len(analysed) > 0, nil
}

// repair brings one table's files back to their lengths.
type repair struct {
	db             *copydb.DB
	table          *catalog.Table
	layout         copydb.Layout
	objects        []object
	unsized, dirty bool
}

func (r repair) resize(ctx context.Context) error {
	if !r.table.HoldsRows() {
		return nil
	}
	if r.layout.Share < 1 && r.db.Server == nil {
		return fmt.Errorf("%s is scaled, and its size can be restored only through the server's files: use --out", r.table.Name)
	}
	// What synth could not reach is not tried again: the aim is the baseline.
	aim := *r.table
	aim.Indexes = nil
	var added []object
	for _, o := range r.objects {
		index := r.table.Index(o.name.Name)
		switch {
		case o.kind == tableKind && !r.unsized && !o.added:
			aim.Size.Pages = o.baselinePages
		case o.kind == indexKind && index != nil:
			sized := *index
			if !r.unsized && !o.added {
				sized.Size.Pages = o.baselinePages
			}
			aim.Indexes = append(aim.Indexes, &sized)
			if err := r.rebuild(ctx, &sized, o.pages); err != nil {
				return err
			}
		case o.kind == indexKind:
			added = append(added, o)
		}
	}
	if err := Shape(ctx, r.db, &aim, r.layout, r.dirty); err != nil {
		return err
	}
	for _, index := range added {
		if err := r.scaleUp(ctx, index); err != nil {
			return err
		}
	}
	return nil
}

// rebuild builds an index again if it is too long, or too short for padding to do.
func (r repair) rebuild(ctx context.Context, index *catalog.Index, pages int64) error {
	want := index.Size.Pages
	if pages <= want && (index.Method != "btree" || r.layout.Share < 1 || float64(pages) >= nearShare*float64(want)) {
		return nil
	}
	_, err := FitIndex(ctx, r.db, r.table, index, r.layout)
	return err
}

// scaleUp gives a user's index on a scaled table the size that it would have over all of production's rows.
func (r repair) scaleUp(ctx context.Context, index object) error {
	if r.layout.Share >= 1 {
		return nil
	}
	want := index.baselinePages
	if index.added {
		const metapage = 1
		want = int64(float64(index.pages-metapage)/r.layout.Share) + metapage
	}
	if err := lengthen(ctx, r.db, index.name, want); err != nil {
		return err
	}
	// Only a partial index's own reltuples is read. It counts real rows again after each build or VACUUM.
	_, err := r.db.Admin.Exec(ctx, `
		UPDATE pg_class c SET relpages = pgrepro.copy_pages(c.oid), reltuples = coalesce(
		  (SELECT split_part(figures, ' ', 2)::float4 FROM pgrepro.copy_baseline WHERE kind = 'index' AND schema = $2 AND name = $3), reltuples / $4)
		WHERE oid = $1::text::regclass`, index.name.SQL(), index.name.Schema, index.name.Name, r.layout.Share)
	return err
}
