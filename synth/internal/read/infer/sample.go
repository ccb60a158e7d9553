package infer

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// The sizes of a sample. A rare outcome needs a larger one.
const (
	baseRows = 2000
	mostRows = 100_000
)

func rowsFor(share float64, most int) int {
	const hits = 20
	return int(max(baseRows, min(float64(most), hits/max(min(share, 1-share), 1e-9))))
}

// sample is rows whose columns are drawn independently from the statistics. The server evaluates
// expressions over it. Whatever cannot be drawn makes the server refuse the expression.
type sample struct {
	*chooser
	query  *query
	rows   int
	random *rand.Rand
	// trial is the parameter that becomes the column "trial", or 0.
	trial int

	arrays []any // each of rows texts
	byKey  map[string]*pg.Node
	about  string // the columns drawn
}

func (c *chooser) newSample(q *query, rows int) *sample {
	return &sample{chooser: c, query: q, rows: rows, random: rand.New(rand.NewPCG(1, 1)), byKey: map[string]*pg.Node{}}
}

// bind returns an operator's expression as SQL over the sample.
func (s *sample) bind(ctx context.Context, tree *pg.Node, node *plan.Node) string {
	if tree == nil {
		return ""
	}
	sql, _ := sqltext.DeparseExpression(s.bound(ctx, tree, node, 0)) // the server refuses ""
	return sql
}

func (s *sample) bound(ctx context.Context, tree *pg.Node, at *plan.Node, depth int) *pg.Node {
	const maxSubplans = 8
	return sqltext.Replaced(tree, func(node *pg.Node) *pg.Node {
		if output, subplan := s.query.subplan(node); output != nil && depth < maxSubplans {
			return s.bound(ctx, output.Tree, subplan, depth+1)
		}
		if name := sqltext.LastName(node.GetFuncCall().GetFuncname()); slices.Contains(aggregates, name) {
			return s.add(s.drawAggregate(ctx, name, node.GetFuncCall(), at), "numeric")
		}
		if ref, ok := literals.Column(node); ok && node.GetColumnRef() != nil {
			return s.addColumn(ref, at)
		}
		if constant := literals.ConstantOf(node); constant != nil && node.GetTypeCast() == nil {
			return s.value(constant)
		}
		return literals.Clock(node, s.query.CapturedAt)
	})
}

func (s *sample) value(constant *literals.Constant) *pg.Node {
	params := s.query.paramsOf(constant)
	if len(params) == 0 {
		return nil
	}
	value := pg.MakeAConstStrNode(literals.Fill(constant.Text, s.query.params), 0)
	if params[0] == s.trial {
		value = pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode("trial")}, 0)
	}
	if constant.Param == 0 {
		return value
	}
	return sqltext.Cast(value, sqltext.ParseType(s.query.params[constant.Param-1].Type))
}

func (s *sample) add(values []*string, typeSQL string) *pg.Node {
	s.arrays = append(s.arrays, values)
	name := pg.MakeStrNode("c" + strconv.Itoa(len(s.arrays)))
	return sqltext.Cast(pg.MakeColumnRefNode([]*pg.Node{name}, 0), sqltext.ParseType(typeSQL))
}

func (s *sample) addColumn(ref literals.Ref, at *plan.Node) *pg.Node {
	col, ok := s.columnOf(s.query.plan.Resolve(ref, at), ref.Name)
	if !ok {
		return nil
	}
	key := ref.Alias + "." + col.key()
	if s.byKey[key] == nil {
		s.byKey[key], s.about = s.add(s.draw(col), col.TypeSQL), s.about+col.key()
	}
	return s.byKey[key]
}

// draw takes evenly spaced quantiles of a column, in random order.
func (s *sample) draw(col column) []*string {
	values, common := make([]*string, s.rows), col.common()
	histogram, rest := col.histogram()
	next, passed := 0, 0.0
	for i, row := range s.random.Perm(s.rows) {
		at := (float64(i) + 0.5) / float64(s.rows)
		for ; next < len(common) && at >= passed+common[next].share; next++ {
			passed += common[next].share
		}
		if next < len(common) {
			values[row] = &common[next].value
		} else if at < passed+rest {
			values[row] = new(histogram.Quantile((at - passed) / rest))
		}
	}
	return values
}

var aggregates = []string{"count", "sum", "avg", "min", "max"}

