package load

import (
	"context"
	"fmt"
	"io"
	"math"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
)

const (
	// A table up to this size is its own sample. A larger one is sampled at samplePlaces places.
	wholeSample, samplePlaces = 8000, 32
	// tightShare is the part of production's pages from which rows need no spreading.
	tightShare = 0.95
	// sampleMargin leaves room for the error of a sample.
	sampleMargin = 0.985
	maxSegments  = 256
	maxLoads     = 3
)

// heap fills one table so that its rows lie over as many pages as production's.
//
// A fillfactor does most of that. It can only give a page a whole number of rows, and at
// least one; where that leaves the table short, runs of empty pages go between the rows.
type heap struct {
	db     *copydb.DB
	rows   dataset.Table
	aim    int64 // pages
	wrote  func(rows int64)
	noGaps bool
}

func newHeap(db *copydb.DB, rows dataset.Table, layout copydb.Layout) heap {
	share := layout.Share
	if layout.DeadEnd != nil {
		share *= layout.DeadEnd.Live
	}
	return heap{db: db, rows: rows, aim: int64(math.Ceil(float64(rows.Definition().Size.Pages) * share)), wrote: func(int64) {}}
}

func (h heap) name() catalog.Name { return h.rows.Definition().Name }

// Fillfactor returns the fillfactor at which the rows take up the pages that production's do.
// It leaves a sample of them in the table, which must be suspended.
func Fillfactor(ctx context.Context, db *copydb.DB, rows dataset.Table) (int, error) {
	if rows.Len() == 0 {
		return 100, nil
	}
	h := newHeap(db, rows, copydb.Layout{Share: 1})
	sample, err := h.sample(ctx)
	return sample.fillfactor(h.rows.Len(), h.aim), err
}

// fill loads the rows, and reports whether it left dead ones.
func (h heap) fill(ctx context.Context) (dirty bool, err error) {
	count := h.rows.Len()
	if count == 0 || h.aim <= 1 {
		return false, h.copy(ctx, 100, []Span{{0, count}}, false)
	}
	sample, err := h.sample(ctx)
	if err != nil {
		return false, err
	}
	goal := h.aim
	for load := 1; ; load++ {
		factor := sample.fillfactor(count, goal)
		if load == maxLoads {
			factor = 100
		}
		segments := 1
		if load == 1 && !h.noGaps && float64(sample.pages(count, factor)) < 0.9*float64(h.aim) && len(h.rows.Columns()) > 0 {
			segments = int(max(1, min(maxSegments, h.aim/2, count)))
		}
		if count <= wholeSample && load == 1 && factor == 100 && segments == 1 {
			return false, nil
		}
		if err := h.copy(ctx, factor, split(count, segments), segments > 1); err != nil {
			return false, err
		}
		used, err := h.overshoot(ctx, factor < 100 || segments > 1)
		if err != nil || used <= h.aim {
			return segments > 1, err
		}
		goal = int64(float64(goal) * float64(h.aim) / float64(used) * sampleMargin)
	}
}

func split(rows int64, parts int) []Span {
	spans := make([]Span, parts)
	for i := range spans {
		spans[i] = Part(rows, i, parts)
	}
	return spans
}

// overshoot returns the pages up to the last row if spreading may have made them too many, and otherwise 0.
// The file's length does not tell: from PostgreSQL 16, COPY leaves spare pages at its end.
func (h heap) overshoot(ctx context.Context, spread bool) (int64, error) {
	if !spread {
		return 0, nil
	}
	pages, err := h.db.Pages(ctx, h.name())
	if err != nil || pages <= h.aim {
		return 0, err
	}
	err = h.db.Owner.QueryRow(ctx, "SELECT (max(ctid)::text::point)[0]::int8 + 1 FROM ONLY "+h.name().SQL()).Scan(&pages)
	return pages, err
}

// sample loads some rows tightly, and returns their sizes.
func (h heap) sample(ctx context.Context) (rowSizes, error) {
	count := h.rows.Len()
	spans := []Span{{0, count}}
	if count > wholeSample {
		spans = split(count, samplePlaces)
		for i := range spans {
			spans[i].To = spans[i].From + min(max(count/200, wholeSample/2), 4*wholeSample)/samplePlaces
		}
		h.wrote = func(int64) {}
	}
	if err := h.copy(ctx, 100, spans, false); err != nil {
		return nil, err
	}
	var sizes rowSizes
	err := h.db.Owner.QueryRow(ctx, "SELECT ARRAY(SELECT pg_column_size(t.*) FROM ONLY "+h.name().SQL()+" t ORDER BY t.ctid)", pgx.QueryExecModeExec).Scan((*[]int32)(&sizes))
	return sizes.withoutToast(), err
}

// copy replaces the table's rows. TRUNCATE in the same transaction lets COPY write them
// frozen, so that no VACUUM has to, and under wal_level minimal without WAL.
func (h heap) copy(ctx context.Context, factor int, spans []Span, gaps bool) error {
	if err := h.db.Run(ctx, plannerinputs.SetFillfactor(h.name(), factor)); err != nil {
		return err
	}
	written := int64(0)
	return pgx.BeginTxFunc(ctx, h.db.Owner, pgx.TxOptions{BeginQuery: "BEGIN; TRUNCATE ONLY " + h.name().SQL()}, func(tx pgx.Tx) error {
		for i, span := range spans {
			if gaps && i > 0 {
				if _, err := tx.Exec(ctx, h.gapSQL(h.aim*int64(i)/int64(len(spans)))); err != nil {
					return err
				}
			}
			err := copySpan(ctx, tx, h.rows, span, ", FREEZE", func(rows int64) {
				written += rows
				h.wrote(written)
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// gapSQL lengthens the table to that many pages with copies of a row, and rolls them back.
func (h heap) gapSQL(pages int64) string {
	code := fmt.Sprintf(`BEGIN WHILE pgrepro.copy_pages(%[1]s) < %[2]d LOOP
		INSERT INTO %[3]s (%[4]s) OVERRIDING SYSTEM VALUE
		SELECT t.* FROM (SELECT * FROM (SELECT %[4]s FROM ONLY %[3]s LIMIT 50) t ORDER BY pg_column_size(t.*) LIMIT 1) t,
		  generate_series(1, %[2]d - pgrepro.copy_pages(%[1]s));
		EXIT WHEN NOT FOUND;
		END LOOP; END`, copydb.Regclass(h.name()), pages, h.name().SQL(), catalog.QuoteAll(h.rows.Columns()))
	return "SAVEPOINT gap; DO " + catalog.Literal(code) + "; ROLLBACK TO gap; RELEASE gap"
}

func copySpan(ctx context.Context, tx pgx.Tx, rows dataset.Table, span Span, options string, wrote func(int64)) error {
	if span.From == span.To {
		return nil
	}
	reader, writer := io.Pipe()
	generated := make(chan struct{})
	go func() {
		defer close(generated)
		writer.CloseWithError(Write(ctx, writer, rows, span, wrote))
	}()
	_, err := tx.Conn().PgConn().CopyFrom(ctx, reader, "COPY "+CopyInto(rows)+" FROM STDIN (FORMAT "+Format(rows)+options+")")
	_ = reader.Close() // ends the generator if COPY failed
	<-generated
	return err
}
