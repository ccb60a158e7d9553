// Package unprivileged makes and reaches the roles under which pgrepro runs SQL from a capture.
// Such a role really logs in, because a function can undo SET ROLE.
package unprivileged

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
)

// Admin is a connection, or a pool, of a role that may create others.
type Admin interface {
	Begin(context.Context) (pgx.Tx, error)
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

// CreateRole creates a role that may log in. The password is made on the server, so that no logged statement holds it.
func CreateRole(ctx context.Context, admin Admin, name string) (password string, err error) {
	create := fmt.Sprintf(`BEGIN EXECUTE format('CREATE ROLE %%I LOGIN PASSWORD %%L', %s, current_setting('pgrepro.password')); END`, catalog.Literal(name))
	err = pgx.BeginFunc(ctx, admin, func(tx pgx.Tx) error {
		if err := tx.QueryRow(ctx, `SELECT set_config('pgrepro.password', gen_random_uuid()::text, true)`).Scan(&password); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, "DO "+catalog.Literal(create))
		return err
	})
	return password, err
}

// FindRoute tries a login. A packaged server admits roles on its socket only by their system
// user's name, but on loopback by password; there it changes the login to take that way.
func FindRoute(ctx context.Context, admin Admin, login *pgx.ConnConfig) error {
	conn, err := pgx.ConnectConfig(ctx, login)
	if sqlstate.Of(err) == sqlstate.NotAdmitted && strings.HasPrefix(login.Host, "/") {
		loopback := login.Copy()
		loopback.Host, loopback.Fallbacks = "127.0.0.1", nil
		var listens bool
		askErr := admin.QueryRow(ctx, `SELECT current_setting('port')::int,
			string_to_array(replace(current_setting('listen_addresses'), ' ', ''), ',') && '{*,0.0.0.0,127.0.0.1,localhost}'`).Scan(&loopback.Port, &listens)
		// A socket on another port than the server's own leads through a pooler or a tunnel.
		if askErr == nil && listens && loopback.Port == login.Port {
			*login = *loopback
			conn, err = pgx.ConnectConfig(ctx, login)
		}
	}
	if err != nil {
		return err
	}
	return conn.Close(ctx)
}

// RefuseSuperuser guards against a pooler that logs every client in as the same user.
func RefuseSuperuser(ctx context.Context, conn *pgx.Conn) error {
	if conn.PgConn().ParameterStatus("is_superuser") == "on" {
		return errors.Join(errors.New("the server made the login a superuser"), conn.Close(ctx))
	}
	return nil
}
