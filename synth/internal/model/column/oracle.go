package column

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// Variable is how SQL fragments name the column. It has the column's type, typmod and collation.
const Variable = "pgrepro_value"

// domainVariable is how a domain's conditions name it.
const domainVariable = "value"

// Oracle builds domains, and asks the target server what SQL makes of their values.
// The user's types and functions must exist there. It is for one goroutine.
type Oracle struct {
	// Log takes warnings. It may be nil.
	Log *slog.Logger

	conn     *pgx.Conn
	snapshot *catalog.Snapshot
	// asking is held during a question, since a Function asks from any goroutine.
	asking    sync.Mutex
	prepared  bool
	functions map[functionKey]*Function
	// resultTypes caches the type of each statement's result, and typeNames the name of each type.
	resultTypes map[string]string
	typeNames   map[uint32]string
	answers     map[conditionOn][]uint8
	warned      map[string]bool
}

// NewOracle returns an oracle that asks over conn. On first use it sets the session's
// output styles to those of the catalog package. It leaves the time zone alone.
func NewOracle(conn *pgx.Conn, snapshot *catalog.Snapshot) *Oracle {
	return &Oracle{conn: conn, snapshot: snapshot, functions: map[functionKey]*Function{},
		resultTypes: map[string]string{}, typeNames: map[uint32]string{}, answers: map[conditionOn][]uint8{}, warned: map[string]bool{}}
}

// warn logs once for each topic, since a table may have thousands of partitions.
func (o *Oracle) warn(topic, message string, attributes ...any) {
	if o.Log != nil && !o.warned[topic+message] {
		o.warned[topic+message] = true
		o.Log.Warn(message, attributes...)
	}
}

// guarded runs a step whose failure must not abort the caller's transaction.
func (o *Oracle) guarded(ctx context.Context, step func(*pgconn.PgConn) error) error {
	o.asking.Lock()
	defer o.asking.Unlock()
	conn := o.conn.PgConn()
	if !o.prepared {
		const styles = `SET DateStyle = ISO; SET IntervalStyle = postgres; SET bytea_output = hex; SET extra_float_digits = 3`
		if err := conn.Exec(ctx, styles).Close(); err != nil {
			return err
		}
		o.prepared = true
	}
	if conn.TxStatus() != 'T' {
		return step(conn)
	}
	if err := conn.Exec(ctx, "SAVEPOINT pgrepro_oracle").Close(); err != nil {
		return err
	}
	err := step(conn)
	return errors.Join(err, conn.Exec(ctx, "ROLLBACK TO pgrepro_oracle; RELEASE pgrepro_oracle").Close())
}

// errNotPerValue is for an aggregate, or a function that returns a set.
var errNotPerValue = errors.New("the expression is an aggregate that is not modelled, or returns a set")

// refused reports whether an expression was turned down and the session can go on.
func (o *Oracle) refused(ctx context.Context, err error) bool {
	o.asking.Lock()
	defer o.asking.Unlock()
	return (sqlstate.Of(err) != "" || errors.Is(err, errNotPerValue)) && ctx.Err() == nil && !o.conn.IsClosed()
}

// binding returns a FROM item that gives each text of the source, as v, the column's type and names.
func (t *columnType) binding(source string) string {
	return fmt.Sprintf(`(SELECT %[1]s, %[1]s AS %[4]s FROM (SELECT %[2]s AS %[1]s FROM %[3]s OFFSET 0) typed) bound`, Variable, t.typed("v"), source, domainVariable)
}

func (t *columnType) statement(expression string) string {
	return "SELECT (" + expression + "\n) FROM " + t.binding("pg_catalog.unnest($1::pg_catalog.text[]) v")
}

// resultType returns the name of an expression's type, or the reason why it cannot be evaluated.
func (o *Oracle) resultType(ctx context.Context, t *columnType, expression string) (string, error) {
	return o.typeOfResult(ctx, t.statement(expression), 1)
}

// typeOfResult is resultType for a statement that takes that many arrays.
func (o *Oracle) typeOfResult(ctx context.Context, statement string, arrays int) (string, error) {
	if name, ok := o.resultTypes[statement]; ok {
		return name, nil
	}
	if err := sqltext.Check(statement); err != nil {
		return "", err
	}
	var oid uint32
	err := o.guarded(ctx, func(conn *pgconn.PgConn) error {
		// Running it on no values also finds the errors that planning raises.
		reader := conn.ExecParams(ctx, statement, slices.Repeat([][]byte{[]byte("{}")}, arrays), nil, nil, nil)
		if fields := reader.FieldDescriptions(); len(fields) > 0 {
			oid = fields[0].DataTypeOID
		}
		tag, err := reader.Close()
		if err == nil && tag.RowsAffected() > 0 {
			return errNotPerValue
		}
		return err
	})
	if err != nil {
		return "", err
	}
	name, ok := o.typeNames[oid]
	if !ok {
		if err := o.guarded(ctx, func(*pgconn.PgConn) error {
			return o.conn.QueryRow(ctx, "SELECT typname::text FROM pg_catalog.pg_type WHERE oid = $1", oid).Scan(&name)
		}); err != nil {
			return "", err
		}
		o.typeNames[oid] = name
	}
	o.resultTypes[statement] = name
	return name, nil
}

