package load

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/write/schema"
)

// maxRefused bounds the rows of a table that are sifted out one by one.
const maxRefused = 5000

// refusesRow reports whether an error is about a row's values: bad data, a broken
// constraint, a value too large for an index, or an exception in a function.
func refusesRow(err error) bool {
	code := sqlstate.Of(err)
	return code != "" && slices.Contains([]string{"22", "23", "54", "P0"}, code[:2])
}

// breaksKey reports whether rows conflict in a unique index or an exclusion constraint.
func breaksKey(err error) bool {
	return sqlstate.Of(err) == sqlstate.UniqueViolation || sqlstate.Of(err) == sqlstate.ExclusionViolation
}

func breaksCheck(err error) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && refusal.Code == sqlstate.CheckViolation && refusal.TableName != "" && refusal.ConstraintName != ""
}

func (j *job) admin(ctx context.Context, format string, args ...any) error {
	_, err := j.DB.Admin.Exec(ctx, fmt.Sprintf(format, args...))
	return err
}

// referencedKeys returns the columns of each foreign key that refers to the table or to one it is a partition of.
func (j *job) referencedKeys() [][]string {
	family := []catalog.Name{j.table.Name}
	for table := j.table; table != nil && table.PartitionBound != "" && len(table.Parents) > 0 && !slices.Contains(family, table.Parents[0]); {
		family = append(family, table.Parents[0])
		table = j.Record.Catalog.Table(table.Parents[0])
	}
	var keys [][]string
	for _, table := range j.Record.Catalog.Tables {
		for _, constraint := range table.Constraints {
			if constraint.Kind == catalog.ForeignKey && slices.Contains(family, constraint.References) {
				keys = append(keys, constraint.ReferencedColumns)
			}
		}
	}
	return keys
}

// suspendChecks hides the table's CHECKs until schema.Resume.
func (j *job) suspendChecks(ctx context.Context) error {
	return j.admin(ctx, "UPDATE pg_class SET relchecks = 0 WHERE oid = %s", copydb.Regclass(j.table.Name))
}

