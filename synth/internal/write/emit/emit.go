// Package emit writes a copy as files: one shard's rows in COPY format, and a psql script
// that builds the copy from all the shards.
//
//	DIR/load.sql
//	DIR/shard-1-of-4/table-0001.copy ...
//	DIR/shard-1-of-4/done-<fingerprint>.sql
//
// Every shard runs the same fit and writes its own range of each table's rows, so shards
// need nothing from each other. Each writes the same script.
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

func (s Shard) folder() string { return fmt.Sprintf("shard-%d-of-%d", s.Index, s.Count) }

// emitted is what the script needs to know of a table.
type emitted struct {
	file, into, format string
	rows               int64
	fillfactor         int
}

type emitter struct {
	scratch *copydb.DB
	shard   Shard
	folder  string
	numbers map[catalog.Name]int
	wrote   func(int64)

	mu     sync.Mutex
	tables map[catalog.Name]emitted
}

// Written describes a shard.
type Written struct {
	Outcomes []workload.Outcome
	Tables   int
	Rows     int64
}

// Write writes a shard under dir. It creates the schema in scratch, an empty database, for the fit to consult.
func Write(ctx context.Context, job *buildcopy.Job, scratch *copydb.DB, dir string, shard Shard) (Written, error) {
	extensions, err := job.Check(ctx, scratch)
	if err != nil {
		return Written{}, err
	}
	record, err := job.Install(ctx, scratch, extensions)
	if err != nil {
		return Written{}, err
	}
	if err := scratch.Run(ctx, schema.Create(record)...); err != nil {
		return Written{}, err
	}
	if dir, err = filepath.Abs(dir); err != nil {
		return Written{}, err
	}
	// The shard is renamed into place once it is whole.
	final := filepath.Join(dir, shard.folder())
	e := &emitter{scratch: scratch, shard: shard, folder: final + ".partial", numbers: map[catalog.Name]int{}, tables: map[catalog.Name]emitted{}}
	if err := errors.Join(os.RemoveAll(e.folder), os.MkdirAll(e.folder, 0o755)); err != nil {
		return Written{}, err
	}
	defer func() { _ = os.RemoveAll(e.folder) }()
	outcomes, err := e.writeTables(ctx, job)
	if err != nil {
		return Written{}, err
	}
	// The script's roles must be named alike by every shard.
	s := script{record: job.NewRecord(record.Fingerprint[:8]), dir: dir, shards: shard.Count, tables: e.tables}
	text, err := s.text(extensions, outcomes)
	if err != nil {
		return Written{}, err
	}
	for name, content := range map[string]string{Script: text, s.marker(): "-- This shard is whole.\n"} {
		if err := os.WriteFile(filepath.Join(e.folder, name), []byte(content), 0o644); err != nil {
			return Written{}, err
		}
	}
	if err := errors.Join(os.Rename(filepath.Join(e.folder, Script), filepath.Join(dir, Script)), os.RemoveAll(final)); err != nil {
		return Written{}, err
	}
	written := Written{Outcomes: outcomes, Tables: len(e.tables)}
	for _, table := range e.tables {
		span := load.Part(table.rows, shard.Index-1, shard.Count)
		written.Rows += span.To - span.From
	}
	return written, os.Rename(e.folder, final)
}

func (e *emitter) writeTables(ctx context.Context, job *buildcopy.Job) ([]workload.Outcome, error) {
	var own int64
	for i, table := range job.Workload.Catalog.Tables {
		e.numbers[table.Name] = i + 1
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
	table := emitted{file: fmt.Sprintf("table-%04d.copy", e.numbers[definition.Name]),
		into: load.CopyInto(rows), format: load.Format(rows), rows: rows.Len(), fillfactor: fillfactor}
	e.mu.Lock()
	e.tables[definition.Name] = table
	e.mu.Unlock()

	file, err := os.Create(filepath.Join(e.folder, table.file))
	if err != nil {
		return err
	}
	out := bufio.NewWriter(file)
	err = load.Write(ctx, out, rows, load.Part(rows.Len(), e.shard.Index-1, e.shard.Count), e.wrote)
	return errors.Join(err, out.Flush(), file.Close())
}
