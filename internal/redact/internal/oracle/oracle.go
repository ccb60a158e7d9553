// Package oracle gives redaction a PostgreSQL to ask: how text sorts, what a
// test says of a value, and what a constant expression folds to.
//
// It works in a scratch database, under an ordinary role.
package oracle

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/copy/scratch"
	"github.com/pgrepro/pgrepro/internal/copy/unprivileged"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/conninfo"
)

// Options says where to work.
type Options struct {
	// URL names a server, with a role that may create databases and roles. If it is empty, a private one is started.
	URL string
	// Bin is the folder of the private server's binaries.
	Bin string
	Log *slog.Logger
}

// Database is a scratch database that has a snapshot's types and functions.
type Database struct {
	conn    *pgx.Conn
	log     *slog.Logger
	cleanUp []func() error
}

// Open creates the database. The caller must Close it.
func Open(ctx context.Context, snapshot *catalog.Snapshot, options Options) (*Database, error) {
	db := &Database{log: options.Log}
	if err := db.open(ctx, snapshot, options); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// Close removes all that Open made, even after a cancellation.
func (db *Database) Close() error {
	var errs []error
	for _, undo := range slices.Backward(db.cleanUp) {
		errs = append(errs, undo())
	}
	return errors.Join(errs...)
}

func (db *Database) open(ctx context.Context, snapshot *catalog.Snapshot, options Options) error {
	url := options.URL
	if url == "" {
		server, err := localpg.Temporary(ctx, localpg.Options{Bin: options.Bin, Major: snapshot.Major()})
		if err != nil {
			return fmt.Errorf("redaction needs a private PostgreSQL, or one named by --scratch: %w", err)
		}
		db.cleanUp = append(db.cleanUp, server.Remove)
		url = server.URL("postgres")
	}
	config, err := conninfo.Parse(url)
	if err != nil {
		return err
	}
	own, err := db.create(ctx, config, snapshot)
	if err != nil {
		return fmt.Errorf("preparing the scratch database: %w", err)
	}
	own.DefaultQueryExecMode = pgx.QueryExecModeDescribeExec
	schemas := schemasOf(snapshot)
	maps.Copy(own.RuntimeParams, map[string]string{
		"client_encoding": "UTF8", "TimeZone": "UTC", "DateStyle": "ISO, MDY", "IntervalStyle": "postgres",
		"extra_float_digits": "3", "bytea_output": "hex", "check_function_bodies": "off", "jit": "off",
		"standard_conforming_strings": "on", "statement_timeout": "2min", "search_path": strings.Join(schemas, ", "),
	})
	if db.conn, err = pgx.ConnectConfig(ctx, own); err != nil {
		return fmt.Errorf("connecting to the scratch database: %w", err)
	}
	db.cleanUp = append(db.cleanUp, func() error { return db.conn.Close(context.WithoutCancel(ctx)) })
	if err := unprivileged.RefuseSuperuser(ctx, db.conn); err != nil {
		return err
	}
	if _, err := db.conn.Exec(ctx, evaluateFunction); err != nil {
		return err
	}
	return db.attempt(ctx, db.conn, definitions(snapshot))
}

// create makes the database with the snapshot's schemas and extensions, and returns the ordinary role's login.
func (db *Database) create(ctx context.Context, admin *pgx.ConnConfig, snapshot *catalog.Snapshot) (*pgx.ConnConfig, error) {
	temporary, err := scratch.Create(ctx, admin, snapshot.Database)
	if err != nil {
		return nil, err
	}
	db.cleanUp = append(db.cleanUp, temporary.Drop)
	if temporary.Warning != "" {
		db.log.Warn(temporary.Warning)
	}
	login, err := temporary.NewLogin(ctx)
	if err != nil {
		return nil, err
	}
	var statements []string
	for _, schema := range schemasOf(snapshot) {
		statements = append(statements, "CREATE SCHEMA IF NOT EXISTS "+schema, "GRANT ALL ON SCHEMA "+schema+" TO "+login.User)
	}
	for _, extension := range snapshot.Extensions {
		statements = append(statements, fmt.Sprintf("CREATE EXTENSION IF NOT EXISTS %s SCHEMA %s CASCADE",
			catalog.Quote(extension.Name), catalog.Quote(extension.Schema)))
	}
	return login, temporary.Administer(ctx, func(conn *pgx.Conn) error { return db.attempt(ctx, conn, statements) })
}

// attempt runs statements that redaction can do without, at some cost in fidelity.
func (db *Database) attempt(ctx context.Context, conn *pgx.Conn, statements []string) error {
	for _, sql := range statements {
		_, err := conn.Exec(ctx, sql)
		if refused(err) {
			db.log.Warn("the scratch server refused a definition; tests that need it are not checked", "error", err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// refused reports whether the server rejected a statement, and the session goes on.
func refused(err error) bool {
	var refusal *pgconn.PgError
	return errors.As(err, &refusal) && refusal.SeverityUnlocalized == "ERROR"
}

func schemasOf(snapshot *catalog.Snapshot) []string {
	schemas := []string{"public"}
	for _, extension := range snapshot.Extensions {
		schemas = append(schemas, extension.Schema)
	}
	for _, object := range snapshot.Objects {
		schemas = append(schemas, object.Name.Schema)
	}
	for _, table := range snapshot.Tables {
		schemas = append(schemas, table.Name.Schema)
	}
	var quoted []string
	for _, schema := range schemas {
		if !strings.HasPrefix(schema, "pg_") && !slices.Contains(quoted, catalog.Quote(schema)) {
			quoted = append(quoted, catalog.Quote(schema))
		}
	}
	return quoted
}

func definitions(snapshot *catalog.Snapshot) (statements []string) {
	for _, object := range snapshot.Objects {
		if !object.NeedsTables && object.Kind != catalog.SequenceObject {
			statements = append(statements, object.DDL)
		}
	}
	// A hash partition's bound can only be tested against its parent.
	for _, table := range snapshot.Tables {
		if !strings.HasPrefix(table.PartitionKey, "HASH") {
			continue
		}
		var columns []string
		for _, column := range table.Columns {
			columns = append(columns, catalog.Quote(column.Name)+" "+column.TypeSQL)
		}
		statements = append(statements, fmt.Sprintf("CREATE TABLE %s (%s) PARTITION BY %s",
			table.Name.SQL(), strings.Join(columns, ", "), table.PartitionKey))
	}
	return statements
}
