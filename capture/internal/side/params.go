package side

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// Describe asks the server for the types of a statement's parameters, given
// those that the client declared. It neither plans nor runs the statement.
func (s *Session) Describe(ctx context.Context, parsed *statement.Statement, declared []uint32) ([]uint32, error) {
	declared, err := s.declaredTypes(ctx, parsed, declared)
	if err != nil {
		return nil, err
	}
	description, err := s.tx.Conn().PgConn().Prepare(ctx, "", Marker+parsed.SQL, declared)
	if err != nil {
		return nil, inStatement(err, Marker)
	}
	return description.ParamOIDs, nil
}

// Rewritten returns the server's tree of a statement, with every name resolved and its views and policies
// expanded. It neither plans nor runs the statement. The server writes the tree to its log too.
func (s *Session) Rewritten(ctx context.Context, parsed *statement.Statement, declared []uint32) (tree string, err error) {
	declared, err = s.declaredTypes(ctx, parsed, declared)
	if err != nil {
		return "", err
	}
	err = s.aside(ctx, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SET LOCAL client_min_messages = log; SET LOCAL debug_pretty_print = off;
			SET LOCAL debug_print_parse = off; SET LOCAL debug_print_rewritten = on`); err != nil {
			return err
		}
		s.conn.treeNotice = ""
		_, err := tx.Conn().PgConn().Prepare(ctx, "", Marker+parsed.SQL, declared)
		tree = s.conn.treeNotice // the rollback is printed too
		return err
	})
	if err == nil && !strings.HasPrefix(tree, "({QUERY") {
		err = errors.New("the server sent no tree")
	}
	return tree, err
}

// declaredTypes prefers the types that a PREPARE names.
func (s *Session) declaredTypes(ctx context.Context, parsed *statement.Statement, declared []uint32) (_ []uint32, err error) {
	if len(parsed.Types) > 0 {
		err = s.tx.QueryRow(ctx, `SELECT $1::pg_catalog.text[]::pg_catalog.regtype[]::pg_catalog.oid[]`, parsed.Types).Scan(&declared)
	}
	return declared, err
}

// Evaluate returns the value of an argument of EXECUTE, in the parameter's type.
func (s *Session) Evaluate(ctx context.Context, argument statement.Argument, typeSQL string) (workload.Param, error) {
	// format prints with the type's output function, which a cast to text does not always do.
	var text *string
	err := s.aside(ctx, func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, fmt.Sprintf(`SELECT CASE WHEN pg_catalog.num_nulls(v) OPERATOR(pg_catalog.=) 0 THEN pg_catalog.format('%%s', v) END
			FROM (SELECT (%s)::%s OFFSET 0) argument(v)`, argument.SQL, typeSQL)).Scan(&text)
	})
	if err != nil || text == nil {
		return workload.Param{Type: typeSQL, Null: true}, err
	}
	return workload.Param{Type: typeSQL, Value: *text}, nil
}

// aside runs work in a savepoint, which undoes its settings. Floats lose no digits there.
func (s *Session) aside(ctx context.Context, work func(pgx.Tx) error) error {
	savepoint, err := s.tx.Begin(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = savepoint.Rollback(ctx) }() // a failure shows in the next statement
	if _, err := savepoint.Exec(ctx, Marker+"SET LOCAL extra_float_digits = 3"); err != nil {
		return err
	}
	return work(marked{savepoint})
}

// TypeNames returns types' names as format_type prints them with an empty search_path.
func (s *Session) TypeNames(ctx context.Context, types []uint32) (printed []string, err error) {
	err = s.aside(ctx, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, canonical); err != nil {
			return err
		}
		// With -1, "character" and "bit" are spelt so that they do not mean a length of 1.
		return tx.QueryRow(ctx, `SELECT ARRAY(SELECT format_type(t, -1) FROM unnest($1::oid[]) WITH ORDINALITY u(t, n) ORDER BY n)`, types).Scan(&printed)
	})
	return printed, err
}

// maxColumns is below the limit on a result's columns.
const maxColumns = 1000

// baseTypesSQL replaces domains, whose checks would run, with the types that they are sent as.
const baseTypesSQL = `
WITH RECURSIVE base(n, id, depth) AS (
  SELECT n, id, 0 FROM unnest($1::oid[]) WITH ORDINALITY u(id, n)
  UNION ALL SELECT n, typbasetype, depth + 1 FROM base JOIN pg_type t ON t.oid = id WHERE typtype = 'd'
)
SELECT ARRAY(SELECT DISTINCT ON (n) id FROM base ORDER BY n, depth DESC)`

// Print turns binary values into their text forms. Values and results are in the client's encoding.
func (s *Session) Print(ctx context.Context, types []uint32, values [][]byte, encoding string) (texts [][]byte, err error) {
	if err := s.aside(ctx, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, canonical); err != nil {
			return err
		}
		return tx.QueryRow(ctx, baseTypesSQL, types).Scan(&types)
	}); err != nil {
		return nil, err
	}
	err = s.aside(ctx, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, "SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = postgres; SET LOCAL client_encoding = "+catalog.Literal(encoding)); err != nil {
			return err
		}
		for len(values) > 0 {
			n := min(len(values), maxColumns)
			sql := []byte(Marker + "SELECT $1")
			for i := 2; i <= n; i++ {
				sql = fmt.Appendf(sql, ", $%d", i)
			}
			result := tx.Conn().PgConn().ExecParams(ctx, string(sql), values[:n], types[:n], []int16{pgx.BinaryFormatCode}, nil).Read()
			if result.Err != nil {
				return result.Err
			}
			texts, values, types = append(texts, result.Rows[0]...), values[n:], types[n:]
		}
		return nil
	})
	return texts, err
}
