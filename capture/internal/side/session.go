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

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
)

// Disguise is the client's session, as far as the side connection takes it on.
type Disguise struct {
	Role     string // empty to stay the login
	Settings map[string]string
	Writable bool
	Timeout  time.Duration
}

// Session is a transaction in a client's role and settings.
type Session struct {
	// Refused holds the settings that the server would not take, with its reasons.
	Refused map[string]error

	conn *Conn
	tx   pgx.Tx
}

// As runs work in a disguise, and rolls back.
func (c *Conn) As(ctx context.Context, disguise Disguise, work func(*Session) error) error {
	mode := "READ COMMITTED READ ONLY"
	if disguise.Writable {
		mode = "READ COMMITTED READ WRITE"
	}
	return c.transaction(ctx, mode, "", func(tx pgx.Tx) error {
		s := &Session{conn: c, tx: tx, Refused: map[string]error{}}
		if err := s.apply(ctx, disguise); err != nil {
			return err
		}
		return work(s)
	})
}

const setSQL = `SELECT pg_catalog.set_config($1, $2, true)`

// temporaryLastSQL keeps the temporary tables of a pooler's other clients from hiding real ones.
const temporaryLastSQL = `SELECT pg_catalog.set_config('search_path', pg_catalog.array_to_string(
	pg_catalog.array_append(ARRAY(SELECT pg_catalog.quote_ident(s) FROM pg_catalog.unnest(pg_catalog.current_schemas(false)) s
		WHERE NOT pg_catalog.starts_with(s, 'pg_temp_')), 'pg_temp'), ', '), true)
	WHERE pg_catalog.pg_my_temp_schema() OPERATOR(pg_catalog.<>) 0`

func (s *Session) apply(ctx context.Context, disguise Disguise) error {
	var names, values []string
	for _, name := range slices.Sorted(maps.Keys(disguise.Settings)) {
		names, values = append(names, name), append(values, disguise.Settings[name])
	}
	rows, _ := s.tx.Query(ctx, `SELECT name FROM ROWS FROM (pg_catalog.unnest($1::text[]), pg_catalog.unnest($2::text[])) s(name, value)
		WHERE pg_catalog.current_setting(name, true) IS DISTINCT FROM value`, names, values)
	differing, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return err
	}
	for _, name := range differing {
		if err := pgx.BeginFunc(ctx, s.tx, func(savepoint pgx.Tx) error {
			_, err := savepoint.Exec(ctx, Marker+setSQL, name, disguise.Settings[name])
			return err
		}); sqlstate.Of(err) != "" {
			s.Refused[name] = err
		} else if err != nil {
			return err
		}
	}
	if disguise.Role != "" {
		if _, err := s.tx.Exec(ctx, "SET LOCAL ROLE "+catalog.Quote(disguise.Role)); err != nil {
			return err
		}
	}
	_, err = s.tx.Exec(ctx, fmt.Sprintf("%s; SET LOCAL statement_timeout = %d", temporaryLastSQL, milliseconds(disguise.Timeout)))
	return err
}

// Query is a statement with the types and values of its parameters.
type Query struct {
	SQL     string
	Types   []uint32
	Params  []workload.Param
	Generic bool
}

// Explained is the result of an EXPLAIN.
type Explained struct {
	Plan []byte
	Now  time.Time
	// Relations are those that the statement locked: also the ones its plan does not show.
	Relations []uint32
}

// StatementError is the server's complaint about a place in the user's SQL.
type StatementError struct {
	*pgconn.PgError
	// Character counts from 1 in the user's SQL, and is 0 if the server named no place.
	Character int
}

func (e *StatementError) Unwrap() error { return e.PgError }

func inStatement(err error, prefix string) error {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return &StatementError{failure, max(0, int(failure.Position)-len(prefix))}
	}
	return err
}

// Explain returns a query's plan, and runs it if analyze is set. It uses the
// extended protocol only, in which the server refuses a second statement.
func (s *Session) Explain(ctx context.Context, query Query, analyze bool) (*Explained, error) {
	conn := s.tx.Conn().PgConn()
	prefix := Marker + "EXPLAIN (VERBOSE, SETTINGS, FORMAT JSON) "
	if analyze {
		prefix = Marker + "EXPLAIN (ANALYZE, VERBOSE, BUFFERS, SETTINGS, FORMAT JSON) "
	}
	values, literals := make([][]byte, len(query.Params)), make([]string, len(query.Params))
	for i, param := range query.Params {
		if literals[i] = "NULL"; !param.Null && !param.Unknown {
			values[i], literals[i] = append([]byte{}, param.Value...), catalog.Literal(param.Value)
		}
	}
	sql, types := query.SQL, query.Types
	if query.Generic && len(values) > 0 {
		name, release, err := s.prepareGeneric(ctx, query)
		if err != nil {
			return nil, err
		}
		defer release()
		sql, values, types = "EXECUTE "+name+"("+strings.Join(literals, ", ")+")", nil, nil
	}
	result := conn.ExecParams(ctx, prefix+sql, values, types, nil, nil).Read()
	if result.Err != nil {
		return nil, inStatement(result.Err, prefix)
	}
	if len(result.Rows) != 1 {
		return nil, fmt.Errorf("EXPLAIN returned %d rows, not one", len(result.Rows))
	}
	explained := &Explained{Plan: result.Rows[0][0]}
	err := s.aside(ctx, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, fmt.Sprintf("SET LOCAL statement_timeout = %d; SET LOCAL search_path = pg_catalog, pg_temp", milliseconds(catalogTimeout))); err != nil {
			return err
		}
		return tx.QueryRow(ctx, `SELECT now(), ARRAY(SELECT DISTINCT relation FROM pg_locks WHERE pid = pg_backend_pid() AND relation >= 16384)`).
			Scan(&explained.Now, &explained.Relations)
	})
	explained.Now = explained.Now.UTC()
	return explained, err
}

// Has reports whether a custom setting has a value. One that the session once had, and has no more, reads as empty.
func (s *Session) Has(ctx context.Context, name string) (has bool) {
	err := s.tx.QueryRow(ctx, `SELECT coalesce(pg_catalog.current_setting($1, true) OPERATOR(pg_catalog.<>) '', false)`, name).Scan(&has)
	return err == nil && has
}

// maySetSQL finds a function that names the setting and sets something, or that sets by a computed name.
const maySetSQL = `
SELECT EXISTS (SELECT FROM pg_proc p, lower(prosrc) body WHERE oid >= 16384 AND prolang NOT IN (12, 13) AND (
  strpos(body, $1) > 0 AND body ~ 'set_config|\mset\M'
  OR body ~ $$set_config"?\s*\(\s*([^\s']|'[^']*'\s*[^\s,])|'\s*set\s+(local\s+|session\s+)?[\w."]*('|%)$$
  OR body = '' AND to_jsonb(p)->>'prosqlbody' ~ ':funcid 2078 '))`

// FunctionMaySet reports whether the client could have set a custom setting out of the proxy's sight.
func (s *Session) FunctionMaySet(ctx context.Context, name string) (may bool) {
	err := s.aside(ctx, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, canonical); err != nil {
			return err
		}
		return tx.QueryRow(ctx, maySetSQL, name).Scan(&may)
	})
	return may || err != nil
}
