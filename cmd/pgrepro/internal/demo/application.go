package demo

import (
	"context"
	_ "embed"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/lab/trial"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
)

//go:embed parcels.sql
var schemaAndRows string

const database = "parcels"

// request is a statement that the application sends.
type request struct {
	sql  string
	args []any
}

var (
	tracking = request{`SELECT p.tracking_code, max(s.scanned_at)
FROM parcels p
JOIN scans s ON s.parcel_id = p.id
WHERE p.shipment = $1
GROUP BY p.tracking_code`, []any{217}}

	damage = request{`SELECT s.depot_id, count(*)
FROM scans s
JOIN parcels p ON p.id = s.parcel_id
WHERE s.event = $1 AND p.service = $2 AND p.grams > $3
GROUP BY s.depot_id`, []any{"damaged", "freight", 30000}}

	slowRequests = []request{tracking, damage}
)

// startProduction starts a throwaway server that holds the application's database.
func startProduction(ctx context.Context, bin string) (*localpg.Server, error) {
	// Without workers and JIT, a query's time depends less on the machine's cores and packages.
	settings := map[string]string{"max_parallel_workers_per_gather": "0", "jit": "off", "autovacuum": "off"}
	server, err := localpg.Temporary(ctx, localpg.Options{Bin: bin, Settings: settings})
	if err != nil {
		return nil, err
	}
	if _, err = server.CreateDatabase(ctx, database, catalog.Database{Encoding: "UTF8", Collate: "C", CType: "C"}); err == nil {
		err = connected(ctx, server.URL(database), func(conn *pgx.Conn) error {
			if _, err := conn.Exec(ctx, schemaAndRows); err != nil {
				return err
			}
			_, err := conn.Exec(ctx, "VACUUM ANALYZE")
			return err
		})
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("loading the application's database: %w", err), server.Remove())
	}
	return server, nil
}

func connected(ctx context.Context, url string, work func(*pgx.Conn) error) error {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	return errors.Join(work(conn), conn.Close(ctx))
}

// sendTraffic plays the application: many quick look-ups, and a few slow pages. It returns the number of statements.
func sendTraffic(ctx context.Context, url string) (sent int, err error) {
	var requests []request
	for id := 1; id <= 60; id++ {
		requests = append(requests, request{"SELECT recipient FROM parcels WHERE id = $1", []any{id}})
		if id%20 == 0 {
			requests = append(requests, slowRequests...)
		}
	}
	return len(requests), connected(ctx, url, func(conn *pgx.Conn) error {
		for _, r := range requests {
			if _, err := conn.Exec(ctx, r.sql, r.args...); err != nil {
				return err
			}
		}
		return nil
	})
}

// applyFix creates the index in production, and measures the tracking page before and after.
func applyFix(ctx context.Context, url string, fix []string) (*trial.Query, error) {
	effect := &trial.Query{Name: "production"}
	return effect, connected(ctx, url, func(conn *pgx.Conn) (err error) {
		if effect.Before, err = measure(ctx, conn, tracking); err != nil {
			return err
		}
		for _, statement := range fix {
			if _, err = conn.Exec(ctx, statement); err != nil {
				return err
			}
		}
		if effect.After, err = measure(ctx, conn, tracking); err != nil {
			return err
		}
		effect.PlanChanged = !trial.SamePlan(effect.Before, effect.After)
		return nil
	})
}

func measure(ctx context.Context, conn *pgx.Conn, r request) (*trial.Measurement, error) {
	runs := make([]*plan.Plan, 5)
	for i := range runs {
		var text []byte
		err := conn.QueryRow(ctx, "EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) "+r.sql, r.args...).Scan(&text)
		if err != nil {
			return nil, err
		}
		if runs[i], err = plan.Parse(text); err != nil {
			return nil, err
		}
	}
	return trial.Measure(runs), nil
}
