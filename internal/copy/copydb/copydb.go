// Package copydb holds what synth and replay share about the database that is a copy:
// its logins, its own records in schema pgrepro, its clock and its settings.
//
// A bundle is untrusted, so a copy is reached through two logins. The superuser
// touches catalogs and records only. Whatever may evaluate the bundle's SQL (DDL,
// COPY, index builds, reading a value, queries) runs as the owner, a role made for
// this copy.
package copydb

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/conninfo"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
)

// SessionSettings make a session read the catalog package's text, and free it from
// the limits that the server or the copy's own settings would put on long work.
var SessionSettings = map[string]string{
	"search_path": "pg_catalog, pg_temp", "client_encoding": "UTF8", "standard_conforming_strings": "on",
	"DateStyle": "ISO, MDY", "IntervalStyle": "postgres", "TimeZone": "UTC", "extra_float_digits": "3",
	"bytea_output": "hex", "array_nulls": "on", "transform_null_equals": "off",
	"statement_timeout": "0", "lock_timeout": "0", "idle_in_transaction_session_timeout": "0",
	"default_transaction_read_only": "off", "default_transaction_isolation": "read committed",
	"client_min_messages": "warning", "check_function_bodies": "off", "synchronous_commit": "off",
	"jit": "off", "maintenance_work_mem": "256MB", "vacuum_cost_delay": "0",
}

// warningCode marks the warnings that pgrepro's own routines raise.
const warningCode = "01R00"

// DB is a database that is a copy, or is about to become one. It is safe for concurrent use.
type DB struct {
	Admin *pgxpool.Pool
	Owner *pgxpool.Pool // nil before Login
	Major int
	// Server is set when the database is in a private server, whose files are within reach.
	Server *localpg.Server
	Log    *slog.Logger

	ownerConfig *pgx.ConnConfig
	lock        *pgx.Conn

	mu       sync.Mutex
	warnings []string
	saved    int // how many of the warnings are in the records
}

// Step is SQL to run under one of the two logins.
type Step struct {
	Admin bool
	What  string
	SQL   string
}

// Connect logs in as the URL's user, who must be a superuser.
func Connect(ctx context.Context, url string, log *slog.Logger) (*DB, error) {
	return connect(ctx, url, "", log)
}

// connect takes another database than the URL's, if one is named.
func connect(ctx context.Context, url, database string, log *slog.Logger) (*DB, error) {
	parsed, err := conninfo.Parse(url)
	if err != nil {
		return nil, err
	}
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(parsed.RuntimeParams, func(key, _ string) bool { return strings.HasPrefix(key, "pool_") })
	config.ConnConfig = parsed
	if database != "" {
		config.ConnConfig.Database = database
	}
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	db := &DB{Log: log}
	config.MaxConns = int32(Workers() + 2)
	login := config.ConnConfig
	login.RuntimeParams["application_name"] = "pgrepro"
	login.RuntimeParams["client_encoding"] = "UTF8"
	login.OnNotice = func(_ *pgconn.PgConn, notice *pgconn.Notice) {
		if notice.Code == warningCode {
			db.Warn("%s", notice.Message)
		}
	}
	login.BuildContextWatcherHandler = func(conn *pgconn.PgConn) ctxwatch.Handler {
		return &pgconn.CancelRequestContextWatcherHandler{Conn: conn, DeadlineDelay: 2 * time.Second}
	}
	if login.ConnectTimeout == 0 {
		login.ConnectTimeout = 30 * time.Second
	}
	db.ownerConfig = login.Copy()
	maps.Copy(login.RuntimeParams, SessionSettings)
	// Code that runs in a rolled-back sandbox could still replace a named statement.
	login.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	if db.Admin, err = pgxpool.NewWithConfig(ctx, config); err != nil {
		return nil, err
	}
	var superuser bool
	err = db.Admin.QueryRow(ctx, `SELECT current_setting('server_version_num')::int / 10000, current_database(), current_setting('is_superuser')::bool`).
		Scan(&db.Major, &db.ownerConfig.Database, &superuser)
	if err == nil && !superuser {
		err = fmt.Errorf("the target lacks a privilege: role %s is not a superuser, and only a superuser may write the planner's statistics; use another role, or --out for a private server", login.User)
	}
	if err != nil {
		db.Close()
		return nil, err
	}
	return db, nil
}

// ConnectServer is Connect for the copy in a running private server.
func ConnectServer(ctx context.Context, server *localpg.Server, log *slog.Logger) (*DB, error) {
	db, err := Connect(ctx, server.URL(localpg.CopyDatabase), log)
	if err == nil {
		db.Server = server
	}
	return db, err
}

// Workers returns how many statements to keep running at once.
func Workers() int { return min(runtime.GOMAXPROCS(0), 16) }

// Lock keeps other pgrepro processes from changing the copy until Close.
func (db *DB) Lock(ctx context.Context) error {
	if db.lock != nil {
		return nil
	}
	conn, err := pgx.ConnectConfig(ctx, db.Admin.Config().ConnConfig)
	if err != nil {
		return err
	}
	// The wait lets the session of a process that has just ended go away.
	const key = "x'706772657072'::int8"
	if _, err = conn.Exec(ctx, "SET lock_timeout = '3s'; SELECT pg_advisory_lock("+key+")"); err != nil {
		_ = conn.Close(ctx)
		if sqlstate.Of(err) == sqlstate.LockNotAvailable {
			return errors.New("another pgrepro command is changing this copy")
		}
		return err
	}
	db.lock = conn
	return nil
}

// Run runs steps in order.
func (db *DB) Run(ctx context.Context, steps ...Step) error {
	for _, step := range steps {
		pool := db.Owner
		if step.Admin {
			pool = db.Admin
		}
		if _, err := pool.Exec(ctx, step.SQL); err != nil {
			return fmt.Errorf("%s: %w", step.What, err)
		}
	}
	return nil
}

// Pages returns the length of a relation's main fork.
func (db *DB) Pages(ctx context.Context, relation catalog.Name) (pages int64, err error) {
	err = db.Admin.QueryRow(ctx, `SELECT pgrepro.copy_pages($1::text::regclass)`, relation.SQL()).Scan(&pages)
	return pages, err
}

// Warn logs a way in which the copy falls short, and keeps it for the copy's record.
func (db *DB) Warn(format string, args ...any) {
	const mostLogged = 30 // one cause can recur in thousands of partitions
	message := fmt.Sprintf(format, args...)
	db.mu.Lock()
	defer db.mu.Unlock()
	if slices.Contains(db.warnings, message) {
		return
	}
	db.warnings = append(db.warnings, message)
	if len(db.warnings) <= mostLogged {
		db.Log.Warn(message)
	} else if len(db.warnings) == mostLogged+1 {
		db.Log.Warn("further warnings go only to the table pgrepro.copy_warning")
	}
}

// Close closes every connection.
func (db *DB) Close() {
	if db.Owner != nil {
		db.Owner.Close()
	}
	db.Admin.Close()
	if db.lock != nil {
		_ = db.lock.Close(context.Background())
	}
}
