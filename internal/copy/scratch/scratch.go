// Package scratch makes a temporary database on a server that may be the user's own,
// and removes it with the roles that were made for it.
package scratch

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/copy/unprivileged"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
)

// dropTimeout allows for the checkpoint that DROP DATABASE waits for.
const dropTimeout = 2 * time.Minute

// Database is a temporary database.
type Database struct {
	Name string
	// Warning, if set, says how its locale differs from the one that was asked for.
	Warning string
	// Roles are dropped with it.
	Roles []string

	admin *pgx.ConnConfig
}

// Create makes a database with the encoding and locale of another. The caller must Drop it.
func Create(ctx context.Context, admin *pgx.ConnConfig, like catalog.Database) (*Database, error) {
	db := &Database{Name: "pgrepro_scratch_" + strings.ToLower(rand.Text()[:12]), admin: admin}
	err := db.asAdmin(ctx, admin.Database, func(conn *pgx.Conn) (err error) {
		if db.Warning, err = localpg.CreateDatabase(ctx, conn, db.Name, like); err != nil {
			return errors.Join(err, db.Drop()) // a cancellation may have come too late
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return db, nil
}

// Administer calls work with a connection to the database, of the role that created it.
func (db *Database) Administer(ctx context.Context, work func(*pgx.Conn) error) error {
	return db.asAdmin(ctx, db.Name, work)
}

// asAdmin connects anew for each step, since a cancellation closes the connection that it interrupts.
func (db *Database) asAdmin(ctx context.Context, database string, work func(*pgx.Conn) error) error {
	config := db.admin.Copy()
	config.Database = database
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }() // the socket is closed either way
	return work(conn)
}

// NewLogin makes an ordinary role of the database's name, and returns how to log in there as that.
func (db *Database) NewLogin(ctx context.Context) (*pgx.ConnConfig, error) {
	login := db.admin.Copy()
	login.Database, login.User = db.Name, db.Name
	return login, db.Administer(ctx, func(conn *pgx.Conn) (err error) {
		if login.Password, err = unprivileged.CreateRole(ctx, conn, login.User); err != nil {
			return err
		}
		db.Roles = append(db.Roles, login.User)
		// A role that is not superuser can only end the sessions of roles that it belongs to. Drop tells if that was needed.
		_, err = conn.Exec(ctx, "GRANT "+login.User+" TO CURRENT_USER")
		if err != nil && sqlstate.Of(err) == "" {
			return err
		}
		return unprivileged.FindRoute(ctx, conn, login)
	})
}

// Drop removes the database and its roles. It takes no context, since it must run after a cancellation too.
func (db *Database) Drop() error {
	ctx, cancel := context.WithTimeout(context.Background(), dropTimeout)
	defer cancel()
	err := db.asAdmin(ctx, db.admin.Database, func(conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, "DROP DATABASE IF EXISTS "+db.Name+" (FORCE)")
		if err == nil && len(db.Roles) > 0 {
			_, err = conn.Exec(ctx, "DROP ROLE IF EXISTS "+catalog.QuoteAll(db.Roles))
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("dropping %s: %w", db.Name, err)
	}
	return nil
}
