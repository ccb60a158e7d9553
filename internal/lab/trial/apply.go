package trial

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
)

// Applied tells what a migration did to the tables that were there before it.
type Applied struct {
	// Locks holds each table's strongest lock, without those that only reading takes.
	Locks     []Lock   `json:"locks"`
	Rewritten []string `json:"rewritten"`
	// Notes name the statements that were skipped, or whose locks are unknown.
	Notes []string `json:"notes"`
}

// Lock is a lock on a table, with the line of the statement that took it.
type Lock struct {
	Table string `json:"table"`
	Mode  string `json:"mode"`
	// Blocks is "reads and writes", "writes", or "neither reads nor writes".
	Blocks string `json:"blocks"`
	Line   int    `json:"line"`
}

// lockModes ascend.
var lockModes = []string{"RowExclusiveLock", "ShareUpdateExclusiveLock", "ShareLock", "ShareRowExclusiveLock", "ExclusiveLock", "AccessExclusiveLock"}

// The errors of a statement that cannot run in a transaction, and of one that ends it.
const inTransaction, endsTransaction = "25001", "2D000"

type storedTable struct {
	ID, File int64
	Name     string
}

type applier struct {
	Applied
	conn   *pgx.Conn
	tables []storedTable
}

func (a *applier) listTables(ctx context.Context) ([]storedTable, error) {
	rows, _ := a.conn.Query(ctx, `SELECT oid::int8, relfilenode::int8, relnamespace::regnamespace || '.' || quote_ident(relname)
		FROM pg_catalog.pg_class WHERE relkind IN ('r', 'p', 'm') AND oid >= 16384 ORDER BY 3`, pgx.QueryExecModeSimpleProtocol)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[storedTable])
}

func (m migration) apply(ctx context.Context, clone *replay.Copy) (_ *Applied, err error) {
	a := &applier{Applied: Applied{Locks: []Lock{}, Rewritten: []string{}, Notes: []string{}}}
	if a.conn, err = clone.Connect(ctx); err != nil {
		return nil, err
	}
	defer func() { _ = a.conn.Close(context.WithoutCancel(ctx)) }()
	if a.tables, err = a.listTables(ctx); err != nil {
		return nil, err
	}
	for _, s := range m {
		if err := a.run(ctx, s); sqlstate.Of(err) == sqlstate.UndefinedTable {
			a.note(s, "is skipped, since the copy has only the tables that the captured queries need: %v", err)
		} else if err != nil {
			return nil, fmt.Errorf("%w at line %d: %w", ErrMigration, s.line, err)
		}
	}
	if a.conn.PgConn().TxStatus() != 'I' {
		return nil, fmt.Errorf("%w: it ends in an open transaction, so nothing of that would last", ErrMigration)
	}
	after, err := a.listTables(ctx)
	for _, table := range a.tables {
		if slices.ContainsFunc(after, func(now storedTable) bool { return now.ID == table.ID && now.File != table.File }) {
			a.Rewritten = append(a.Rewritten, table.Name)
		}
	}
	return &a.Applied, err
}

// ErrMigration says that the migration itself is at fault.
var ErrMigration = errors.New("the migration failed")

func (a *applier) exec(ctx context.Context, sql string) error {
	return a.conn.PgConn().Exec(ctx, sql).Close()
}

func (a *applier) note(s statement, format string, args ...any) {
	a.Notes = append(a.Notes, fmt.Sprintf("Line %d ", s.line)+fmt.Sprintf(format, args...))
}

// run runs a statement in a transaction, so that its locks can be seen before they are released.
func (a *applier) run(ctx context.Context, s statement) error {
	if s.aboutRoles() {
		a.note(s, "is skipped, since the copy has none of production's roles.")
		return nil
	} else if s.tree.GetTransactionStmt() != nil || s.tree.GetVariableSetStmt() != nil {
		return a.exec(ctx, s.sql)
	}
	begin, commit, undo := "SAVEPOINT pgrepro_statement", "RELEASE pgrepro_statement", "ROLLBACK TO pgrepro_statement"
	alone := a.conn.PgConn().TxStatus() == 'I'
	if alone {
		begin, commit, undo = "BEGIN", "COMMIT", "ROLLBACK"
	}
	if err := a.exec(ctx, begin); err != nil {
		return err
	}
	failure := a.exec(ctx, s.sql)
	if failure == nil {
		return cmp.Or(a.noteLocks(ctx, s, `SELECT relation::int8, mode FROM pg_catalog.pg_locks WHERE pid = pg_backend_pid() AND relation IS NOT NULL`), a.exec(ctx, commit))
	}
	if a.exec(ctx, undo) != nil {
		return failure
	}
	if code := sqlstate.Of(failure); alone && (code == inTransaction || code == endsTransaction) {
		return a.runAlone(ctx, s)
	}
	return failure
}

func (a *applier) runAlone(ctx context.Context, s statement) error {
	if relation, mode := s.target(); relation == "" {
		a.note(s, "runs outside a transaction, so its locks are not listed.")
	} else if err := a.noteLocks(ctx, s, `SELECT coalesce((SELECT indrelid FROM pg_catalog.pg_index WHERE indexrelid = r), r, 0)::int8, $2::text
		FROM CAST(to_regclass($1) AS oid) r`, relation, mode); err != nil {
		return err
	}
	return a.exec(ctx, s.sql)
}

// noteLocks takes a query for relations and modes.
func (a *applier) noteLocks(ctx context.Context, s statement, query string, args ...any) error {
	var id int64
	var mode string
	rows, _ := a.conn.Query(ctx, query, append([]any{pgx.QueryExecModeExec}, args...)...)
	_, err := pgx.ForEachRow(rows, []any{&id, &mode}, func() error {
		at, strength := slices.IndexFunc(a.tables, func(t storedTable) bool { return t.ID == id }), slices.Index(lockModes, mode)
		if at < 0 || strength < 0 {
			return nil
		}
		lock := Lock{Table: a.tables[at].Name, Mode: mode, Blocks: "neither reads nor writes", Line: s.line}
		if mode == "AccessExclusiveLock" {
			lock.Blocks = "reads and writes"
		} else if strength >= slices.Index(lockModes, "ShareLock") {
			lock.Blocks = "writes"
		}
		if held := slices.IndexFunc(a.Locks, func(l Lock) bool { return l.Table == lock.Table }); held < 0 {
			a.Locks = append(a.Locks, lock)
		} else if slices.Index(lockModes, a.Locks[held].Mode) < strength {
			a.Locks[held] = lock
		}
		return nil
	})
	return err
}
