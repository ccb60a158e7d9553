package analyse

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

const (
	// maxSpelledOut bounds the lists that are turned into one comparison or one branch per element.
	maxSpelledOut = 200
	// maxElements does so for an array column, where each position takes memory for every value.
	maxElements = 12
	// spareElements allows for the elements that are added to keep made-up arrays apart.
	spareElements = 2
)

// describeList models a function or a VALUES list: as constants where the plan or the statement shows
// them, as the elements of an array column, and else as a number of rows with unknown contents.
func (a *analyser) describeList(n *plan.Node, in branch) ([]branch, error) {
	var out []branch
	for _, row := range a.listedRows(n) {
		out = append(out, in.bind(a.listNames(n, row...)))
	}
	if array := a.unnested(n); out == nil && array.GetColumnRef() != nil {
		elements, err := a.columnElements(array, in)
		if err != nil {
			return nil, err
		}
		for i, element := range elements {
			out = append(out, in.where(view.NotNull(element)).bind(a.listNames(n, element, view.Num(float64(i+1)))))
		}
	}
	for i := range out {
		out[i].share /= float64(len(out))
		out[i].ids = append(slices.Clip(in.ids), view.Num(float64(i)))
	}
	if out != nil {
		return out, nil
	}
	unknown := fmt.Errorf("the rows of %s are not in the plan", n.Alias)
	rows, err := a.rowsReturned(n, in)
	if err != nil || rows == nil && n.Loops > 1 {
		return nil, cmp.Or(err, unknown)
	}
	b := in.times(cmp.Or(rows, view.Num(math.Round(n.Rows.Mean+n.RemovedByFilter))))
	return []branch{b.bind(binding{alias: n.Alias, resolve: func(string) (*view.Expr, error) { return nil, unknown }})}, nil
}

// setFunctions holds the functions whose rows are modelled in a select list.
var setFunctions = []string{"unnest", "generate_series", "jsonb_array_elements", "jsonb_array_elements_text", "json_array_elements",
	"json_array_elements_text", "jsonb_object_keys", "json_object_keys", "regexp_split_to_table", "string_to_table", "generate_subscripts"}

func (a *analyser) returnsSet(text string) bool {
	tree, err := a.parse(text)
	return err == nil && slices.Contains(setFunctions, functionName(tree)) && !strings.HasPrefix(text, "(")
}

// describeProjectSet models a function in a select list as if it stood in FROM.
func (a *analyser) describeProjectSet(n *plan.Node, in branch) ([]branch, error) {
	calls, input := slices.DeleteFunc(slices.Clone(n.Output), func(text string) bool { return !a.returnsSet(text) }), inputs(n)[0]
	if calls = slices.Compact(calls); len(calls) != 1 || input.Rows.Mean == 0 {
		return nil, errors.New("the rows of the functions in its select list are not modelled")
	}
	scan := &plan.Node{Type: "Function Scan", Alias: "the select list", FunctionCall: calls[0], Output: []string{unionColumn}, Loops: input.Rows.Mean}
	scan.Rows.Mean = math.Round(n.Rows.Mean / input.Rows.Mean)
	rows, err := a.describe(input, in)
	if err != nil {
		return nil, err
	}
	return expand(rows, func(row branch) ([]branch, error) {
		out, err := a.describeList(scan, row)
		for i, b := range out {
			out[i] = b.bindText(calls[0], func() (*view.Expr, error) { return b.names.resolve(unionColumn) })
		}
		return out, err
	})
}

// withSetsAsColumns returns an operator's outputs, with each function that makes rows printed as the operators above print it.
func (a *analyser) withSetsAsColumns(n *plan.Node) []string {
	if n.Type != "ProjectSet" {
		return n.Output
	}
	outputs := slices.Clone(n.Output)
	for i, text := range outputs {
		if a.returnsSet(text) {
			outputs[i] = "(" + text + ")"
		}
	}
	return outputs
}

// rowsReturned returns how many rows a function gives for the columns that it is called with, or nil if that is not known.
func (a *analyser) rowsReturned(n *plan.Node, in branch) (*view.Expr, error) {
	call, err := a.parse(n.FunctionCall)
	if err != nil || call.GetFuncCall() == nil {
		return nil, nil
	}
	args := call.GetFuncCall().GetArgs()
	values, err := a.lowerAll(args, in)
	switch {
	case errors.Is(err, errUnknownName):
		return nil, err
	case err != nil || len((&view.Block{Outputs: values}).Free()) == 0:
		return nil, nil
	case functionName(call) == "generate_series" && len(args) > 1:
		step := append(values, view.Num(1))[2]
		steps := view.Apply(view.Floor, view.Apply(view.Divide, view.Apply(view.Subtract, values[1], values[0]), step))
		return view.Apply(view.Greatest, view.Apply(view.Add, steps, view.Num(1)), view.Num(0)), nil
	}
	leaf, err := a.fold(call, in, nil)
	if err != nil || leaf == nil {
		return nil, err
	}
	leaf.SQL = "(SELECT count(*) FROM " + leaf.SQL + ")"
	return a.throughLookup(leaf), nil
}

