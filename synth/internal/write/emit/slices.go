package emit

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/write/buildcopy"
	"github.com/pgrepro/pgrepro/synth/internal/write/load"
)

const sliceFolders, reportFile = "slice-%v", "report"

func countsFile(job *buildcopy.Job) string { return "finished-" + job.Fingerprint()[:16] + ".sql" }

// Folder holds the files of shards that share a fit.
//
//	DIR/load.sql, DIR/slice-1/...   from Begin, with the whole tables
//	DIR/slice-2/...                 from Write, with the slice's report
//	DIR/finished-<fingerprint>.sql  from Finish, with the outcomes
type Folder struct {
	Job *buildcopy.Job
	// Scratch is an empty database, in which the schema is created for the fit to consult.
	Scratch *copydb.DB
	Dir     string
}

func (f Folder) slice(index int64) string {
	return filepath.Join(f.Dir, fmt.Sprintf(sliceFolders, index+1))
}

// Begin writes the script, the whole tables and the first slice.
func (f Folder) Begin(ctx context.Context) error {
	_, err := Write(ctx, f.Job, f.Scratch, f.Dir, Shard{Index: 1, Count: 1})
	return err
}

// Join creates the schema, and says which of that many slices are written.
func (f Folder) Join(ctx context.Context, slices int64) (written map[int64]bool, err error) {
	written, name := map[int64]bool{}, marker(f.Job)
	for index := range slices {
		_, err := os.Stat(filepath.Join(f.slice(index), name))
		if written[index] = err == nil; err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	_, err = prepare(ctx, f.Job, f.Scratch)
	return written, err
}

// Write writes a later slice.
func (f Folder) Write(ctx context.Context, slice dataset.Slice) error {
	files := fileNames(f.Job)
	return publish(f.slice(slice.Index), marker(f.Job), func(folder string) error {
		for _, rows := range slice.Tables {
			name := rows.Definition().Name
			if err := writeRows(ctx, filepath.Join(folder, files[name]), rows, load.Span{To: rows.Len()}, func(int64) {}); err != nil {
				return fmt.Errorf("writing %s: %w", name, err)
			}
		}
		return os.WriteFile(filepath.Join(folder, reportFile), slice.Report, 0o644)
	})
}

// Report returns the report of a later slice that is written.
func (f Folder) Report(_ context.Context, index int64) ([]byte, error) {
	return os.ReadFile(filepath.Join(f.slice(index), reportFile))
}

// Finish gives the script the outcomes, without which it does not run. Of the copy's record it returns only those and the tables' rows.
func (f Folder) Finish(ctx context.Context) (*copydb.Record, error) {
	record := &copydb.Record{Loaded: map[string]int64{}}
	var err error
	if record.Outcomes, err = f.Job.Fit(ctx, f.Scratch, func(rows dataset.Table) error {
		record.Loaded[rows.Definition().Name.SQL()] = f.Job.Sizes[rows.Definition().Name]
		return nil
	}); err != nil {
		return nil, err
	}
	return record, writeWhole(f.Dir, filepath.Join(f.Dir, countsFile(f.Job)), "SELECT "+copydb.JSON(record.Outcomes)+" AS outcomes \\gset\n")
}
