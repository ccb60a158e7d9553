package synth

import (
	"context"
	"errors"
	"fmt"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/write/buildcopy"
	"github.com/pgrepro/pgrepro/synth/internal/write/emit"
)

const maxShards = 10000

// Files says which files Emit writes, and where.
type Files struct {
	Dir string
	// Shard is one of Shards, counted from 1. Zero also means the last, so a scheduler may count from either.
	Shard, Shards int
	// Scratch is a superuser's URL for a server on which Emit may create and drop a database.
	// If empty, a private server runs for the length of the call.
	Scratch string
}

func (f Files) shard() (emit.Shard, error) {
	if f.Shards < 1 || f.Shards > maxShards || f.Shard < 0 || f.Shard > f.Shards {
		return emit.Shard{}, fmt.Errorf("there is no shard %d/%d: I/N needs N from 1 to %d, and I no larger", f.Shard, f.Shards, maxShards)
	}
	return emit.Shard{Index: (f.Shard+f.Shards-1)%f.Shards + 1, Count: f.Shards}, nil
}

// Emit writes one shard of the rows as COPY files, and a script with which psql builds the copy from all the shards.
func Emit(ctx context.Context, w *workload.Workload, files Files, options Options) (*Result, error) {
	job, err := newJob(w, &options)
	switch {
	case err != nil:
		return nil, err
	case job.Scale < 1:
		return nil, errScaleNeedsFiles
	case job.Rounds > 0:
		return nil, errRoundsNeedWholeCopy
	}
	shard, err := files.shard()
	if err != nil {
		return nil, err
	}
	var result *Result
	err = withScratch(ctx, job, files.Scratch, options, func(scratch *copydb.DB) error {
		written, err := emit.Write(ctx, job, scratch, files.Dir, shard)
		result = &Result{Outcomes: written.Outcomes, Tables: written.Tables, Rows: written.Rows, Queries: job.Instantiated}
		return err
	})
	return result, err
}

// withScratch calls use with an empty database, and then removes it.
func withScratch(ctx context.Context, job *buildcopy.Job, url string, options Options, use func(*copydb.DB) error) (err error) {
	if url != "" {
		return copydb.WithScratch(ctx, url, job.Workload.Catalog.Database, options.Log, use)
	}
	small := serverOptions(job.Workload.Catalog, options.Bin)
	delete(small.Settings, "shared_buffers")
	server, err := localpg.Temporary(ctx, small)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, server.Remove()) }()
	db, err := openDatabase(ctx, server, job, options)
	if err != nil {
		return err
	}
	defer db.Close()
	return use(db)
}
