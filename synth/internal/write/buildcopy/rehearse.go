package buildcopy

import (
	"context"
	"time"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// A query may take so many times production's time, and at least so long.
const timeoutFactor, leastTimeout = 10, 10 * time.Second

// rehearse runs the measured queries on the tables as they are loaded, and returns each with the plan that it got.
// One that fails or takes too long has none. It leaves out those that write, since the copy has no triggers yet.
func rehearse(ctx context.Context, db *copydb.DB, queries []*workload.Query) ([]*workload.Query, error) {
	record, err := db.ReadRecord(ctx)
	if err != nil {
		return nil, err
	}
	enums, err := plannerinputs.ReadEnums(ctx, db)
	if err != nil {
		return nil, err
	}
	if err := db.Run(ctx, plannerinputs.Write(record, record.Catalog.Tables, enums)...); err != nil {
		return nil, err
	}
	replica, detach := replay.Attach(db, record)
	defer detach()
	var rehearsed []*workload.Query
	for _, query := range queries {
		captured, err := plan.Parse(query.Plan)
		if err != nil || !captured.Measured() || query.Writes {
			continue
		}
		own, took := *query, time.Duration(captured.Root.TotalTime*float64(time.Millisecond))
		own.Parts = nil
		own.Plan, err = replica.Explain(ctx, query, replay.Options{Analyze: true, Untimed: true, Timeout: max(timeoutFactor*took, leastTimeout)})
		if ctx.Err() != nil {
			return nil, ctx.Err()
		} else if err != nil {
			db.Log.Warn("a query could not be measured on the copy", "query", query.Label(), "error", err)
		}
		rehearsed = append(rehearsed, &own)
	}
	return rehearsed, nil
}
