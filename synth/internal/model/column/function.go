package column

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// Argument is how SQL over several columns names the i-th, counted from 0.
func Argument(i int) string { return "pgrepro_" + strconv.Itoa(i) + "_" }

// The most combinations of values on which an expression is evaluated all at once.
const (
	maxTabulated     = 1_000_000
	maxTabulatedTest = 20_000_000 // an operator between two columns that are not text, which is quick and answers in a byte
)

// Function is SQL over several columns. The server evaluates it, so it may be anything.
// It is safe for concurrent use.
type Function struct {
	oracle  *Oracle
	domains []*Domain
	sql     string
	read    func([]byte) float64
	// values or truths, if set, holds the result for every combination of codes.
	values []float64
	truths []uint8
}

type functionKey struct{ domains, sql string }

// Function prepares an expression over Argument(0), Argument(1) and so on. rows is how many will be tested.
func (o *Oracle) Function(ctx context.Context, domains []*Domain, sql string, rows int) (*Function, error) {
	key, combinations, text := functionKey{sql: sql}, 1.0, false
	for _, d := range domains {
		_, isText := d.family.(*textual)
		key.domains, combinations, text = key.domains+fmt.Sprintf("%p ", d), combinations*float64(d.Len()), text || isText
	}
	if f := o.functions[key]; f != nil {
		return f, nil
	}
	f := &Function{oracle: o, domains: domains, sql: sql}
	typeName, err := o.typeOfResult(ctx, f.tupleSQL(), len(domains))
	if err != nil {
		return nil, fmt.Errorf("evaluate %.200s: %w", sql, err)
	}
	f.read = numberReader(typeName)
	if err := f.probe(ctx); err != nil {
		return nil, fmt.Errorf("evaluate %.200s: %w", sql, err)
	}
	test := typeName == "bool"
	if combinations <= min(maxTabulated, 20*float64(rows)) || test && !text && len(domains) == 2 && combinations <= min(maxTabulatedTest, float64(rows)) {
		// Some combination that no row has may raise an error. Those that rows have are then asked for in turn.
		if err := f.tabulate(ctx, int(combinations), test); o.refused(ctx, err) {
			f.values, f.truths = nil, nil
		} else if err != nil {
			return nil, err
		}
	}
	o.functions[key] = f
	return f, nil
}

// probe fails if the server refuses every one of some tuples, as it does a redacted time zone. Each would take a question of its own.
func (f *Function) probe(ctx context.Context) (err error) {
	const probes = 32
	used := make([]*usedCodes, len(f.domains))
	for i, d := range f.domains {
		if used[i] = newUsedCodes(d); used[i].size == 0 {
			return nil
		}
	}
	random, tuple := rand.New(rand.NewPCG(1, 2)), make([]uint32, len(used))
	for range probes {
		for i, codes := range used {
			tuple[i] = codes.code(random.Int64N(codes.size))
		}
		if _, err = f.askAll(ctx, tuple); !f.oracle.refused(ctx, err) {
			break
		}
	}
	return err
}

func (t *columnType) typed(value string) string {
	if value += "::" + t.sql; t.collation.Name != "" {
		value += " COLLATE " + t.collation.SQL()
	}
	return value
}

func (f *Function) tupleSQL() string {
	var arrays, names, values []string
	for i, d := range f.domains {
		arrays, names = append(arrays, fmt.Sprintf("pg_catalog.unnest($%d::pg_catalog.text[])", i+1)), append(names, fmt.Sprint("v", i))
		values = append(values, d.typ.typed(names[i])+" AS "+Argument(i))
	}
	return fmt.Sprintf("SELECT (%s\n) FROM (SELECT %s FROM ROWS FROM (%s) given(%s) OFFSET 0) bound",
		f.sql, strings.Join(values, ", "), strings.Join(arrays, ", "), strings.Join(names, ", "))
}

