package copydb

import (
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pgrepro/pgrepro/internal/copy/unprivileged"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
)

// Login opens the owner's connections.
func (db *DB) Login(ctx context.Context, owner string) error {
	db.ownerConfig.User = owner
	if err := db.Admin.QueryRow(ctx, `SELECT password FROM pgrepro.copy_login`).Scan(&db.ownerConfig.Password); err != nil {
		return err
	}
	err := unprivileged.FindRoute(ctx, db.Admin, db.ownerConfig)
	if sqlstate.Of(err) == sqlstate.InvalidPassword { // copies loaded by one script share their owner
		if _, err = db.Admin.Exec(ctx, `SELECT pgrepro.copy_set_password()`); err == nil {
			err = unprivileged.FindRoute(ctx, db.Admin, db.ownerConfig)
		}
	}
	if err != nil {
		return fmt.Errorf("logging in as %s, the unprivileged role that runs the captured SQL (pg_hba.conf must admit it by password or trust): %w", owner, err)
	}
	config := db.Admin.Config()
	config.ConnConfig = db.ownerConfig.Copy()
	maps.Copy(config.ConnConfig.RuntimeParams, SessionSettings)
	config.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeDescribeExec
	config.AfterConnect = unprivileged.RefuseSuperuser
	db.Owner, err = pgxpool.NewWithConfig(ctx, config)
	return err
}

// AdmitsNewRoles reports whether pg_hba.conf lets a role like the owner log in. It tries with one that it drops again.
func (db *DB) AdmitsNewRoles(ctx context.Context) (admits bool, err error) {
	login := db.ownerConfig.Copy()
	login.User = "pgrepro_probe_" + strings.ToLower(rand.Text()[:8])
	if login.Password, err = unprivileged.CreateRole(ctx, db.Admin, login.User); err != nil {
		return false, err
	}
	refusal := sqlstate.Of(unprivileged.FindRoute(ctx, db.Admin, login))
	_, err = db.Admin.Exec(context.WithoutCancel(ctx), "DROP ROLE "+login.User)
	return refusal != sqlstate.NotAdmitted && refusal != sqlstate.InvalidPassword, err
}

// Session opens a connection of the owner's, with the database's own settings and then these.
func (db *DB) Session(ctx context.Context, settings map[string]string) (*pgx.Conn, error) {
	config := db.ownerConfig.Copy()
	maps.Copy(config.RuntimeParams, settings)
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	return conn, unprivileged.RefuseSuperuser(ctx, conn)
}
