// Package side is capture's own connection to production. Everything on it runs
// under timeouts, in a transaction that is rolled back, and is marked so that it
// is never captured itself. A connection serves one capture, so nothing that a
// statement leaves in its session lasts.
package side

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"

	"github.com/pgrepro/pgrepro/capture/internal/settings"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

// Marker begins every statement that capture sends.
const Marker = "/* pgrepro */ "

// Application is the application_name of capture's connections.
const Application = "pgrepro"

const (
	connectTimeout = 10 * time.Second
	catalogTimeout = time.Minute
)

// Server is where side connections go.
type Server struct {
	config      *pgx.ConnConfig
	lockTimeout time.Duration
}

// NewServer checks a URL without connecting.
func NewServer(url string, lockTimeout time.Duration) (*Server, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		return nil, errors.New(safetext.MaskPasswords(err.Error()))
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	config.RuntimeParams["application_name"] = Application
	config.RuntimeParams["client_encoding"] = "UTF8"
	config.DefaultQueryExecMode = pgx.QueryExecModeDescribeExec
	config.BuildContextWatcherHandler = func(conn *pgconn.PgConn) ctxwatch.Handler {
		return &pgconn.CancelRequestContextWatcherHandler{Conn: conn, DeadlineDelay: 2 * time.Second}
	}
	return &Server{config, lockTimeout}, nil
}

// Neutral returns the server without the settings that the URL or the
// environment choose, which would pass for those of other clients.
func (s *Server) Neutral() *Server {
	config := s.config.Copy()
	maps.DeleteFunc(config.RuntimeParams, func(name, value string) bool {
		if name == "options" { // some hosted services route by an option that is no setting
			return strings.HasPrefix(strings.TrimSpace(value), "-")
		}
		return settings.Steers(settings.Canonical(name)) || settings.Custom(name)
	})
	return &Server{config, s.lockTimeout}
}

// Conn is an open side connection.
type Conn struct {
	User, Database string
	Major          int
	Superuser      bool
	Standby        bool

	conn        *pgx.Conn
	lockTimeout time.Duration
	planNotice  string
}

// LastPlanNotice returns the latest message that auto_explain sent on this connection.
func (c *Conn) LastPlanNotice() string { return c.planNotice }

// HasPassword reports whether the login had a password to give.
func (c *Conn) HasPassword() bool { return c.conn.Config().Password != "" }

// Dial connects to a database, or to the URL's if the name is empty.
func (s *Server) Dial(ctx context.Context, database string) (*Conn, error) {
	config := s.config.Copy()
	if database != "" {
		config.Database = database
	}
	c := &Conn{lockTimeout: s.lockTimeout}
	config.OnNotice = func(_ *pgconn.PgConn, notice *pgconn.Notice) {
		if notice.File == "auto_explain.c" {
			c.planNotice = notice.Message
		}
	}
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	c.conn = conn
	var version int
	if err := conn.QueryRow(ctx, Marker+`SELECT rolname, pg_catalog.current_database(), rolsuper, pg_catalog.pg_is_in_recovery(),
		pg_catalog.current_setting('server_version_num')::pg_catalog.int4
		FROM pg_catalog.pg_roles WHERE rolname = session_user`).Scan(&c.User, &c.Database, &c.Superuser, &c.Standby, &version); err != nil {
		c.Close()
		return nil, err
	}
	c.Major = version / 10000
	return c, nil
}

// Close ends the connection.
func (c *Conn) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = c.conn.Close(ctx) // the socket is closed either way
}

// marked puts the Marker before every statement.
type marked struct{ pgx.Tx }

func (m marked) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	return m.Tx.Exec(ctx, Marker+sql, args...)
}

func (m marked) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	return m.Tx.Query(ctx, Marker+sql, args...)
}

func (m marked) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	return m.Tx.QueryRow(ctx, Marker+sql, args...)
}

func (c *Conn) transaction(ctx context.Context, begin string, timeout time.Duration, work func(pgx.Tx) error) error {
	tx, err := c.conn.BeginTx(ctx, pgx.TxOptions{BeginQuery: fmt.Sprintf(
		"%s%s; SET LOCAL statement_timeout = %d; SET LOCAL lock_timeout = %d; SET LOCAL idle_in_transaction_session_timeout = %d",
		Marker, begin, milliseconds(timeout), milliseconds(c.lockTimeout), milliseconds(catalogTimeout))})
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback(ctx) }() // if that fails, pgx closes the connection
	return work(marked{tx})
}

// milliseconds rounds up, since 0 would turn a timeout off.
func milliseconds(d time.Duration) int64 { return min(max(d.Milliseconds(), 1), 1<<31-1) }

// Plain runs work in a read-only transaction with the login's own settings.
func (c *Conn) Plain(ctx context.Context, work func(pgx.Tx) error) error {
	return c.transaction(ctx, "BEGIN READ ONLY", catalogTimeout, work)
}

// canonical makes the server print names and values in the forms that package catalog promises.
const canonical = `SET LOCAL search_path = ''; SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = postgres;
	SET LOCAL TimeZone = UTC; SET LOCAL bytea_output = hex; SET LOCAL extra_float_digits = 3; SET LOCAL lc_monetary = 'C';
	SET LOCAL standard_conforming_strings = on; SET LOCAL quote_all_identifiers = off; SET LOCAL array_nulls = on`

// Catalog runs work on one view of the catalogs. The functions that print
// definitions see later changes, so it starts again if an object was dropped meanwhile.
func (c *Conn) Catalog(ctx context.Context, work func(pgx.Tx) error) (err error) {
	for range 3 {
		err = c.transaction(ctx, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; "+canonical+`; SET LOCAL jit = off;
			SET LOCAL max_parallel_workers_per_gather = 0; SET LOCAL enable_nestloop = on; SET LOCAL enable_indexscan = on;
			SET LOCAL enable_hashjoin = on; SET LOCAL enable_seqscan = on`, catalogTimeout, work)
		if code := sqlstate.Of(err); code != sqlstate.InternalError && code != sqlstate.UndefinedTable && code != sqlstate.UndefinedObject && !errors.Is(err, ErrChanged) {
			break
		}
	}
	return err
}

// ErrChanged is for work that finds an object gone which its view of the catalogs still lists.
var ErrChanged = errors.New("the schema changed while it was read")

// Brief describes an error for a record. The message of a data error is left
// out, since it quotes a value from some row.
func Brief(err error) string {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	switch {
	case !ok:
		return safetext.Line(safetext.MaskPasswords(err.Error()))
	case slices.Contains([]string{"0A", "25", "28", "3D", "3F", "40", "42", "53", "54", "55", "57"}, failure.Code[:min(2, len(failure.Code))]):
		return fmt.Sprintf("%s (SQLSTATE %s)", failure.Message, failure.Code)
	}
	return "SQLSTATE " + failure.Code
}