// array prints the values of n codes.
func (d *Domain) array(n int, code func(int) uint32) []byte {
	array, text := []byte{'{'}, []byte(nil)
	for i := range n {
		if i > 0 {
			array = append(array, ',')
		}
		if code(i) == 0 {
			array = append(array, "NULL"...)
		} else {
			text = d.AppendText(text[:0], code(i))
			array = textform.AppendQuoted(array, text)
		}
	}
	return append(array, '}')
}

func (f *Function) tabulate(ctx context.Context, combinations int, test bool) error {
	var lists, names []string
	var arrays [][]byte
	place, wanted := "0", "IS NOT NULL"
	for i, d := range f.domains {
		lists = append(lists, fmt.Sprintf("list%d AS MATERIALIZED (SELECT n - 1 AS n%[1]d, %s AS %s FROM pg_catalog.unnest($%d::pg_catalog.text[]) WITH ORDINALITY given(v, n))",
			i, d.typ.typed("v"), Argument(i), i+1))
		names, place = append(names, fmt.Sprint("list", i)), fmt.Sprintf("(%s) * %d + n%d", place, d.Len(), i)
		arrays = append(arrays, d.array(d.Len(), func(code int) uint32 { return uint32(code) }))
	}
	if test {
		f.truths, wanted = make([]uint8, combinations), "IS NOT FALSE"
	} else {
		f.values = make([]float64, combinations)
		for i := range f.values {
			f.values[i] = math.NaN()
		}
	}
	sql := fmt.Sprintf("WITH %s SELECT %s, (%s\n) FROM %s WHERE (%[3]s\n) %[5]s", strings.Join(lists, ", "), place, f.sql, strings.Join(names, ", "), wanted)
	return f.oracle.guarded(ctx, func(conn *pgconn.PgConn) error {
		reader := conn.ExecParams(ctx, sql, arrays, nil, nil, nil)
		for reader.NextRow() {
			at, _ := strconv.Atoi(string(reader.Values()[0]))
			switch result := reader.Values()[1]; {
			case !test:
				f.values[at] = f.read(result)
			case result == nil:
				f.truths[at] = unknownTruth
			default:
				f.truths[at] = 1
			}
		}
		_, err := reader.Close()
		return err
	})
}

const unknownTruth = 2

// Known returns the result for some codes, if that takes no question to the server.
func (f *Function) Known(codes []uint32) (value float64, known bool) {
	if f.values == nil && f.truths == nil {
		return 0, false
	}
	at := 0
	for i, d := range f.domains {
		at = at*d.Len() + int(codes[i])
	}
	switch {
	case f.values != nil:
		return f.values[at], true
	case f.truths[at] == unknownTruth:
		return math.NaN(), true
	}
	return float64(f.truths[at]), true
}

func (f *Function) askAll(ctx context.Context, tuples []uint32) (results []float64, err error) {
	width := len(f.domains)
	count := len(tuples) / width
	arrays := make([][]byte, width)
	for i, d := range f.domains {
		arrays[i] = d.array(count, func(n int) uint32 { return tuples[n*width+i] })
	}
	err = f.oracle.guarded(ctx, func(conn *pgconn.PgConn) error {
		reader := conn.ExecParams(ctx, f.tupleSQL(), arrays, nil, nil, nil)
		for reader.NextRow() {
			if results = append(results, math.NaN()); reader.Values()[0] != nil {
				results[len(results)-1] = f.read(reader.Values()[0])
			}
		}
		_, err := reader.Close()
		return err
	})
	if err == nil && len(results) != count {
		return nil, errNotPerValue
	}
	return results, err
}

// Ask evaluates tuples of codes, which lie one after the other. One that raises an error gets NULL.
func (f *Function) Ask(ctx context.Context, tuples []uint32) ([]float64, error) {
	width := len(f.domains)
	count := len(tuples) / width
	results, err := f.askAll(ctx, tuples)
	switch {
	case !f.oracle.refused(ctx, err):
		return results, err
	case count == 1:
		return []float64{math.NaN()}, nil
	}
	if results, err = f.Ask(ctx, tuples[:count/2*width]); err != nil {
		return nil, err
	}
	rest, err := f.Ask(ctx, tuples[count/2*width:])
	return append(results, rest...), err
}