// batchBytes bounds the values sent in one statement.
const batchBytes = 2 << 20

// source appends the text of value i, or returns false for NULL.
type source func(dst []byte, i int) ([]byte, bool)

func textSource(texts []string) source {
	return func(dst []byte, i int) ([]byte, bool) { return append(dst, texts[i]...), true }
}

// answer takes the result for value i. It is nil for NULL, and valid only during the call.
type answer func(i int, result []byte)

// ask evaluates an expression on n values. A value that raises an error gets NULL.
func (o *Oracle) ask(ctx context.Context, t *columnType, expression string, n int, value source, take answer) error {
	if _, err := o.resultType(ctx, t, expression); err != nil {
		return err
	}
	var array, text []byte
	for from, to := 0, 0; from < n; from = to {
		array = append(array[:0], '{')
		for ; to < n && len(array) < batchBytes; to++ {
			var present bool
			if text, present = value(text[:0], to); present {
				array = append(textform.AppendQuoted(array, text), ',')
			} else {
				array = append(array, "NULL,"...)
			}
		}
		array[len(array)-1] = '}'
		count := 0
		err := o.guarded(ctx, func(conn *pgconn.PgConn) error {
			reader := conn.ExecParams(ctx, t.statement(expression), [][]byte{array}, nil, nil, nil)
			for ; reader.NextRow(); count++ {
				if from+count < to {
					take(from+count, reader.Values()[0])
				}
			}
			_, err := reader.Close()
			return err
		})
		if o.refused(ctx, err) {
			err = o.askEach(ctx, t, expression, string(array), func(i int, result []byte) { take(from+i, result) })
		} else if err == nil && count != to-from {
			err = errNotPerValue
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// askEach evaluates value by value inside the server. A DO block needs no privilege,
// but returns nothing, so the results come back through a setting.
func (o *Oracle) askEach(ctx context.Context, t *columnType, expression, array string, take answer) error {
	block := `#variable_conflict use_column
DECLARE pgrepro_text text; pgrepro_result text; pgrepro_results text[] := '{}';
BEGIN
  FOREACH pgrepro_text IN ARRAY ` + catalog.Literal(array) + `::text[] LOOP
    BEGIN
      SELECT CASE WHEN num_nulls(r) = 0 THEN format('%s', r) END INTO pgrepro_result
      FROM (SELECT (` + expression + "\n) AS r FROM " + t.binding("(SELECT pgrepro_text AS v OFFSET 0) one") + ` OFFSET 0) result;
    EXCEPTION WHEN OTHERS THEN pgrepro_result := NULL;
    END;
    pgrepro_results := array_append(pgrepro_results, pgrepro_result);
  END LOOP;
  PERFORM set_config('pgrepro.results', pgrepro_results::text, true);
END`
	return o.guarded(ctx, func(conn *pgconn.PgConn) error {
		results, err := conn.Exec(ctx, "DO "+catalog.Literal(block)+"; SELECT current_setting('pgrepro.results')").ReadAll()
		if err != nil {
			return err
		}
		var texts []*string
		if err := o.conn.TypeMap().Scan(pgtype.TextArrayOID, pgtype.TextFormatCode, results[1].Rows[0][0], &texts); err != nil {
			return err
		}
		for i, text := range texts {
			if text == nil {
				take(i, nil)
			} else {
				take(i, append([]byte{}, *text...))
			}
		}
		return nil
	})
}

// canonical returns the texts as the column's type prints them, without those that it rejects.
func (o *Oracle) canonical(ctx context.Context, t *columnType, texts []string) ([]string, error) {
	if len(texts) == 0 {
		return nil, nil
	}
	var printed []string
	valid := make([]string, 0, len(texts))
	for _, text := range texts {
		if !strings.Contains(text, "\x00") {
			valid = append(valid, strings.ToValidUTF8(text, "?"))
		}
	}
	results := make([]*string, len(valid))
	err := o.ask(ctx, t, Variable, len(valid), textSource(valid), func(i int, result []byte) {
		if results[i] = nil; result != nil {
			results[i] = new(string(result))
		}
	})
	for _, result := range results {
		if result != nil {
			printed = append(printed, *result)
		}
	}
	return printed, err
}

// textType binds the variable where an expression does not use it.
var textType = &columnType{sql: "pg_catalog.text"}

// scalar evaluates an expression with no variable. The result is nil for NULL.
func (o *Oracle) scalar(ctx context.Context, expression string) (result []byte, err error) {
	if _, err := o.resultType(ctx, textType, expression); err != nil {
		return nil, err
	}
	err = o.guarded(ctx, func(conn *pgconn.PgConn) error {
		read := conn.ExecParams(ctx, textType.statement(expression), [][]byte{[]byte("{NULL}")}, nil, nil, nil).Read()
		if len(read.Rows) > 0 {
			result = read.Rows[0][0]
		}
		return read.Err
	})
	return result, err
}
