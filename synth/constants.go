package synth

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/read/infer"
	"github.com/pgrepro/pgrepro/synth/internal/write/buildcopy"
)

// withConstants returns the job's workload with a value for every redacted or unknown constant, and notes those in the job.
func withConstants(ctx context.Context, conn *pgx.Conn, job *buildcopy.Job) (_ *workload.Workload, err error) {
	w := *job.Workload
	if job.Chosen, err = infer.Params(ctx, conn, &w); err != nil {
		return nil, fmt.Errorf("choosing constants: %w", err)
	}
	if len(job.Chosen) == 0 {
		return &w, nil
	}
	w.Queries, err = literals.InstantiateAll(&w, job.Chosen)
	job.Instantiated = w.Queries
	return &w, err
}
