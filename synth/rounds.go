package synth

import (
	"context"
	"errors"
	"math"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/read/analyse"
	"github.com/pgrepro/pgrepro/synth/internal/search/rowfit"
	"github.com/pgrepro/pgrepro/synth/internal/write/buildcopy"
)

// maxRounds is more than ever helps: a round that does not is the last.
const maxRounds = 10

var errRoundsNeedWholeCopy = errors.New("rounds run the queries on the whole copy, so they do not go with --scale, --emit or --fit")

// observe runs the queries on the copy, and reads their plans as production's were read.
func observe(ctx context.Context, job *buildcopy.Job, w *workload.Workload, keyed *catalog.Snapshot) (*rowfit.Observation, error) {
	rehearsed, err := job.Rehearse(ctx, w.Queries)
	if err != nil {
		return nil, err
	}
	captured := map[string]*workload.Query{}
	for _, query := range w.Queries {
		captured[query.ID] = query
	}
	seen := &rowfit.Observation{Counts: analyse.Workload(&workload.Workload{Catalog: keyed, Queries: rehearsed}, 1).Constraints}
	for _, query := range rehearsed {
		seen.Distance += distance(captured[query.ID].Plan, query.Plan)
	}
	return seen, nil
}

// distance says how far a plan is from production's, by the worst of its operators' rows and its buffers. It knows no SQL.
func distance(production, replica []byte) float64 {
	// Beyond twice, a query is not reproduced anyway. So bringing one within that counts for most.
	const failed, furthest = 1, 4
	want, err := plan.Parse(production)
	got, gotErr := plan.Parse(replica)
	if err != nil || gotErr != nil {
		return furthest + failed
	}
	worst := worstRatio(want.Root, got.Root)
	if want.Root.Buffers() > 0 {
		worst = max(worst, apart(want.Root.Buffers(), got.Root.Buffers()))
	}
	if worst > math.Ln2 {
		return min(worst, furthest) + failed
	}
	return worst
}

// worstRatio is infinite for plans of different shapes.
func worstRatio(want, got *plan.Node) float64 {
	if want.Type != got.Type || want.Alias != got.Alias || len(want.Children) != len(got.Children) {
		return math.Inf(1)
	}
	removed := func(n *plan.Node) float64 { return (n.RemovedByFilter + n.RemovedByJoinFilter) * n.Loops }
	worst := max(apart(want.Rows.Mean*want.Loops, got.Rows.Mean*got.Loops), apart(removed(want), removed(got)))
	for i, child := range want.Children {
		worst = max(worst, worstRatio(child, got.Children[i]))
	}
	return worst
}

// apart is the logarithm of the ratio of two counts, to which a few rows make little difference.
func apart(x, y float64) float64 {
	const smoothing = 10
	return math.Abs(math.Log((x + smoothing) / (y + smoothing)))
}
