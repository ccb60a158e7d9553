// Package pgtest gives tests real PostgreSQL servers on loopback.
//
// A package's tests share one server, started on first use, and each takes a new
// database from it. PGREPRO_TEST_PG_BIN names the binaries, to test another major version.
package pgtest

import (
	"context"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/localpg"
)

// BinVariable is the environment variable that names the folder of the server's binaries.
const BinVariable = "PGREPRO_TEST_PG_BIN"

var shared struct {
	once      sync.Once
	server    *localpg.Server
	err       error
	databases atomic.Int64
}

// Main runs a package's tests and removes the shared server. Call it from TestMain.
func Main(m *testing.M) { os.Exit(Run(m)) }

// Run is Main for a TestMain that exits by itself.
func Run(m interface{ Run() int }) int {
	code := m.Run()
	if shared.server != nil {
		if err := shared.server.Remove(); err != nil {
			fmt.Fprintln(os.Stderr, "removing the test server:", err)
			return 1
		}
	}
	return code
}

// Bin returns the folder of the binaries under test, or "" for the installed ones.
func Bin() string { return os.Getenv(BinVariable) }

// NeedsServer leaves a test out of the quick run, go test -short.
func NeedsServer(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("needs a server")
	}
}

// Shared returns the package's server. Tests must not stop or reconfigure it.
func Shared(t testing.TB) *Server {
	t.Helper()
	NeedsServer(t)
	shared.once.Do(func() { shared.server, shared.err = start(Options{}) })
	if shared.err != nil {
		t.Fatal(shared.err)
	}
	return &Server{local: shared.server}
}

// Major returns the major version of the binaries under test.
func Major(t testing.TB) int {
	t.Helper()
	binaries, err := localpg.Find(Bin(), 0)
	if err != nil {
		t.Fatal(err)
	}
	return binaries.Major
}

// Database returns the superuser's URL of a new, empty database on the shared server.
// Any role may log in there without a password.
func Database(t testing.TB) string {
	t.Helper()
	return Shared(t).Database(t)
}

// Connect opens a connection that is closed when the test ends.
func Connect(t testing.TB, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(context.Background(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

// Exec runs scripts in order on one new connection. A script of several statements
// is one transaction, so pass VACUUM and its like as scripts of their own.
func Exec(t testing.TB, url string, scripts ...string) {
	t.Helper()
	conn := Connect(t, url)
	defer func() { _ = conn.Close(context.Background()) }()
	for _, script := range scripts {
		if _, err := conn.Exec(context.Background(), script); err != nil {
			t.Fatalf("%v\nin: %.2000s", err, script)
		}
	}
}

// Value returns the one value that a query selects, on a new connection.
func Value[T any](t testing.TB, url, query string, args ...any) T {
	t.Helper()
	conn := Connect(t, url)
	defer func() { _ = conn.Close(context.Background()) }()
	var value T
	if err := conn.QueryRow(context.Background(), query, args...).Scan(&value); err != nil {
		t.Fatalf("%v\nin: %.2000s", err, query)
	}
	return value
}
