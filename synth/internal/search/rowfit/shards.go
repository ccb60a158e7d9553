package rowfit

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// Share is the first of three steps that together do what Run does. It fits the whole tables and the first slice,
// which it hands over as a dataset.FirstSlice of each sliced table. It returns the report from which the other steps start.
func Share(ctx context.Context, in Input, fingerprint string) (*Report, error) {
	f, err := newFitter(ctx, in)
	if err != nil {
		return nil, err
	}
	report := &Report{Fingerprint: fingerprint, Values: f.digestValues(), Slices: f.independent()}
	if report.Slices > 1 {
		err = f.fitFirst(ctx)
		for i := 0; i < len(f.sliced) && err == nil; i++ {
			err = f.Ready(dataset.FirstSlice{Table: f.tables[f.sliced[i]].Dataset(), Of: report.Slices})
		}
		for _, dim := range f.reachable() {
			report.Codes = append(report.Codes, dim.Codes)
		}
	} else {
		if at := slices.IndexFunc(f.totals, (*quota).chained); at >= 0 {
			f.Log.Warn("a key has no column whose values can be dealt out to the slices, so they are all fitted here, and none is left to the shards", "key", f.totals[at].tally.Name)
		}
		err = f.fitAll(ctx)
	}
	if err != nil {
		return nil, err
	}
	report.Counts = f.countsOf(f.totals, nil)
	return report, nil
}

// FitSlices fits some of the later slices, and gives each to write.
func (shared *Report) FitSlices(ctx context.Context, in Input, indexes []int64, write func(dataset.Slice) error) error {
	f, err := shared.resume(ctx, in)
	if err == nil {
		err = f.restore(ctx, shared.Codes)
	}
	if err != nil {
		return err
	}
	return f.fitLater(ctx, shared.Counts, indexes, func(fitted *fitter, counts []count) error {
		slice := dataset.Slice{Index: fitted.slice.Index}
		for _, def := range f.sliced {
			slice.Tables = append(slice.Tables, fitted.tables[def].Dataset())
		}
		report := Report{Fingerprint: shared.Fingerprint, Values: shared.Values, Slice: slice.Index, Slices: shared.Slices, Counts: counts}
		var encoded bytes.Buffer
		if err := report.Write(&encoded); err != nil {
			return err
		}
		slice.Report = encoded.Bytes()
		return write(slice)
	})
}

// Outcomes adds up the reports of all later slices, which it gets from read, and returns what Run would.
func (shared *Report) Outcomes(ctx context.Context, in Input, read func(index int64) ([]byte, error)) ([]workload.Outcome, error) {
	f, err := shared.resume(ctx, in)
	if err != nil {
		return nil, err
	}
	f.add(shared.Counts)
	for index := int64(1); index < shared.Slices; index++ {
		var report *Report
		data, err := read(index)
		if err == nil {
			report, err = ReadReport(data, shared.Fingerprint)
		}
		if err == nil {
			err = f.check(report, index, shared.Values)
		}
		if err != nil {
			return nil, fmt.Errorf("the report of slice %d: %w", index+1, err)
		}
		f.add(report.Counts)
	}
	f.warnOfRules()
	return f.outcomes(), nil
}

func (shared *Report) resume(ctx context.Context, in Input) (*fitter, error) {
	f, err := newFitter(ctx, in)
	if err != nil {
		return nil, err
	}
	if err := f.check(shared, 0, f.digestValues()); err != nil {
		return nil, fmt.Errorf("the shared fit: %w", err)
	}
	return f, nil
}

// check refuses a report that is not of that slice of this fit.
func (f *fitter) check(report *Report, index int64, values uint64) error {
	if report.Values != values {
		return errors.New("it was made with a server that gives other values: every step needs the same major version and locale")
	}
	if report.Slice != index || report.Slices != f.independent() || len(report.Counts) != len(f.totals) {
		return errors.New("it is of another slice or fit")
	}
	for i, c := range report.Counts {
		if len(c.Keys) > 0 && f.totals[i].tally.Measure != view.Distinct {
			return errDamaged
		}
	}
	return nil
}

// independent returns the number of slices, or 1 if one process has to fit them all.
func (f *fitter) independent() int64 {
	if slices.ContainsFunc(f.totals, (*quota).chained) {
		return 1
	}
	return f.slice.Count
}

// digestValues hashes the shape of each column's values, and one value of each run.
func (f *fitter) digestValues() uint64 {
	hash := fnv.New64a()
	var text []byte
	for _, def := range f.ordered {
		for _, column := range def.Columns {
			if domain := f.domains[column]; domain != nil {
				for _, run := range domain.Runs()[1:] {
					text = domain.AppendText(fmt.Append(text[:0], run.Len, run.Rows), run.First)
					hash.Write(text)
				}
			}
		}
	}
	return hash.Sum64()
}

// reachable returns the dimensions of the whole tables, and of the first slices to which they refer.
func (f *fitter) reachable() (dims []*table.Dim) {
	seen := map[*catalog.Table]bool{}
	var add func(*table.Table)
	add = func(t *table.Table) {
		if seen[t.Def] {
			return
		}
		seen[t.Def], dims = true, append(dims, t.Dims...)
		for _, dim := range t.Dims {
			if dim.Ref != nil {
				for _, parent := range dim.Ref.Parents {
					add(parent)
				}
			}
		}
	}
	for _, def := range f.ordered {
		if !f.plan.Sliced(def) {
			add(f.tables[def])
		}
	}
	return dims
}

// restore puts the reachable dimensions as the first step left them.
func (f *fitter) restore(ctx context.Context, codes []table.Codes) error {
	dims := f.reachable()
	intact := len(dims) == len(codes)
	for i := 0; intact && i < len(dims); i++ {
		if dims[i].Ref != nil {
			dims[i].SetParents(table.Order{})
		} else if err := f.modelColumn(ctx, dims[i]); err != nil {
			return err
		}
		intact = dims[i].Restore(codes[i])
	}
	if !intact {
		return fmt.Errorf("the shared fit: %w", errDamaged)
	}
	return nil
}
