// Package doctor checks what a role can capture on a server, and writes the SQL that would let it capture more.
package doctor

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/capture/internal/settings"
	"github.com/pgrepro/pgrepro/capture/internal/side"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Level says how much a finding matters.
type Level string

// The levels.
const (
	OK      Level = "ok"
	Note    Level = "note"    // something optional is not set up
	Warning Level = "warning" // some captures will be poorer
	Problem Level = "problem" // copies will not get production's plans
)

// Finding is the result of one check.
type Finding struct {
	Check string `json:"check"`
	Level Level  `json:"level"`
	Text  string `json:"text"`
	// Fix holds statements for a superuser to run in this database.
	Fix []string `json:"fix,omitempty"`
}

// suggestedRole is the capture role that is proposed in place of a superuser.
const suggestedRole = "pgrepro_capture"

type examiner struct {
	conn     *side.Conn
	tx       pgx.Tx
	findings []Finding
	// clients are the ordinary roles that may log in to this database.
	clients []string
}

// Examine runs all checks. It changes nothing.
func Examine(ctx context.Context, conn *side.Conn) ([]Finding, error) {
	e := &examiner{conn: conn}
	err := conn.Catalog(ctx, func(tx pgx.Tx) error {
		e.tx, e.findings = tx, nil
		for _, check := range []func(context.Context) error{e.version, e.role, e.statistics, e.tables, e.clientRoles, e.ownSettings, e.transport, e.autoExplain} {
			if err := check(ctx); err != nil {
				return err
			}
		}
		return nil
	})
	return e.findings, err
}

func (e *examiner) report(check string, level Level, text string, fix ...string) {
	e.findings = append(e.findings, Finding{check, level, text, fix})
}

func (e *examiner) list(ctx context.Context, sql string, args ...any) ([]string, error) {
	rows, _ := e.tx.Query(ctx, sql, args...)
	return pgx.CollectRows(rows, pgx.RowTo[string])
}

