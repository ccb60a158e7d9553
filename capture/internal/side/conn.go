// Package side is capture's own connection to production. Everything on it runs
// under timeouts, in a transaction that is rolled back, and is marked so that it
// is never captured itself.
//
// Behind a pooler, each transaction may get another server session, which an
// application has used before and will use again. So nothing is sent outside a
// transaction, and none relies on, or leaves behind, any state of the session.
package side

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgrepro/pgrepro/capture/internal/settings"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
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

// Conn is an open side connection.
type Conn struct {
	User, Database string
	Major          int
	Superuser      bool
	Standby        bool

	server *Server
	// login is the database as the login names it, which a pooler may map to another.
	login      string
	conn       *pgx.Conn
	reset      string
	planNotice string
	treeNotice string
}

// LastPlanNotice returns the latest message that auto_explain sent on this connection.
func (c *Conn) LastPlanNotice() string { return c.planNotice }

// HasPassword reports whether the login had a password to give.
func (c *Conn) HasPassword() bool { return c.conn.Config().Password != "" }

// Dial connects to a database, or to the URL's if the name is empty.
func (s *Server) Dial(ctx context.Context, database string) (*Conn, error) {
	c := &Conn{server: s, login: database}
	if err := c.connect(ctx); err != nil {
		return nil, err
	}
	if err := c.Plain(ctx, func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT rolname, pg_catalog.current_database(), rolsuper, pg_catalog.pg_is_in_recovery(),
			pg_catalog.current_setting('server_version_num')::pg_catalog.int4 / 10000
			FROM pg_catalog.pg_roles WHERE rolname = session_user`).Scan(&c.User, &c.Database, &c.Superuser, &c.Standby, &c.Major)
	}); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (c *Conn) connect(ctx context.Context) error {
	config, err := c.server.config(c.login)
	if err != nil {
		return err
	}
	config.OnNotice = func(_ *pgconn.PgConn, notice *pgconn.Notice) {
		if notice.File == "auto_explain.c" {
			c.planNotice = notice.Message
		} else if notice.Routine == "elog_node_display" {
			c.treeNotice = notice.Detail
		}
	}
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	c.conn, c.reset = conn, resetSQL(config.RuntimeParams)
	return nil
}

// Lost reports whether the connection has ended. The next transaction would log in again.
func (c *Conn) Lost() bool { return c.conn.IsClosed() }

// Close ends the connection. If a statement was abandoned, it waits for the request that cancels it.
func (c *Conn) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = c.conn.Close(ctx) // the socket is closed either way
	select {
	case <-c.conn.PgConn().CleanupDone():
	case <-ctx.Done():
	}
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

// resetSQL undoes, until the rollback, whatever a pooler's other clients have set in the
// server's session. A pooler applies some startup parameters with SET, so those are set again.
func resetSQL(startup map[string]string) string {
	sql := "RESET SESSION AUTHORIZATION; RESET ROLE; RESET ALL"
	for _, name := range slices.Sorted(maps.Keys(startup)) {
		if slices.Contains([]string{"application_name", "client_encoding", "DateStyle", "IntervalStyle", "TimeZone"}, settings.Canonical(name)) {
			sql += "; SET LOCAL " + name + " = " + catalog.Literal(startup[name])
		}
	}
	return sql
}

func (c *Conn) transaction(ctx context.Context, mode, setup string, work func(pgx.Tx) error) error {
	begin := func() (pgx.Tx, error) {
		return c.conn.BeginTx(ctx, pgx.TxOptions{BeginQuery: fmt.Sprintf(
			"%sBEGIN ISOLATION LEVEL %s; %s; SET LOCAL statement_timeout = %d; SET LOCAL lock_timeout = %d; SET LOCAL idle_in_transaction_session_timeout = %[4]d; %[6]s",
			Marker, mode, c.reset, milliseconds(catalogTimeout), milliseconds(c.server.lockTimeout), setup)})
	}
	tx, err := begin()
	if err != nil && c.Lost() && ctx.Err() == nil {
		if err = c.connect(ctx); err == nil {
			tx, err = begin()
		}
	}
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
	return c.transaction(ctx, "READ COMMITTED READ ONLY", "", work)
}

// canonical makes the server print names and values in the forms that package catalog promises.
const canonical = `SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = postgres;
	SET LOCAL TimeZone = UTC; SET LOCAL bytea_output = hex; SET LOCAL extra_float_digits = 3; SET LOCAL lc_monetary = 'C';
	SET LOCAL standard_conforming_strings = on; SET LOCAL quote_all_identifiers = off; SET LOCAL array_nulls = on`

// Catalog runs work on one view of the catalogs. The functions that print
// definitions see later changes, so it starts again if an object was dropped meanwhile.
func (c *Conn) Catalog(ctx context.Context, work func(pgx.Tx) error) (err error) {
	for range 3 {
		err = c.transaction(ctx, "REPEATABLE READ READ ONLY", canonical+`; SET LOCAL jit = off;
			SET LOCAL max_parallel_workers_per_gather = 0; SET LOCAL enable_nestloop = on; SET LOCAL enable_indexscan = on;
			SET LOCAL enable_hashjoin = on; SET LOCAL enable_seqscan = on`, work)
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