// listNames binds a list's columns to the values of one row.
func (a *analyser) listNames(n *plan.Node, row ...*view.Expr) binding {
	return binding{alias: n.Alias, resolve: func(name string) (*view.Expr, error) {
		at := slices.IndexFunc(n.Output, func(text string) bool { return a.outputName(text) == name })
		if at < 0 || at >= len(row) {
			return nil, errUnknownName
		}
		return row[at], nil
	}}
}

// unnested returns the array whose elements a scan returns, or nil.
func (a *analyser) unnested(n *plan.Node) *pg.Node {
	call, err := a.parse(n.FunctionCall)
	if err != nil || functionName(call) != "unnest" || len(call.GetFuncCall().GetArgs()) != 1 {
		return nil
	}
	return call.GetFuncCall().GetArgs()[0]
}

// columnElements returns each position that an array column's values reach, by its statistics.
func (a *analyser) columnElements(tree *pg.Node, b branch) ([]*view.Expr, error) {
	array, err := a.lower(tree, b)
	if err != nil {
		return nil, err
	}
	if !array.Plain() {
		return nil, errors.New("the elements of a long list or of a computed array are not modelled")
	}
	longest := longestArray(array.Source.Table.Column(array.Column).Stats)
	if longest == 0 || longest > maxElements {
		return nil, fmt.Errorf("the elements of %s are not modelled, since it may have more than %d", array.Column, maxElements)
	}
	elements := make([]*view.Expr, longest+spareElements)
	for i := range elements {
		elements[i] = &view.Expr{Op: view.Leaf, Source: array.Source, Column: array.Column, SQL: fmt.Sprintf("(%s)[%d]", column.Variable, i+1)}
	}
	return elements, nil
}

func longestArray(stats *catalog.Stats) (longest int) {
	for _, text := range slices.Concat(stats.Slot(catalog.CommonValues).Values, stats.Slot(catalog.Histogram).Values) {
		elements, _ := textform.SplitArray(text)
		longest = max(longest, len(elements))
	}
	return longest
}

// arrayElements returns the elements of ARRAY[...] or of an array constant, if there are few.
func arrayElements(tree *pg.Node) []*pg.Node {
	if elements := tree.GetAArrayExpr().GetElements(); len(elements) > 0 && len(elements) <= maxSpelledOut {
		return elements
	}
	cast := tree.GetTypeCast()
	if cast == nil {
		return nil
	}
	if cast.GetArg().GetAConst() == nil {
		return arrayElements(cast.GetArg())
	}
	var texts []string
	err := pgtype.NewMap().Scan(pgtype.TextArrayOID, pgtype.TextFormatCode, []byte(stringConstant(cast.GetArg())), &texts)
	if err != nil || len(texts) > maxSpelledOut {
		return nil
	}
	elements := make([]*pg.Node, len(texts))
	for i, text := range texts {
		typed := &pg.TypeCast{Arg: pg.MakeAConstStrNode(text, 0), TypeName: &pg.TypeName{Names: cast.GetTypeName().GetNames(), Typemod: -1}}
		elements[i] = &pg.Node{Node: &pg.Node_TypeCast{TypeCast: typed}}
	}
	return elements
}

// listedRows returns the rows of unnest(constant) or of a VALUES list, or nil.
func (a *analyser) listedRows(n *plan.Node) [][]*view.Expr {
	var rows [][]*pg.Node
	for _, element := range arrayElements(a.unnested(n)) {
		rows = append(rows, []*pg.Node{element})
	}
	rows = append(rows, a.series(n)...)
	if n.Type == "Values Scan" && len(a.statement.lists) == 1 && len(a.statement.lists[0]) <= maxSpelledOut {
		for _, row := range a.statement.lists[0] {
			rows = append(rows, row.GetList().GetItems())
		}
	}
	var listed [][]*view.Expr
	for _, row := range rows {
		var values []*view.Expr
		for _, item := range row {
			value, err := a.fold(item, branch{}, nil)
			if err != nil || value == nil {
				return nil
			}
			values = append(values, value)
		}
		listed = append(listed, values)
	}
	return listed
}

// series returns the rows of a short generate_series.
func (a *analyser) series(n *plan.Node) (rows [][]*pg.Node) {
	call, err := a.parse(n.FunctionCall)
	args, length := call.GetFuncCall().GetArgs(), int32(min(n.Rows.Mean+n.RemovedByFilter, math.MaxInt32))
	if err != nil || functionName(call) != "generate_series" || len(args) < 2 || length > maxSpelledOut {
		return nil
	}
	for i := range length {
		distance := pg.MakeAConstIntNode(int64(i), 0)
		if len(args) > 2 {
			distance = operator("*", distance, args[2])
		}
		rows = append(rows, []*pg.Node{operator("+", args[0], distance)})
	}
	return rows
}