// enforceChecks deletes the rows that break a CHECK. If a foreign key may need them, it marks the CHECK NOT VALID instead.
func (j *job) enforceChecks(ctx context.Context) error {
	needed := len(j.referencedKeys()) > 0
	for _, check := range j.table.Constraints {
		if check.Kind != catalog.Check || check.NotValid {
			continue
		}
		verb := "DELETE"
		if needed {
			verb = "SELECT"
		}
		tag, err := j.DB.Owner.Exec(ctx, verb+" FROM ONLY "+j.table.Name.SQL()+" WHERE NOT ("+j.Record.Rewriter().Rewrite(check.Expression)+")")
		switch {
		case err != nil && !refusesRow(err):
			return err
		case err == nil && tag.RowsAffected() == 0:
		case err == nil && !needed:
			j.dropped += tag.RowsAffected()
			j.DB.Warn("%d made-up rows of %s broke the constraint %s and were dropped", tag.RowsAffected(), j.table.Name, check.Name)
		default:
			j.DB.Warn("made-up rows of %s break the constraint %s, which is marked NOT VALID", j.table.Name, check.Name)
			err := j.admin(ctx, "UPDATE pg_constraint SET convalidated = false WHERE conrelid = %s AND conname = %s",
				copydb.Regclass(j.table.Name), catalog.Literal(check.Name))
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// sift finds by bisection the rows that the table cannot hold at all, such as a null in
// a NOT NULL column or a row outside a partition's bounds, and leaves them out.
func (j *job) sift(ctx context.Context, cause error) error {
	if err := j.suspendChecks(ctx); err != nil {
		return err
	}
	var refused []int64
	var search func(Span) error
	search = func(span Span) error {
		err := j.probe(ctx, span)
		switch middle := (span.From + span.To) / 2; {
		case !refusesRow(err):
			return err
		case len(refused) == maxRefused:
			return fmt.Errorf("the server refuses more than %d made-up rows, the first with: %s", maxRefused, cause.Error())
		case middle == span.From:
			refused = append(refused, span.From)
			return nil
		default:
			if err := search(Span{span.From, middle}); err != nil {
				return err
			}
			return search(Span{middle, span.To})
		}
	}
	const batch = 2048
	for from := int64(0); from < j.rows.Len(); from += batch {
		if err := search(Span{from, min(from+batch, j.rows.Len())}); err != nil {
			return err
		}
	}
	j.rows = without{j.rows, refused}
	j.DB.Warn("the server refused %d made-up rows of %s, which were dropped: %v", len(refused), j.table.Name, cause)
	if len(j.referencedKeys()) == 0 {
		return nil
	}
	j.DB.Warn("the foreign keys that refer to %s may have lost rows, and are marked NOT VALID", j.table.Name)
	return j.admin(ctx, `UPDATE pg_constraint SET convalidated = false
		WHERE confrelid = %[1]s OR confrelid IN (SELECT pg_partition_ancestors(%[1]s))`, copydb.Regclass(j.table.Name))
}

func (j *job) probe(ctx context.Context, span Span) error {
	tx, err := j.DB.Owner.Begin(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback(ctx) }()
	return copySpan(ctx, tx, j.rows, span, "", func(int64) {})
}

// without is a table less some of its rows.
type without struct {
	dataset.Table
	skipped []int64 // ascending
}

func (w without) Len() int64 { return w.Table.Len() - int64(len(w.skipped)) }

func (w without) Append(dst []byte, from, to int64) (_ []byte, err error) {
	for from < to && err == nil {
		// Skipped row i would have had the number skipped[i] - i.
		passed := sort.Search(len(w.skipped), func(i int) bool { return w.skipped[i]-int64(i) > from })
		end := to
		if passed < len(w.skipped) {
			end = min(to, w.skipped[passed]-int64(passed))
		}
		dst, err = w.Table.Append(dst, from+int64(passed), end+int64(passed))
		from = end
	}
	return dst, err
}

// buildDespiteConflicts builds a unique or exclusion index without its check, then deletes
// the later row of each conflict unless a foreign key may need it. The index keeps its
// flags either way, because the planner reads them.
func (j *job) buildDespiteConflicts(ctx context.Context, index *catalog.Index) (err error) {
	name := plannerinputs.IndexName(j.table, index)
	var operators []string
	for _, constraint := range j.table.Constraints {
		if constraint.Kind == catalog.Exclusion && constraint.Index == index.Name {
			operators = constraint.Operators
		}
	}
	var unique, exclusion bool
	if err := j.DB.Admin.QueryRow(ctx, "SELECT indisunique, indisexclusion FROM pg_index WHERE indexrelid = "+copydb.Regclass(name)).Scan(&unique, &exclusion); err != nil {
		return err
	}
	setFlags := func(ctx context.Context, unique, exclusion bool) error {
		return j.admin(ctx, "UPDATE pg_index SET indisunique = %t, indisexclusion = %t WHERE indexrelid = %s", unique, exclusion, copydb.Regclass(name))
	}
	defer func() { err = errors.Join(err, setFlags(context.WithoutCancel(ctx), unique, exclusion)) }()
	if err := setFlags(ctx, false, false); err != nil {
		return err
	}
	if _, err := plannerinputs.FitIndex(ctx, j.DB, j.table, index, j.layout); err != nil {
		return err
	}
	if j.conflictsAreNeeded(index, exclusion) || exclusion && len(operators) != len(index.Keys) {
		j.DB.Warn("made-up rows conflict in %s and foreign keys may need them, so they stay; a query that relies on that key may return other rows", name)
		return nil
	}
	tag, err := j.DB.Owner.Exec(ctx, deleteConflictsSQL(j.table, index, operators, catalog.QuoteAll(schema.Schemas(j.Record.Catalog))))
	if err != nil {
		return err
	}
	j.dropped += tag.RowsAffected()
	j.DB.Warn("%d made-up rows of %s conflicted in %s and were dropped", tag.RowsAffected(), j.table.Name, index.Name)
	return nil
}

// conflictsAreNeeded reports whether deleting a row could orphan another. It cannot if its twin has the same referenced key.
func (j *job) conflictsAreNeeded(index *catalog.Index, exclusion bool) bool {
	for _, key := range j.referencedKeys() {
		for _, column := range key {
			if exclusion || !slices.ContainsFunc(index.Keys, func(k catalog.IndexKey) bool { return k.Column == column }) {
				return true
			}
		}
	}
	return false
}

// deleteConflictsSQL takes the exclusion's operators, or none for a unique index. They are
// named without their schemas, and = on an extension's type must be that extension's.
func deleteConflictsSQL(table *catalog.Table, index *catalog.Index, operators []string, path string) string {
	var keys, names, conflict []string
	where := "true"
	if index.Predicate != "" {
		where = "(" + index.Predicate + ")"
	}
	for i, key := range index.Keys {
		value := "(" + key.Expression + ")"
		if key.Column != "" {
			value = catalog.Quote(key.Column)
		}
		keys, names = append(keys, value), append(names, fmt.Sprintf("k%d", i))
		if !index.NullsEqual {
			where += " AND num_nulls(" + value + ") = 0"
		}
		if operators != nil {
			conflict = append(conflict, fmt.Sprintf("a.k%d %s b.k%d", i, operators[i], i))
		}
	}
	rows := fmt.Sprintf("SELECT ctid, %s FROM ONLY %s WHERE %s", strings.Join(keys, ", "), table.Name.SQL(), where)
	later := "SELECT id FROM (SELECT id, row_number() OVER (PARTITION BY " + strings.Join(names, ", ") + " ORDER BY id) FROM k) r WHERE row_number > 1"
	if operators != nil {
		later = "SELECT id FROM k a WHERE EXISTS (SELECT FROM k b WHERE b.id < a.id AND " + strings.Join(conflict, " AND ") + ")"
	}
	return fmt.Sprintf("SELECT set_config('search_path', %s, true); WITH k(id, %s) AS NOT MATERIALIZED (%s) DELETE FROM ONLY %s WHERE ctid = ANY (ARRAY(%s))",
		catalog.Literal(path), strings.Join(names, ", "), rows, table.Name.SQL(), later)
}
