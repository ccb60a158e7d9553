package replay

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Options says how to run a query.
type Options struct {
	// Analyze runs the query. Without it the query is only planned.
	Analyze bool
	// Timeout bounds the run. Zero is no bound.
	Timeout time.Duration
	// Settings are applied after the query's own.
	Settings map[string]string
	// NewSession runs the query in a new server process.
	NewSession bool
	// Untimed leaves out the operators' clocks, which slow a plan with many rows.
	Untimed bool
	// Prelude is run first, as the tables' owner, and rolled back with the query.
	Prelude []string
}

// Explain returns the query's plan on the copy, in EXPLAIN's JSON. Writes are rolled back,
// and the files that they lengthened are restored.
func (c *Copy) Explain(ctx context.Context, query *workload.Query, options Options) (json.RawMessage, error) {
	var text json.RawMessage
	var written []catalog.Name
	err := c.Within(ctx, query, options, func(tx pgx.Tx) error {
		statement, err := c.prepare(ctx, tx, query)
		if err != nil {
			return err
		}
		if text, err = explain(ctx, tx, "", statement); err != nil || !options.Analyze {
			return err
		}
		if written, err = c.writtenTables(text); err != nil {
			return err
		}
		text, err = explain(ctx, tx, fmt.Sprintf("ANALYZE, BUFFERS, TIMING %t, ", !options.Untimed), statement)
		if err != nil || len(written) == 0 && !query.Writes {
			return err
		}
		// Triggers and cascades write tables that the plan does not name.
		rows, _ := tx.Query(ctx, `SELECT nspname::text, relname::text FROM pg_catalog.pg_locks l JOIN pg_catalog.pg_class c ON c.oid = l.relation
			JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace WHERE pid = pg_catalog.pg_backend_pid() AND mode = 'RowExclusiveLock' AND relkind = 'r'`)
		locked, err := pgx.CollectRows(rows, pgx.RowToStructByPos[catalog.Name])
		written = append(written, locked...)
		return err
	})
	if len(written) > 0 && !c.disposable {
		err = errors.Join(err, plannerinputs.Restore(context.WithoutCancel(ctx), c.db, c.Record, written...))
	}
	return text, err
}

// Digest runs a query that only reads, and returns a text that tells its rows, in any order, from other rows.
func (c *Copy) Digest(ctx context.Context, query workload.Query, options Options) (digest string, err error) {
	tree, err := sqltext.Parse(query.SQL)
	if err != nil || len(tree.GetStmts()) != 1 {
		return "", cmp.Or(err, errors.New("it is not one statement"))
	}
	inner, err := sqltext.Deparse(tree.GetStmts()...)
	if err != nil {
		return "", err
	}
	query.SQL = "SELECT count(*) || ' ' || coalesce(sum(hashtextextended(pgrepro_row::text, 0)), 0) FROM (" + inner + ") pgrepro_row"
	err = c.Within(ctx, &query, options, func(tx pgx.Tx) error {
		statement, err := c.prepare(ctx, tx, &query)
		if err != nil {
			return err
		}
		rows, err := single(ctx, tx, statement)
		if err == nil {
			digest = string(rows[0][0])
		}
		return err
	})
	return digest, err
}

// Within calls use in a transaction that has the query's role, settings and clock, and rolls it back.
// Given no query, it has the database's settings and sees every row.
func (c *Copy) Within(ctx context.Context, query *workload.Query, options Options, use func(pgx.Tx) error) (err error) {
	if options.NewSession {
		c.endSession()
	}
	if c.session == nil {
		if c.session, err = c.db.Session(ctx, nil); err != nil {
			return err
		}
	}
	defer func() {
		// Nothing that one query did to the session may reach the next.
		for _, sql := range []string{"ROLLBACK", "DISCARD ALL"} {
			if _, resetErr := c.session.Exec(ctx, sql); resetErr != nil {
				c.endSession()
				return
			}
		}
		if c.session.DeallocateAll(ctx) != nil {
			c.endSession()
		}
	}()
	tx, err := c.session.Begin(ctx)
	if err != nil {
		return err
	}
	for _, statement := range options.Prelude {
		if _, err := single(ctx, tx, statement); err != nil {
			return err
		}
	}
	if query != nil {
		if err := c.imitate(ctx, tx, query); err != nil {
			return err
		}
	}
	settings := map[string]string{"statement_timeout": strconv.FormatInt(options.Timeout.Milliseconds(), 10)}
	maps.Copy(settings, options.Settings)
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		if err := set(ctx, tx, name, settings[name]); err != nil {
			return err
		}
	}
	return use(tx)
}

