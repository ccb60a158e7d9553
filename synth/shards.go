package synth

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/search/rowfit"
	"github.com/pgrepro/pgrepro/synth/internal/write/buildcopy"
	"github.com/pgrepro/pgrepro/synth/internal/write/emit"
)

// Step is one command of a build on several machines. The first, without Shards or Finish, fits what is shared into a file.
// Then each shard fits and writes its own slices. The last adds up their counts and finishes the copy.
// All need the same workload and options, and each can be run again.
type Step struct {
	// Fit is the path of the shared file.
	Fit string
	// URL is a superuser's for the copy's database. If it is empty, the rows go to Files.Dir.
	URL string
	Files
	Finish bool
}

// destination is where the steps write.
type destination interface {
	Begin(context.Context) error
	Join(ctx context.Context, slices int64) (written map[int64]bool, err error)
	Write(context.Context, dataset.Slice) error
	Report(ctx context.Context, index int64) ([]byte, error)
	Finish(context.Context) (*copydb.Record, error)
}

// stepper runs a step. Each sets the part of the fit that its job runs.
type stepper struct {
	Step
	job     *buildcopy.Job
	fit     fit
	options Options
}

// Run runs the step. Only the last has outcomes.
func (step Step) Run(ctx context.Context, w *workload.Workload, options Options) (_ *Result, err error) {
	s := &stepper{Step: step, options: options}
	s.options.Progress = nil // no step passes all rows through a stage
	s.job, err = newJobFor(w, &s.options, func(ctx context.Context, in rowfit.Input) ([]workload.Outcome, error) { return s.fit(ctx, in) })
	switch {
	case err != nil:
		return nil, err
	case s.job.Scale < 1:
		return nil, errScaleNeedsFiles
	case s.job.Rounds > 0:
		return nil, errRoundsNeedWholeCopy
	case (s.URL == "") == (s.Dir == "") || s.Finish && s.Shards != 0:
		return nil, errors.New("a step needs either a URL or a folder, and is either a shard or the finish")
	}
	if s.job.Sharded = true; !s.Finish && s.Shards == 0 {
		return s.share(ctx)
	}
	data, err := os.ReadFile(s.Fit)
	if err != nil {
		return nil, fmt.Errorf("reading the shared fit, which this command writes without --shard and --finish: %w", err)
	}
	shared, err := rowfit.ReadReport(data, s.job.Fingerprint())
	if err != nil {
		return nil, fmt.Errorf("the shared fit %s: %w", s.Fit, err)
	}
	if s.Finish {
		return s.finish(ctx, shared)
	}
	return s.fitShard(ctx, shared)
}

// withDestination calls use with the destination, and with the database that the fit consults.
func (s *stepper) withDestination(ctx context.Context, use func(destination, *copydb.DB) error) error {
	if s.URL == "" {
		return withScratch(ctx, s.job, s.Scratch, s.options, func(scratch *copydb.DB) error {
			return use(emit.Folder{Job: s.job, Scratch: scratch, Dir: s.Dir}, scratch)
		})
	}
	db, err := copydb.Connect(ctx, s.URL, s.options.Log)
	if err != nil {
		return err
	}
	defer db.Close()
	return use(buildcopy.Target{Job: s.job, DB: db}, db)
}

func (s *stepper) share(ctx context.Context) (*Result, error) {
	if err := checkReplaceable(s.Fit); err != nil {
		return nil, err
	}
	// The file is made first, so that a folder that cannot be written costs no fit. It appears last, and whole.
	file, err := os.CreateTemp(filepath.Dir(s.Fit), filepath.Base(s.Fit)+".partial-")
	if err != nil {
		return nil, fmt.Errorf("writing the shared fit: %w", err)
	}
	defer func() { _, _ = file.Close(), os.Remove(file.Name()) }()
	result := new(Result)
	s.fit = func(ctx context.Context, in rowfit.Input) ([]workload.Outcome, error) {
		shared, err := rowfit.Share(ctx, in, s.job.Fingerprint())
		if err != nil {
			return nil, err
		}
		result.Slices = int(shared.Slices - 1)
		return nil, errors.Join(shared.Write(file), file.Chmod(0o644), file.Sync())
	}
	if err := s.withDestination(ctx, func(to destination, _ *copydb.DB) error { return to.Begin(ctx) }); err != nil {
		return nil, err
	}
	return result, os.Rename(file.Name(), s.Fit)
}

// checkReplaceable refuses a path that holds anything but a shared fit.
func checkReplaceable(path string) error {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	if head, _ := io.ReadAll(io.LimitReader(file, int64(len(rowfit.ReportPrefix)))); !bytes.Equal(head, []byte(rowfit.ReportPrefix)) {
		return fmt.Errorf("%s is not a fit that pgrepro synth wrote, and was left untouched: name a new file", path)
	}
	return nil
}

// fitShard fits those of the shard's slices that are not written yet. The later slices are dealt to the shards in turn.
func (s *stepper) fitShard(ctx context.Context, shared *rowfit.Report) (*Result, error) {
	shard, err := s.shard()
	if err != nil {
		return nil, err
	}
	result := new(Result)
	return result, s.withDestination(ctx, func(to destination, db *copydb.DB) error {
		written, err := to.Join(ctx, shared.Slices)
		var own []int64
		for index := int64(shard.Index); index < shared.Slices; index += int64(shard.Count) {
			if !written[index] {
				own = append(own, index)
			}
		}
		if err != nil || len(own) == 0 {
			return err
		}
		s.fit = func(ctx context.Context, in rowfit.Input) ([]workload.Outcome, error) {
			return nil, shared.FitSlices(ctx, in, own, func(slice dataset.Slice) error {
				result.Slices, result.Tables = result.Slices+1, len(slice.Tables)
				for _, rows := range slice.Tables {
					result.Rows += rows.Len()
				}
				return to.Write(ctx, slice)
			})
		}
		_, err = s.job.Fit(ctx, db, func(dataset.Table) error { return nil })
		return err
	})
}

func (s *stepper) finish(ctx context.Context, shared *rowfit.Report) (result *Result, err error) {
	err = s.withDestination(ctx, func(to destination, _ *copydb.DB) error {
		written, err := to.Join(ctx, shared.Slices)
		if err != nil {
			return err
		}
		for index := range shared.Slices {
			if !written[index] {
				return fmt.Errorf("slice %d of %d is missing: run the earlier steps again, and the shards will skip what they have written", index+1, shared.Slices)
			}
		}
		s.fit = func(ctx context.Context, in rowfit.Input) ([]workload.Outcome, error) {
			return shared.Outcomes(ctx, in, func(index int64) ([]byte, error) { return to.Report(ctx, index) })
		}
		record, err := to.Finish(ctx)
		if err == nil {
			result = describe(s.job, record)
		}
		return err
	})
	return result, err
}
