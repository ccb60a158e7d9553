package e2e

import (
	"bytes"
	"context"
	"net/url"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/lab/trial"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

// request is a statement with the parameters that the application binds.
type request struct {
	sql  string
	args []any
}

var (
	history = request{`SELECT v.starts_at, d.specialty FROM visits v JOIN doctors d ON d.id = v.doctor_id
		WHERE v.patient_id = $1 ORDER BY v.starts_at`, []any{int64(4242)}}
	noShows = request{`SELECT v.doctor_id, count(*) FROM visits v JOIN patients p ON p.id = v.patient_id
		WHERE v.state = $1 AND v.fee < $2 AND p.insured = $3 GROUP BY 1`, []any{"missed", 15.5, false}}
	week = request{`SELECT sum(fee) FROM visits WHERE starts_at >= $1 AND starts_at < $2 AND doctor_id = ANY ($3)`,
		[]any{time.Date(2024, 6, 3, 0, 0, 0, 0, time.UTC), time.Date(2024, 6, 10, 0, 0, 0, 0, time.UTC), []int32{3, 5, 8, 13, 21}}}

	requests = []request{history, noShows, week}
)

// clinic is a production server whose application logs in with a password, as an ordinary role.
type clinic struct {
	*pgtest.Server
	url string
}

func startClinic(t *testing.T) clinic {
	t.Helper()
	server := pgtest.Start(t, pgtest.Options{
		HBA:      "host all clinic 127.0.0.1/32 scram-sha-256",
		Settings: map[string]string{"password_encryption": "scram-sha-256", "autovacuum": "off"},
	})
	pgtest.Exec(t, server.URL("postgres"), "CREATE ROLE clinic LOGIN PASSWORD 'sesame'", "CREATE DATABASE clinic OWNER clinic")
	c := clinic{server, "postgres://clinic:sesame@" + server.Addr() + "/clinic"}
	pgtest.Exec(t, c.url, read(t, "testdata/clinic.sql"), "VACUUM ANALYZE doctors, patients, visits")
	return c
}

// captureTraffic sends the requests through the proxy, and returns the store.
func (c clinic) captureTraffic(t *testing.T) string {
	t.Helper()
	ctx, dir := context.Background(), folder(t)
	store, socket := filepath.Join(dir, "captures"), filepath.Join(dir, ".s.PGSQL.5432")
	var log bytes.Buffer
	proxy := exec.Command(binary, "proxy", "--upstream", c.url, "--listen", socket, "--store", store, "--threshold", "1us")
	proxy.Env, proxy.Stderr = environment(), &log
	if err := proxy.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() {
		_ = proxy.Process.Signal(syscall.SIGTERM)
		if err := proxy.Wait(); err != nil || t.Failed() {
			t.Fatalf("the proxy ended with %v\n%s", err, log.String())
		}
	}()
	var conn *pgx.Conn
	eventually(t, func() (err error) {
		conn, err = pgx.Connect(ctx, "postgres://clinic:sesame@/clinic?port=5432&host="+url.QueryEscape(dir))
		return err
	})
	defer func() { _ = conn.Close(ctx) }()
	for _, r := range requests {
		if tag, err := conn.Exec(ctx, r.sql, r.args...); err != nil || tag.RowsAffected() == 0 {
			t.Fatalf("%s: %s, %v", r.sql, tag, err)
		}
	}
	return store
}

// captureFiles captures statements by name, and returns the store.
func (c clinic) captureFiles(t *testing.T, statements map[string]string, flags ...string) string {
	t.Helper()
	dir := t.TempDir()
	store := filepath.Join(dir, "captures")
	args := append([]string{"capture", "--upstream", c.url, "--store", store}, flags...)
	for name, sql := range statements {
		args = append(args, write(t, dir, name+".sql", sql))
	}
	pgrepro(t, args...).want(t, 0)
	return store
}

func (r request) id(t *testing.T, store string) string {
	t.Helper()
	captured := decode[[]workload.Query](t, pgrepro(t, "list", "--store", store, "--json").want(t, 0))
	found := slices.IndexFunc(captured, func(q workload.Query) bool { return strings.TrimSpace(q.SQL) == r.sql })
	if found < 0 {
		t.Fatalf("not captured: %s", r.sql)
	}
	return captured[found].ID
}

// measure runs the request as any client would, without pgrepro. The second run finds the catalogs cached.
func (r request) measure(t *testing.T, database string) *trial.Measurement {
	t.Helper()
	conn := pgtest.Connect(t, database)
	var text []byte
	for range 2 {
		if err := conn.QueryRow(context.Background(), "EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) "+r.sql, r.args...).Scan(&text); err != nil {
			t.Fatal(err)
		}
	}
	run, err := plan.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return trial.Measure([]*plan.Plan{run})
}
