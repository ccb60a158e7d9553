// Package buildcopy builds a copy in a database: it checks the database, creates the schema,
// loads the tables as they are fitted, and writes the planner's inputs. The copy records
// each finished step, so the same job resumes one that was cut short.
package buildcopy

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/write/load"
	"github.com/pgrepro/pgrepro/synth/internal/write/schema"
)

// Job says what copy to build.
type Job struct {
	Workload *workload.Workload
	// Selected is set if the workload is a part that the user chose.
	Selected  bool
	Seed      uint64
	Scale     float64
	Solver    string
	SliceRows int64
	// Sharded is set if the later slices are left to shards.
	Sharded bool
	// Drafts is set by Build. Invent may then hand a table over before it is final, and again if it changes.
	Drafts bool
	// Rounds is how often Invent may correct the rows after Rehearse has run the queries on those handed over. Build sets Rehearse.
	Rounds   int
	Rehearse func(context.Context, []*workload.Query) ([]*workload.Query, error)
	// Sizes holds the rows to load into each table, and FullSizes those at scale 1.
	Sizes, FullSizes map[catalog.Name]int64
	AllowExtensions  []string
	// Invent makes up the rows, and hands each table to ready as soon as it is final.
	Invent func(ctx context.Context, conn *pgx.Conn, ready func(dataset.Table) error) ([]workload.Outcome, error)
	// Invent sets Chosen to the parameters, by query ID, that it had to choose, and Instantiated to all queries with them.
	Chosen       map[string][]workload.Param
	Instantiated []*workload.Query
	// Progress, if set, is told how many rows have passed a stage. It is called from several goroutines.
	Progress func(stage string, done, total int64)
}

// Build builds the copy, or finishes it, and returns its record.
func (j *Job) Build(ctx context.Context, db *copydb.DB) (*copydb.Record, error) {
	record, err := j.open(ctx, db)
	if err != nil {
		return nil, err
	}
	j.Drafts = true
	return j.finish(ctx, db, record, (*load.Loader).Load)
}

// open locks an empty database or the job's half-built copy, and leaves it with the schema.
func (j *Job) open(ctx context.Context, db *copydb.DB) (*copydb.Record, error) {
	if err := db.Lock(ctx); err != nil {
		return nil, err
	}
	record, err := db.ReadRecord(ctx)
	if errors.Is(err, copydb.ErrNoCopy) {
		var extensions []catalog.Extension
		if extensions, err = j.Check(ctx, db); err == nil {
			record, err = j.Install(ctx, db, extensions)
		}
	} else if err == nil {
		if err = j.resume(ctx, db, record); err == nil {
			db.Log.Info("resuming a half-built copy", "finished_tables", len(record.Loaded))
		}
	}
	if err != nil {
		return nil, err
	}
	if record.State == copydb.Creating {
		db.Log.Info("creating the schema", "tables", len(record.Catalog.Tables))
		if err := db.Run(ctx, append(schema.Create(record), copydb.SetState(copydb.Loading))...); err != nil {
			return nil, err
		}
	}
	return record, db.SaveWarnings(ctx)
}

// resume logs in to a copy, if it is the job's and half built.
func (j *Job) resume(ctx context.Context, db *copydb.DB, record *copydb.Record) error {
	switch {
	case record.State.Finished():
		return errors.New("the target is not empty (it holds a finished copy), and was left untouched: name an empty database or folder")
	case record.Fingerprint != j.Fingerprint():
		return errors.New("the target holds a half-built copy of other captures, or from another version, seed, scale, solver, slice size, number of rounds or use of --fit: repeat that command, or name an empty database or folder")
	}
	return db.Login(ctx, record.Owner)
}

// Install marks an empty database as a half-built copy, and logs in as its owner.
func (j *Job) Install(ctx context.Context, db *copydb.DB, extensions []catalog.Extension) (*copydb.Record, error) {
	record := j.NewRecord(strings.ToLower(rand.Text()[:8]))
	if err := db.Run(ctx, schema.Install(record, extensions)); err != nil {
		return nil, err
	}
	if err := db.Login(ctx, record.Owner); err != nil {
		return nil, fmt.Errorf("%w; then run the same command again", err)
	}
	return record, nil
}

// loadTable is what is done with a table that is fitted.
type loadTable func(*load.Loader, context.Context, dataset.Table) error

func (j *Job) finish(ctx context.Context, db *copydb.DB, record *copydb.Record, one loadTable) (*copydb.Record, error) {
	outcomes, err := j.load(ctx, db, record, one)
	if err == nil {
		err = j.conclude(ctx, db, record, outcomes)
	}
	if err != nil {
		return nil, err
	}
	return db.ReadRecord(ctx)
}

func (j *Job) conclude(ctx context.Context, db *copydb.DB, record *copydb.Record, outcomes []workload.Outcome) error {
	if len(j.Chosen) > 0 {
		if err := db.Run(ctx, copydb.SetQueries(j.recordedQueries())); err != nil {
			return err
		}
	}
	if err := j.addBacklogs(ctx, db); err != nil {
		return err
	}
	db.Log.Info("writing the planner's inputs")
	enums, err := plannerinputs.ReadEnums(ctx, db)
	if err != nil {
		return err
	}
	if err := db.Run(ctx, Conclude(record, outcomes, enums)...); err != nil {
		return err
	}
	if err := warnOfSizes(ctx, db, record); err != nil {
		return err
	}
	if err := db.SaveWarnings(ctx); err != nil {
		return err
	}
	return db.Run(ctx, copydb.SetState(copydb.Complete))
}

// Conclude returns the steps that follow the loading of the last table.
func Conclude(record *copydb.Record, outcomes []workload.Outcome, enums plannerinputs.Enums) []copydb.Step {
	steps := append(schema.Finish(record), copydb.SetOutcomes(outcomes))
	return append(steps, plannerinputs.Write(record, record.Catalog.Tables, enums)...)
}

