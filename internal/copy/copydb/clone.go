package copydb

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// WithClone copies the database, calls use with the clone, and drops it. The owner may create schemas and trusted extensions there.
// The clone's name follows from the copy's, so the next call drops one that a killed process left.
func (db *DB) WithClone(ctx context.Context, record *Record, use func(*DB) error) (err error) {
	config := db.Admin.Config()
	var name, strategy string
	if err := db.Admin.QueryRow(ctx, `SELECT 'pgrepro_clone_' || oid FROM pg_database WHERE datname = current_database()`).Scan(&name); err != nil {
		return err
	}
	if err := db.Lock(ctx); err != nil {
		return err
	}
	// A template may have no session but the one that copies it, which here is the one that holds the lock.
	db.Admin.Reset()
	db.Owner.Reset()
	if db.Major >= 15 {
		strategy = " STRATEGY FILE_COPY"
	}
	drop := func(ctx context.Context) error {
		_, err := db.lock.Exec(ctx, "DROP DATABASE IF EXISTS "+name+" WITH (FORCE)")
		return err
	}
	if err := drop(ctx); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, drop(context.WithoutCancel(ctx))) }()
	create := "CREATE DATABASE " + name + " TEMPLATE " + catalog.Quote(db.ownerConfig.Database) + strategy
	if _, err := db.lock.Exec(ctx, create, pgx.QueryExecModeSimpleProtocol); err != nil {
		return fmt.Errorf("cloning the copy, to which nobody else may be connected: %w", err)
	}
	clone := &DB{Major: db.Major, Log: db.Log, ownerConfig: db.ownerConfig.Copy()}
	config.ConnConfig.Database, clone.ownerConfig.Database = name, name
	if clone.Admin, err = pgxpool.NewWithConfig(ctx, config); err != nil {
		return err
	}
	defer clone.Close()
	grant := Step{Admin: true, What: "admitting the owner", SQL: "GRANT ALL ON DATABASE " + name + " TO " + catalog.Quote(record.Owner)}
	if err := clone.Run(ctx, grant, SetSettings(record)); err != nil {
		return err
	}
	return use(clone)
}