// drawAggregate aggregates made-up groups that are on average as large as the plan's.
func (s *sample) drawAggregate(ctx context.Context, name string, call *pg.FuncCall, at *plan.Node) []*string {
	const mostDraws = 64 // a larger group is scaled up from that many
	inputs := []float64{1}
	if name != "count" && len(call.GetArgs()) == 1 {
		inner := s.newSample(s.query, baseRows)
		inputs = nil
		for _, text := range inner.sorted(ctx, inner.bind(ctx, call.GetArgs()[0], at), "float8") {
			number, _ := strconv.ParseFloat(text, 64) // the server printed it
			inputs = append(inputs, number)
		}
	}
	var mean float64
	for _, input := range inputs {
		mean += input / float64(len(inputs))
	}
	values, drawSize := make([]*string, s.rows), s.groupSizes(at)
	for row := range values {
		size := drawSize()
		if len(inputs) == 0 || size == 0 && name != "count" {
			continue
		}
		draws, sum, low, high := min(size, mostDraws), 0.0, math.Inf(1), math.Inf(-1)
		for range int(draws) {
			x := inputs[s.random.IntN(len(inputs))]
			sum, low, high = sum+x, min(low, x), max(high, x)
		}
		sum = size*mean + (sum-draws*mean)*math.Sqrt(size/max(draws, 1))
		result := sum
		switch name {
		case "count":
			result = size
		case "avg":
			result = sum / size
		case "min":
			result = low
		case "max":
			result = high
		}
		values[row] = new(strconv.FormatFloat(result, 'g', 12, 64))
	}
	return values
}

// groupSizes returns what draws the size of a group, for the Aggregate at or below an operator.
func (s *sample) groupSizes(at *plan.Node) func() float64 {
	var aggregate *plan.Node
	at.Walk(func(node *plan.Node) {
		if aggregate == nil && node.Type == "Aggregate" {
			aggregate = node
		}
	})
	aggregate = cmp.Or(aggregate, at)
	input := inputOf(aggregate)
	for slices.Contains([]string{"Gather", "Gather Merge", "Sort"}, input.Type) || input.PartialMode == "Partial" {
		if inputOf(input) == input {
			break
		}
		input = inputOf(input)
	}
	mean := input.EstimatedRows / max(aggregate.EstimatedRows, 1)
	if aggregate.Loops > 0 {
		mean = totalRows(input) / max((aggregate.Rows.Mean+aggregate.RemovedByFilter)*aggregate.Loops, 1)
	}
	const poissonLimit = 30
	switch {
	case len(aggregate.GroupKey) > 0: // a group is never empty
		return func() float64 { return 1 + math.Floor(s.random.Float64()*max(2*mean-1, 0)) }
	case aggregate.Loops <= 1 || mean > poissonLimit:
		return func() float64 { return math.Round(mean) }
	}
	return func() (size float64) {
		for elapsed := s.random.ExpFloat64(); elapsed < mean; elapsed += s.random.ExpFloat64() {
			size++
		}
		return size
	}
}

func inputOf(node *plan.Node) *plan.Node {
	if i := slices.IndexFunc(node.Children, func(child *plan.Node) bool { return child.SubplanName == "" }); i >= 0 {
		return node.Children[i]
	}
	return node
}

// from returns the FROM clause that holds the sample, as the first parameters of a statement.
func (s *sample) from() string {
	if len(s.arrays) == 0 {
		return "FROM (SELECT) sample"
	}
	var arrays, names []string
	for i := range s.arrays {
		arrays, names = append(arrays, fmt.Sprintf("$%d::text[]", i+1)), append(names, fmt.Sprint("c", i+1))
	}
	return fmt.Sprintf("FROM unnest(%s) sample(%s)", strings.Join(arrays, ", "), strings.Join(names, ", "))
}

// sorted returns an expression's values in order, without nulls, as a type if one is given. It returns none if the server refuses.
func (s *sample) sorted(ctx context.Context, expression, typeSQL string) []string {
	value := "x"
	if typeSQL != "" {
		value += "::" + typeSQL
	}
	rows, _ := s.conn.Query(ctx, fmt.Sprintf("SELECT format('%%s', %s) FROM (SELECT (%s) AS x %s) s WHERE x IS NOT NULL ORDER BY x",
		value, expression, s.from()), append([]any{pgx.QueryExecModeDescribeExec}, s.arrays...)...)
	values, _ := pgx.CollectRows(rows, pgx.RowTo[string])
	return values
}

// share returns the share of rows that pass a condition, with the given value, if any, on trial.
func (s *sample) share(ctx context.Context, condition string, trial ...string) (share float64, ok bool) {
	from, arguments := s.from(), append([]any{pgx.QueryExecModeDescribeExec}, s.arrays...)
	for _, value := range trial {
		from, arguments = fmt.Sprintf("%s, (SELECT $%d::text AS trial) t", from, len(arguments)), append(arguments, value)
	}
	err := s.conn.QueryRow(ctx, fmt.Sprintf("SELECT avg(((%s) IS TRUE)::int)::float8 %s", condition, from), arguments...).Scan(&share)
	return share, err == nil
}
