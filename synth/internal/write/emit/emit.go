// Package emit writes a copy as files: one shard's rows in COPY format, and a psql script
// that builds the copy from all the shards.
//
//	DIR/load.sql
//	DIR/shard-1-of-4/table-0001.copy ...
//	DIR/shard-1-of-4/done-<fingerprint>.sql
//
// Every such shard runs the same fit and writes its own range of each table's rows, so shards
// need nothing from each other. Each writes the same script. Shards that share a fit write slices instead: see Folder.
package emit

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/write/buildcopy"
	"github.com/pgrepro/pgrepro/synth/internal/write/load"
	"github.com/pgrepro/pgrepro/synth/internal/write/schema"
)

// Script is the name of the psql script.
const Script = "load.sql"

// Shard is one of Count parts of every table. Index counts from 1.
type Shard struct{ Index, Count int }

// emitted is what the script needs to know of a table.
type emitted struct {
	file, into, format string
	rows               int64
	fillfactor         int
	// parts is the number of folders over which the rows are spread.
	parts int
}

type emitter struct {
	scratch *copydb.DB
	job     *buildcopy.Job
	shard   Shard
	folder  string
	files   map[catalog.Name]string
	wrote   func(int64)

	mu     sync.Mutex
	tables map[catalog.Name]emitted
	rows   int64
}

// Written describes a shard.
type Written struct {
	Outcomes []workload.Outcome
	Tables   int
	Rows     int64
}

// Write writes a shard under dir. It creates the schema in scratch, an empty database, for the fit to consult.
func Write(ctx context.Context, job *buildcopy.Job, scratch *copydb.DB, dir string, shard Shard) (Written, error) {
	extensions, err := prepare(ctx, job, scratch)
	if err != nil {
		return Written{}, err
	}
	e := &emitter{scratch: scratch, job: job, shard: shard, files: fileNames(job), tables: map[catalog.Name]emitted{}}
	s := script{tables: e.tables, folders: fmt.Sprintf("shard-%%v-of-%d", shard.Count), marker: marker(job)}
	if job.Sharded {
		s.folders, s.counts = sliceFolders, countsFile(job)
	}
	if s.dir, err = filepath.Abs(dir); err != nil {
		return Written{}, err
	}
	var written Written
	err = publish(filepath.Join(s.dir, s.folder(shard.Index)), s.marker, func(folder string) (err error) {
		e.folder = folder
		if written.Outcomes, err = e.writeTables(ctx); err != nil {
			return err
		}
		// The script's roles must be named alike by every shard.
		s.record = job.NewRecord(job.Fingerprint()[:8])
		text, err := s.text(extensions, written.Outcomes)
		if err != nil {
			return err
		}
		return writeWhole(folder, filepath.Join(s.dir, Script), text)
	})
	written.Tables, written.Rows = len(e.tables), e.rows
	return written, err
}

// prepare creates the schema in scratch, and returns the extensions that it needs.
func prepare(ctx context.Context, job *buildcopy.Job, scratch *copydb.DB) ([]catalog.Extension, error) {
	extensions, err := job.Check(ctx, scratch)
	if err != nil {
		return nil, err
	}
	record, err := job.Install(ctx, scratch, extensions)
	if err != nil {
		return nil, err
	}
	return extensions, scratch.Run(ctx, schema.Create(record)...)
}

func marker(job *buildcopy.Job) string { return "done-" + job.Fingerprint()[:16] + ".sql" }

func fileNames(job *buildcopy.Job) map[catalog.Name]string {
	files := map[catalog.Name]string{}
	for i, table := range job.Workload.Catalog.Tables {
		files[table.Name] = fmt.Sprintf("table-%04d.copy", i+1)
	}
	return files
}

// publish fills a folder and marks it under another name, so that it appears only once it is whole.
func publish(final, marker string, fill func(folder string) error) error {
	folder := final + ".partial"
	if err := errors.Join(os.RemoveAll(folder), os.MkdirAll(folder, 0o755)); err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(folder) }()
	if err := fill(folder); err != nil {
		return err
	}
	if err := errors.Join(os.WriteFile(filepath.Join(folder, marker), []byte("-- This folder is whole.\n"), 0o644), os.RemoveAll(final)); err != nil {
		return err
	}
	return os.Rename(folder, final)
}

// writeWhole writes a file in one folder, and then moves it to its path.
func writeWhole(folder, path, text string) error {
	partial := filepath.Join(folder, filepath.Base(path)+".partial")
	if err := os.WriteFile(partial, []byte(text), 0o644); err != nil {
		return err
	}
	return os.Rename(partial, path)
}

func (e *emitter) writeTables(ctx context.Context) ([]workload.Outcome, error) {
	job, own := e.job, int64(0)
	for _, table := range job.Workload.Catalog.Tables {
		if table.HoldsRows() {
			span := load.Part(job.Sizes[table.Name], e.shard.Index-1, e.shard.Count)
			own += span.To - span.From
		}
	}
	e.wrote = job.Stage("writing", own)
	slots := semaphore.NewWeighted(int64(copydb.Workers()))
	group, ctx := errgroup.WithContext(ctx)
	var outcomes []workload.Outcome
	group.Go(func() (err error) {
		outcomes, err = job.Fit(ctx, e.scratch, func(rows dataset.Table) error {
			group.Go(func() error {
				if err := slots.Acquire(ctx, 1); err != nil {
					return err
				}
				defer slots.Release(1)
				if err := e.writeTable(ctx, rows); err != nil {
					return fmt.Errorf("writing %s: %w", rows.Definition().Name, err)
				}
				return nil
			})
			return ctx.Err()
		})
		return err
	})
	err := group.Wait()
	return outcomes, err
}

func (e *emitter) writeTable(ctx context.Context, rows dataset.Table) error {
	definition := rows.Definition()
	if err := e.scratch.Run(ctx, schema.Suspend(definition, 100)); err != nil {
		return err
	}
	fillfactor, err := load.Fillfactor(ctx, e.scratch, rows)
	if err != nil {
		return err
	}
	table := emitted{file: e.files[definition.Name], into: load.CopyInto(rows), format: load.Format(rows), rows: rows.Len(), fillfactor: fillfactor, parts: e.shard.Count}
	if first, sliced := rows.(dataset.FirstSlice); sliced {
		table.rows, table.parts = e.job.Sizes[definition.Name], int(first.Of)
	}
	span := load.Part(rows.Len(), e.shard.Index-1, e.shard.Count)
	e.mu.Lock()
	e.tables[definition.Name], e.rows = table, e.rows+span.To-span.From
	e.mu.Unlock()
	return writeRows(ctx, filepath.Join(e.folder, table.file), rows, span, e.wrote)
}

func writeRows(ctx context.Context, path string, rows dataset.Table, span load.Span, wrote func(int64)) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(file)
	return errors.Join(load.Write(ctx, out, rows, span, wrote), out.Flush(), file.Close())
}
