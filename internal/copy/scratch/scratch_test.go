package scratch

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

// As in a packaged server, a new role gets in only on loopback, by password.
const packaged = `local all postgres,maker trust
local all all reject
host all postgres,maker 127.0.0.1/32 trust
host all all 127.0.0.1/32 md5
`

func TestALoginWorksAndLeavesNoTrace(t *testing.T) {
	server := pgtest.Start(t, pgtest.Options{HBA: packaged, Settings: map[string]string{"log_statement": "all"}})
	superuser := server.URL("postgres")
	pgtest.Exec(t, superuser, "CREATE ROLE maker LOGIN CREATEDB CREATEROLE")
	for name, url := range map[string]string{
		"as a superuser":   superuser,
		"as another role":  fmt.Sprintf("postgres://maker@%s/postgres", server.Addr()),
		"through a socket": fmt.Sprintf("host=%s port=%d user=postgres dbname=postgres", server.SocketDir(), server.Port()),
	} {
		t.Run(name, func(t *testing.T) {
			check := func(err error) {
				t.Helper()
				if err != nil {
					t.Fatal(err)
				}
			}
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			admin, err := pgx.ParseConfig(url)
			check(err)
			db, err := Create(ctx, admin, catalog.Database{})
			check(err)
			login, err := db.NewLogin(ctx)
			check(err)
			conn, err := pgx.ConnectConfig(ctx, login)
			check(err)
			defer func() { _ = conn.Close(t.Context()) }()
			var ordinary bool
			check(conn.QueryRow(ctx, `SELECT current_database() = $1 AND NOT (rolsuper OR rolcreatedb OR rolcreaterole)
				FROM pg_roles WHERE rolname = current_user`, db.Name).Scan(&ordinary))
			if !ordinary {
				t.Error("the login is privileged, or in another database")
			}

			cancel()
			check(db.Drop()) // with that session still open
			if left := pgtest.Value[int](t, superuser, `SELECT (SELECT count(*) FROM pg_database WHERE datname = $1) +
				(SELECT count(*) FROM pg_roles WHERE rolname = $1)`, db.Name); left > 0 {
				t.Errorf("%d of the database and the role are left", left)
			}
			if log := server.Log(t); !strings.Contains(log, "CREATE ROLE") || strings.Contains(log, login.Password) {
				t.Errorf("the server should have logged the statement, and not the password:\n%s", log)
			}
		})
	}
}
