package synth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/read/analyse"
	"github.com/pgrepro/pgrepro/synth/internal/search/rowfit"
	"github.com/pgrepro/pgrepro/synth/internal/search/solver"
	"github.com/pgrepro/pgrepro/synth/internal/write/buildcopy"
)

// DefaultSliceRows keeps memory under about 2 GiB.
const DefaultSliceRows = 16_000_000

// leastSliceRows keeps the slices few enough to finish.
const leastSliceRows = 1000

// Options says how to make up the rows. The zero value is ready for use.
type Options struct {
	// Queries, if set, names the queries to build for, by ID or name. The copy then has only the tables that they need.
	Queries []string
	Seed    uint64
	// Scale is the share of the large tables' rows to generate. Zero means all. Only BuildPrivate takes less.
	Scale float64
	// Solver is builtin, the default, or cbc.
	Solver string
	// SliceRows is about the most rows that are fitted at once, which bounds memory. Zero means DefaultSliceRows.
	SliceRows int64
	// Rounds is how often the rows may be corrected by what the queries count on the loaded copy. Only Build and BuildPrivate take any.
	Rounds int
	// Bin is the folder of a private server's binaries. If empty, an installation is looked for.
	Bin string
	// AllowExtensions names extensions to install although PostgreSQL does not mark them as trusted.
	AllowExtensions []string

	Log *slog.Logger
	// Progress, if set, is told how many rows have passed a stage. It is called from several goroutines.
	Progress func(stage string, done, total int64)
}

// Result describes a finished copy.
type Result struct {
	Outcomes []workload.Outcome
	// Warnings name the ways in which the copy falls short of production. They have been logged.
	Warnings []string
	Tables   int
	Rows     int64
	// URL is the superuser's address for the copy in a private server.
	URL string
	// Roles maps production's roles to their stand-ins, if anything depends on the role.
	Roles map[string]string
	// Clock is what now() returns in the copy. It is zero if nothing reads the clock.
	Clock time.Time
	// Queries is set if constants had to be chosen. It holds every query as the copy runs it.
	Queries []*workload.Query
	// Slices is set by Step.Run, to the slices that the first step left to the shards, or that a shard wrote.
	Slices int
}

// Build builds the copy in the empty database at url, whose user must be a superuser.
// It finishes a copy that the same call left half built.
func Build(ctx context.Context, w *workload.Workload, url string, options Options) (*Result, error) {
	job, err := newJob(w, &options)
	if err != nil {
		return nil, err
	}
	if job.Scale < 1 {
		return nil, errScaleNeedsFiles
	}
	db, err := copydb.Connect(ctx, url, options.Log)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	return build(ctx, job, db)
}

var errScaleNeedsFiles = errors.New("a scaled copy is padded with holes in the server's files, so it needs a private server: use --out")

func build(ctx context.Context, job *buildcopy.Job, db *copydb.DB) (*Result, error) {
	record, err := job.Build(ctx, db)
	if err != nil {
		return nil, err
	}
	return describe(job, record), nil
}

func describe(job *buildcopy.Job, record *copydb.Record) *Result {
	result := &Result{Outcomes: record.Outcomes, Warnings: record.Warnings, Tables: len(record.Loaded), Roles: record.Roles, Clock: record.Clock,
		Queries: job.Instantiated}
	for _, rows := range record.Loaded {
		result.Rows += rows
	}
	return result
}

// newJob checks the options, and fills in their defaults.
func newJob(w *workload.Workload, options *Options) (*buildcopy.Job, error) {
	return newJobFor(w, options, rowfit.Run)
}

// fit is the whole fit, or one step of it.
type fit func(context.Context, rowfit.Input) ([]workload.Outcome, error)

func newJobFor(w *workload.Workload, options *Options, run fit) (*buildcopy.Job, error) {
	options.Scale = cmp.Or(options.Scale, 1)
	options.Solver = cmp.Or(options.Solver, "builtin")
	options.SliceRows = cmp.Or(options.SliceRows, DefaultSliceRows)
	options.Log = cmp.Or(options.Log, slog.New(slog.DiscardHandler))
	if !(options.Scale > 0 && options.Scale <= 1) {
		return nil, fmt.Errorf("the scale is %g; it must be above 0 and at most 1", options.Scale)
	}
	if options.SliceRows < leastSliceRows {
		return nil, fmt.Errorf("a slice of %d rows is too small; the least is %d", options.SliceRows, leastSliceRows)
	}
	if options.Rounds < 0 || options.Rounds > maxRounds {
		return nil, fmt.Errorf("%d rounds were asked for; give 0 to %d", options.Rounds, maxRounds)
	}
	if options.Rounds > 0 && options.Scale < 1 {
		return nil, errRoundsNeedWholeCopy
	}
	if w.Catalog == nil {
		return nil, errors.New("there are no captured queries to build a copy for")
	}
	backEnd, err := solver.New(options.Solver)
	if err != nil {
		return nil, err
	}
	if len(options.Queries) > 0 {
		if w, err = selection(w, options.Queries); err != nil {
			return nil, err
		}
	}
	job := &buildcopy.Job{
		Selected: len(options.Queries) > 0, Workload: w, Seed: options.Seed, Scale: options.Scale, Solver: options.Solver, SliceRows: options.SliceRows,
		Rounds: options.Rounds, AllowExtensions: options.AllowExtensions, Progress: options.Progress,
	}
	analysis := analyse.Workload(w, job.Scale)
	job.Sizes, job.FullSizes = byName(analysis.Sizes), byName(analysis.FullSizes)
	job.Invent = func(ctx context.Context, conn *pgx.Conn, ready func(dataset.Table) error) ([]workload.Outcome, error) {
		whole, err := withConstants(ctx, conn, job)
		if err != nil {
			return nil, err
		}
		if len(job.Chosen) > 0 {
			analysis = analyse.Workload(whole, job.Scale)
		}
		restore, err := adoptSettings(ctx, conn, whole)
		if err != nil {
			return nil, err
		}
		defer restore()
		return run(ctx, rowfit.Input{Analysis: analysis, Conn: conn, Seed: job.Seed, SliceRows: job.SliceRows,
			Solver: backEnd, Fitted: job.Stage("fitting", totalRows(job)), Ready: ready, Drafts: job.Drafts, Log: options.Log,
			Rounds: job.Rounds, Observe: func(ctx context.Context) (*rowfit.Observation, error) {
				return observe(ctx, job, whole, analysis.Catalog)
			}})
	}
	return job, nil
}

func totalRows(job *buildcopy.Job) (total int64) {
	for _, rows := range job.Sizes {
		total += rows
	}
	return total
}

func byName(sizes map[*catalog.Table]int64) map[catalog.Name]int64 {
	named := make(map[catalog.Name]int64, len(sizes))
	for table, rows := range sizes {
		named[table.Name] = rows
	}
	return named
}
