// Package copytest builds copies out of the original's own rows, so that a test of
// loading and of the planner's inputs does not depend on how well rows are fitted.
package copytest

import (
	"bytes"
	"context"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/write/buildcopy"
)

// Rows is a table's rows as lines of COPY's text format.
type Rows struct {
	Table *catalog.Table
	Lines [][]byte
}

// Definition returns the table.
func (r *Rows) Definition() *catalog.Table { return r.Table }

// Len returns the number of rows.
func (r *Rows) Len() int64 { return int64(len(r.Lines)) }

// Binary reports false.
func (r *Rows) Binary() bool { return false }

// Columns names all but the generated columns.
func (r *Rows) Columns() []string {
	var names []string
	for _, column := range r.Table.Columns {
		if column.Generated == "" {
			names = append(names, column.Name)
		}
	}
	return names
}

// Append adds rows [from, to) to dst.
func (r *Rows) Append(dst []byte, from, to int64) ([]byte, error) {
	for _, line := range r.Lines[from:to] {
		dst = append(dst, line...)
	}
	return dst, nil
}

// Job returns a job that loads the rows of the database at url, and those rows by table name, for a test to alter.
func Job(t testing.TB, url string, w *workload.Workload) (*buildcopy.Job, map[string]*Rows) {
	t.Helper()
	conn := pgtest.Connect(t, url)
	if _, err := conn.Exec(t.Context(), "SET max_parallel_workers_per_gather = 0; SET synchronize_seqscans = off; SET enable_indexonlyscan = off; SET DateStyle = ISO"); err != nil {
		t.Fatal(err)
	}
	job := &buildcopy.Job{Workload: w, Scale: 1, Sizes: map[catalog.Name]int64{}, FullSizes: map[catalog.Name]int64{}}
	byName := map[string]*Rows{}
	var all []*Rows
	for _, table := range w.Catalog.Tables {
		if !table.HoldsRows() || table.Kind == catalog.ForeignTable {
			continue
		}
		rows := &Rows{Table: table}
		var text bytes.Buffer
		if _, err := conn.PgConn().CopyTo(t.Context(), &text, "COPY (SELECT "+catalog.QuoteAll(rows.Columns())+" FROM ONLY "+table.Name.SQL()+") TO STDOUT"); err != nil {
			t.Fatal(err)
		}
		for line := range bytes.Lines(text.Bytes()) {
			rows.Lines = append(rows.Lines, line)
		}
		byName[table.Name.Name], all = rows, append(all, rows)
		job.Sizes[table.Name], job.FullSizes[table.Name] = rows.Len(), rows.Len()
	}
	job.Invent = func(_ context.Context, _ *pgx.Conn, ready func(dataset.Table) error) ([]workload.Outcome, error) {
		for _, rows := range all {
			if err := ready(rows); err != nil {
				return nil, err
			}
		}
		return nil, nil
	}
	return job, byName
}
