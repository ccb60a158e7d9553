package synth

import (
	"cmp"
	"slices"
	"time"

	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/write/buildcopy"
)

const (
	// serverBytes covers a new server's own files and its WAL.
	serverBytes = 256 << 20
	// holeRate is a rough figure for the bytes of holes that a scan reads in a second.
	holeRate = 350 << 20
)

// Estimate says what a copy will take.
type Estimate struct {
	Tables []TableEstimate // the largest first
	// Disk is the bytes needed at the peak: the tables, the sorts of index builds and the server itself.
	Disk int64
}

// TableEstimate says what a table will take.
type TableEstimate struct {
	Name  string
	Rows  int64
	Bytes int64 // with indexes and TOAST
	// HoleTime is about what a full scan spends on the holes that pad a scaled table.
	HoleTime time.Duration
}

// Plan estimates a copy without touching any server.
func Plan(w *workload.Workload, options Options) (*Estimate, error) {
	job, err := newJob(w, &options)
	if err != nil {
		return nil, err
	}
	return estimate(job), nil
}

func estimate(job *buildcopy.Job) *Estimate {
	all := &Estimate{Disk: serverBytes}
	var largestIndex float64
	for _, table := range job.Workload.Catalog.Tables {
		if !table.HoldsRows() {
			continue
		}
		share := job.Share(table.Name)
		pages := float64(table.Size.Pages+table.ToastPages) * share
		for _, index := range table.Indexes {
			pages += float64(index.Size.Pages) * share
			largestIndex = max(largestIndex, float64(index.Size.Pages)*share)
		}
		holes := float64(table.Size.Pages) * (1 - share) * plannerinputs.PageSize
		one := TableEstimate{table.Name.String(), job.Sizes[table.Name], toBytes(pages), time.Duration(holes / holeRate * float64(time.Second))}
		all.Tables, all.Disk = append(all.Tables, one), min(all.Disk+one.Bytes, maxBytes)
	}
	// A sort's files, and the index that a second build replaces.
	all.Disk += toBytes(2 * largestIndex)
	slices.SortStableFunc(all.Tables, func(a, b TableEstimate) int { return cmp.Compare(b.Bytes, a.Bytes) })
	return all
}

// maxBytes keeps sums of absurd sizes from overflowing.
const maxBytes = 1 << 60

func toBytes(pages float64) int64 { return int64(min(max(pages, 0)*plannerinputs.PageSize, maxBytes)) }