// maxWaiting bounds the tables that are fitted and not yet loaded, each of which holds its values in memory.
const maxWaiting = 100

// load fits the tables, and loads each that is not loaded yet as soon as it is ready.
func (j *Job) load(ctx context.Context, db *copydb.DB, record *copydb.Record, one loadTable) ([]workload.Outcome, error) {
	var rows, entries int64
	for _, table := range record.Catalog.Tables {
		if _, done := record.Loaded[table.Name.SQL()]; !done && table.HoldsRows() {
			rows += j.Sizes[table.Name]
			entries += j.Sizes[table.Name] * int64(len(table.Indexes))
		}
	}
	loader := &load.Loader{DB: db, Record: record, Slots: semaphore.NewWeighted(int64(copydb.Workers())),
		Copied: j.Stage("loading", rows), Indexed: j.Stage("indexing", entries)}
	group, ctx := errgroup.WithContext(ctx)
	var outcomes []workload.Outcome
	group.Go(func() (err error) {
		// Every later table waits for the fit, so the loads leave it a core, until it has to wait for them.
		yieldCore := func() {}
		if copydb.Workers() > 1 && loader.Slots.TryAcquire(1) {
			yieldCore = sync.OnceFunc(func() { loader.Slots.Release(1) })
		}
		defer yieldCore()
		waiting := make(chan struct{}, maxWaiting)
		var latest sync.Map // by name, a channel that is closed when the table's last load is over
		ready := func(table dataset.Table) error {
			if len(waiting) == maxWaiting {
				yieldCore()
			}
			waiting <- struct{}{} // every load ends when ctx does
			name, over := table.Definition().Name, make(chan struct{})
			draft, again := latest.Swap(name, over)
			_, done := record.Loaded[name.SQL()]
			group.Go(func() error {
				defer func() { close(over); <-waiting }()
				if again { // whatever is loaded may be the draft
					<-draft.(chan struct{})
				} else if done && j.Rounds == 0 { // else it may be of a later round
					return nil
				}
				return one(loader, ctx, table)
			})
			return ctx.Err()
		}
		j.Rehearse = func(ctx context.Context, queries []*workload.Query) ([]*workload.Query, error) {
			if err := j.giveEmpty(&latest, ready); err != nil {
				return nil, err
			}
			for _, over := range latest.Range {
				<-over.(chan struct{})
			}
			return rehearse(ctx, db, queries)
		}
		outcomes, err = j.Fit(ctx, db, ready)
		return err
	})
	err := group.Wait()
	return outcomes, err
}

// Fit invents the rows, and calls ready once for every table with storage, empty ones too.
func (j *Job) Fit(ctx context.Context, db *copydb.DB, ready func(dataset.Table) error) ([]workload.Outcome, error) {
	conn, err := db.Session(ctx, copydb.SessionSettings)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close(context.WithoutCancel(ctx)) }()
	var given sync.Map
	outcomes, err := j.Invent(ctx, conn, func(table dataset.Table) error {
		given.Store(table.Definition().Name, true)
		return ready(table)
	})
	if err != nil {
		return nil, err
	}
	return outcomes, j.giveEmpty(&given, ready)
}

// giveEmpty hands over the tables that have not been given, with no rows.
func (j *Job) giveEmpty(given *sync.Map, ready func(dataset.Table) error) error {
	for _, table := range j.Workload.Catalog.Tables {
		if _, ok := given.Load(table.Name); !ok && table.HoldsRows() {
			if err := ready(empty{table}); err != nil {
				return err
			}
		}
	}
	return nil
}

// Stage returns a function that adds rows to a stage's progress.
func (j *Job) Stage(name string, total int64) func(rows int64) {
	if j.Progress == nil {
		return func(int64) {}
	}
	j.Progress(name, 0, total)
	var done atomic.Int64
	return func(rows int64) { j.Progress(name, min(done.Add(rows), total), total) }
}

type empty struct{ table *catalog.Table }

func (e empty) Definition() *catalog.Table                  { return e.table }
func (empty) Len() int64                                    { return 0 }
func (empty) Columns() []string                             { return nil }
func (empty) Binary() bool                                  { return false }
func (empty) Append(dst []byte, _, _ int64) ([]byte, error) { return dst, nil }

// warnOfSizes names the files that are far enough from production's length to change costs.
func warnOfSizes(ctx context.Context, db *copydb.DB, record *copydb.Record) error {
	rows, _ := db.Admin.Query(ctx, `SELECT schema, name, pages FROM pgrepro.copy_baseline WHERE kind IN ('table', 'index')`)
	have := map[catalog.Name]int64{}
	var name catalog.Name
	var pages int64
	if _, err := pgx.ForEachRow(rows, []any{&name.Schema, &name.Name, &pages}, func() error {
		have[name] = pages
		return nil
	}); err != nil {
		return err
	}
	compare := func(kind string, name catalog.Name, want int64) {
		if pages, ok := have[name]; ok && max(pages-want, want-pages) > max(1, want/100) {
			db.Warn("%s %s has %d pages where production's has %d; estimates of rows are unchanged, but costs differ", kind, name, pages, want)
		}
	}
	for _, table := range record.Catalog.Tables {
		if table.Kind == catalog.ForeignTable {
			db.Warn("the foreign table %s is a plain table in the copy, so plans that read it differ", table.Name)
			continue
		}
		compare("table", table.Name, table.Size.Pages)
		for _, index := range table.Indexes {
			if plannerinputs.SizeCounts(index) {
				compare("index", plannerinputs.IndexName(table, index), index.Size.Pages)
			}
		}
	}
	return nil
}