// some names the first few of a list.
func some(items []string) string {
	const shown = 5
	if len(items) <= shown {
		return strings.Join(items, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(items[:shown], ", "), len(items)-shown)
}

func (e *examiner) version(context.Context) error {
	switch text := fmt.Sprintf("PostgreSQL %d, database %s", e.conn.Major, e.conn.Database); {
	case e.conn.Major < catalog.OldestMajor:
		e.report("server", Problem, fmt.Sprintf("%s: capture needs %d or later", text, catalog.OldestMajor))
	case e.conn.Major > catalog.NewestMajor:
		e.report("server", Warning, fmt.Sprintf("%s: this is newer than %d, the last that was tested", text, catalog.NewestMajor))
	default:
		e.report("server", OK, text)
	}
	return nil
}

func (e *examiner) role(ctx context.Context) (err error) {
	// Membership in a role that can become a superuser would make capture one.
	if e.clients, err = e.list(ctx, `
		SELECT rolname::text FROM pg_roles r WHERE rolcanlogin AND rolname NOT IN (session_user, $1)
		  AND has_database_privilege(oid, current_database(), 'CONNECT')
		  AND NOT EXISTS (SELECT FROM pg_roles s WHERE s.rolsuper AND pg_has_role(r.oid, s.oid, 'MEMBER'))
		  AND EXISTS (SELECT FROM pg_class c WHERE c.oid >= 16384 AND relkind IN ('r', 'p', 'v', 'm') AND has_any_column_privilege(r.oid, c.oid, 'SELECT'))
		ORDER BY 1`, suggestedRole); err != nil {
		return err
	}
	if !e.conn.Superuser {
		e.report("role", OK, e.conn.User+" is not a superuser")
		return nil
	}
	fix, err := e.readGrants(ctx, suggestedRole)
	fix = append([]string{"CREATE ROLE " + catalog.Quote(suggestedRole) + " LOGIN; -- then set its password with \\password " + suggestedRole}, fix...)
	e.report("role", Warning, e.conn.User+" is a superuser, so the proxy will neither re-run nor plan the statements of clients that are not",
		append(fix, roleGrants(e.clients, suggestedRole)...)...)
	return err
}

func roleGrants(clients []string, to string) (grants []string) {
	for _, client := range clients {
		grants = append(grants, fmt.Sprintf("GRANT %s TO %s;", catalog.Quote(client), catalog.Quote(to)))
	}
	return grants
}

// readGrants returns the statements that let a role read all tables and statistics.
func (e *examiner) readGrants(ctx context.Context, role string) ([]string, error) {
	role = catalog.Quote(role)
	if e.conn.Major >= 14 {
		return []string{"GRANT pg_read_all_data TO " + role + ";"}, nil
	}
	grants, err := e.list(ctx, `
		SELECT format('GRANT USAGE ON SCHEMA %1$I TO %2$s; GRANT SELECT ON ALL TABLES IN SCHEMA %1$I TO %2$s;', nspname, $1::text)
		FROM pg_namespace WHERE nspname NOT LIKE 'pg\_%' AND nspname <> 'information_schema' ORDER BY nspname`, role)
	return append(grants, "GRANT SELECT ON pg_catalog.pg_statistic, pg_catalog.pg_statistic_ext_data TO "+role+";"), err
}

const userTables = `FROM pg_class c WHERE c.oid >= 16384 AND relkind IN ('r', 'p', 'm') AND relpersistence <> 't'`

func (e *examiner) statistics(ctx context.Context) error {
	var direct bool
	if err := e.tx.QueryRow(ctx, `SELECT has_table_privilege('pg_catalog.pg_statistic', 'SELECT')
		AND has_table_privilege('pg_catalog.pg_statistic_ext_data', 'SELECT')`).Scan(&direct); err != nil {
		return err
	}
	if direct {
		e.report("statistics", OK, "all statistics can be read")
		return nil
	}
	hidden, err := e.list(ctx, `
		SELECT c.oid::regclass::text `+userTables+` AND (row_security_active(c.oid) OR NOT has_table_privilege(c.oid, 'SELECT'))
		UNION ALL SELECT indexrelid::regclass::text FROM pg_index WHERE indexprs IS NOT NULL AND indexrelid >= 16384
		UNION ALL SELECT stxname::text FROM pg_statistic_ext ORDER BY 1`)
	if err != nil {
		return err
	}
	fix, err := e.readGrants(ctx, e.conn.User)
	if len(hidden) > 0 {
		e.report("statistics", Problem, "the statistics of "+some(hidden)+" will not be captured", fix...)
	} else {
		e.report("statistics", Warning, "only pg_stats can be read, which lacks expression, extended and some range statistics", fix...)
	}
	return err
}

func (e *examiner) tables(ctx context.Context) error {
	denied, err := e.list(ctx, `SELECT c.oid::regclass::text `+userTables+`
		AND NOT (has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(relnamespace, 'USAGE')) ORDER BY 1`)
	if err != nil || len(denied) == 0 {
		e.report("tables", OK, "every table can be read, so queries can be re-run")
		return err
	}
	fix, err := e.readGrants(ctx, e.conn.User)
	e.report("tables", Warning, "queries on "+some(denied)+" cannot be planned or re-run as "+e.conn.User, fix...)
	return err
}

func (e *examiner) clientRoles(ctx context.Context) error {
	if e.conn.Superuser {
		return nil
	}
	right := "MEMBER"
	if e.conn.Major >= 16 {
		right = "SET"
	}
	closed, err := e.list(ctx, `SELECT role FROM unnest($1::text[]) role
		WHERE NOT pg_has_role(role::name, $2) AND NOT pg_has_role(role::name, session_user, 'MEMBER') ORDER BY 1`, e.clients, right)
	if err != nil || len(closed) == 0 {
		e.report("client roles", OK, "re-runs can take on the role of every ordinary client")
		return err
	}
	secured, err := e.list(ctx, `SELECT c.oid::regclass::text `+userTables+` AND relrowsecurity ORDER BY 1`)
	level, text := Note, "the queries of "+some(closed)+" will be re-run as "+e.conn.User
	if len(secured) > 0 {
		level, text = Warning, text+", and not at all where row security applies: "+some(secured)
	}
	e.report("client roles", level, text+". Grant only the application's roles: capture gains all their rights", roleGrants(closed, e.conn.User)...)
	return err
}

func (e *examiner) ownSettings(ctx context.Context) error {
	var masking, fix []string
	var name, scope string
	rows, _ := e.tx.Query(ctx, `
		SELECT split_part(unnest(setconfig), '=', 1), CASE setdatabase WHEN 0 THEN '' ELSE format(' IN DATABASE %I', current_database()) END
		FROM pg_db_role_setting WHERE setrole = (SELECT oid FROM pg_roles WHERE rolname = session_user)
		  AND setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))`)
	_, err := pgx.ForEachRow(rows, []any{&name, &scope}, func() error {
		if settings.Steers(settings.Canonical(name)) {
			masking, fix = append(masking, name), append(fix, fmt.Sprintf("ALTER ROLE %s%s RESET %s;", catalog.Quote(e.conn.User), scope, name))
		}
		return nil
	})
	if len(masking) > 0 {
		e.report("settings", Warning, e.conn.User+" has its own "+some(masking)+", which hides the server's value that other clients get", fix...)
	}
	return err
}

func (e *examiner) transport(ctx context.Context) error {
	var encrypted, offered, local bool
	if err := e.tx.QueryRow(ctx, `SELECT ssl, current_setting('ssl')::bool, coalesce(inet_client_addr() <<= '127.0.0.0/8' OR inet_client_addr() = '::1', true)
		FROM pg_stat_ssl WHERE pid = pg_backend_pid()`).Scan(&encrypted, &offered, &local); err != nil {
		return err
	}
	switch {
	case encrypted:
		e.report("tls", OK, "the connection is encrypted. Clients that use TLS and SCRAM through the proxy need channel_binding=disable, unless it serves the server's own certificate")
	case local:
		e.report("tls", OK, "the connection is not encrypted, and the server sees it come from its own machine")
	case offered:
		e.report("tls", Warning, "the connection is not encrypted although the server offers TLS; add sslmode=verify-full to the URL")
	default:
		e.report("tls", Warning, "the server does not offer TLS, so queries and statistics cross the network in the clear",
			"ALTER SYSTEM SET ssl = on; -- once ssl_cert_file and ssl_key_file are in place", "SELECT pg_reload_conf();")
	}
	if !e.conn.HasPassword() {
		e.report("login", Note, "the server asked for no password. It judges the proxy's clients by the proxy's address, so such a pg_hba.conf line may admit them all")
	}
	return nil
}