func set(ctx context.Context, tx pgx.Tx, name, value string) error {
	if _, err := tx.Exec(ctx, `SELECT pg_catalog.set_config($1, $2, true)`, pgx.QueryExecModeExec, name, value); err != nil {
		return fmt.Errorf("setting %s: %w", name, err)
	}
	return nil
}

// imitate gives the transaction the state of the session in which the query ran.
func (c *Copy) imitate(ctx context.Context, tx pgx.Tx, query *workload.Query) error {
	user := cmp.Or(query.Session.Role, query.Session.User)
	settings := map[string]string{}
	for name, value := range query.Session.Settings {
		if copydb.Allowed(name) {
			settings[strings.ToLower(name)] = value
		}
	}
	path := cmp.Or(settings["search_path"], c.Record.Catalog.Settings["search_path"], copydb.DefaultSearchPath)
	settings["search_path"] = c.Record.SearchPath(path, user)
	settings["plan_cache_mode"] = "force_custom_plan"
	if query.Generic {
		settings["plan_cache_mode"] = "force_generic_plan"
	}
	if len(query.Params) == 0 { // the mode would reach the statements of functions too
		delete(settings, "plan_cache_mode")
	}
	if !query.CapturedAt.IsZero() {
		settings["pgrepro.now"] = copydb.Timestamp(query.CapturedAt)
	}
	if role, ok := c.Record.Roles[user]; ok {
		settings["role"] = role
	}
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		// Another major version may lack a setting, and this machine a locale.
		err := pgx.BeginFunc(ctx, tx, func(attempt pgx.Tx) error { return set(ctx, attempt, name, settings[name]) })
		if err != nil && (name == "role" || sqlstate.Of(err) == "") {
			return err
		} else if err != nil {
			c.db.Warn("%s runs without one of its settings: %v", query.Label(), err)
		}
	}
	return nil
}

// prepare returns the statement to explain: the query itself, or an EXECUTE with its parameters.
func (c *Copy) prepare(ctx context.Context, tx pgx.Tx, query *workload.Query) (string, error) {
	sql := c.Record.Rewriter().Rewrite(query.SQL)
	if len(query.Params) == 0 {
		return sql, nil
	}
	var types, values []string
	for _, param := range query.Params {
		types = append(types, cmp.Or(param.Type, "unknown"))
		if param.Null || param.Unknown {
			values = append(values, "NULL")
		} else {
			values = append(values, catalog.Literal(param.Value))
		}
	}
	_, err := single(ctx, tx, "PREPARE pgrepro_query ("+strings.Join(types, ", ")+") AS "+sql)
	return "EXECUTE pgrepro_query (" + strings.Join(values, ", ") + ")", err
}

func explain(ctx context.Context, tx pgx.Tx, options, statement string) (json.RawMessage, error) {
	rows, err := single(ctx, tx, "EXPLAIN ("+options+"VERBOSE, SETTINGS, FORMAT JSON) "+statement)
	if err != nil {
		return nil, err
	}
	if len(rows) != 1 || len(rows[0]) != 1 {
		return nil, errors.New("the server returned no plan")
	}
	return rows[0][0], nil
}

// single runs SQL over the extended protocol, which refuses a second statement such as COMMIT.
func single(ctx context.Context, tx pgx.Tx, sql string) ([][][]byte, error) {
	result := tx.Conn().PgConn().ExecParams(ctx, sql, nil, nil, nil, nil).Read()
	return result.Rows, result.Err
}

// writtenTables returns the tables that a plan modifies, and their descendants.
func (c *Copy) writtenTables(text json.RawMessage) ([]catalog.Name, error) {
	parsed, err := plan.Parse(text)
	if err != nil {
		return nil, err
	}
	written := map[catalog.Name]bool{}
	parsed.Root.Walk(func(node *plan.Node) {
		if node.Type == "ModifyTable" {
			written[catalog.Name{Schema: node.Schema, Name: node.Relation}] = true
		}
	})
	for _, table := range c.Record.Catalog.Tables { // parents come first
		if slices.ContainsFunc(table.Parents, func(parent catalog.Name) bool { return written[parent] }) {
			written[table.Name] = true
		}
	}
	return slices.Collect(maps.Keys(written)), nil
}
