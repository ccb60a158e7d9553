package analyse

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"unicode"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// countHiddenWork turns the work that is not in an operator's rows into counts of rows.
func (a *analyser) countHiddenWork(n *plan.Node, s scope) {
	a.guardFailures(n, s)
	if n.Type == "ModifyTable" {
		a.countInserts(n, s)
	} else if table, err := a.schema.scanned(n); err == nil && n.Loops >= 1 && !s.stopped {
		a.countRechecks(n, s)
		a.countToasted(n, table, s)
		a.countLookupsInFunctions(n, table, s)
	}
}

// countInserts forbids what would make an INSERT fail. It counts the rows whose key the table has, and those of them that pass DO UPDATE's condition.
func (a *analyser) countInserts(n *plan.Node, s scope) {
	table, err := a.schema.scanned(n)
	children := inputs(n)
	if err != nil || n.Operation != "Insert" || len(children) != 1 {
		return
	}
	// The input has a value for each of the table's columns, dropped ones too.
	outputOf := func(name string) string {
		if def, output := table.Column(name), children[0].Output; def != nil && int(def.Number) <= len(output) && def.Number > 0 {
			return output[def.Number-1]
		}
		return ""
	}
	for _, def := range table.Columns {
		a.forbid(children[0], s, measurement{kind: "nulls", change: func(b branch) (branch, error) {
			value, err := a.value(outputOf(def.Name), b)
			if err != nil || !def.NotNull || !value.Plain() || value.Source.Table.Column(value.Column).NotNull {
				return b, errUnknownName
			}
			return b.where(view.Apply(view.IsNull, value)), nil
		}}, view.Rows, "NOT NULL for")
	}
	for _, key := range table.Constraints {
		if key.Kind == catalog.ForeignKey && a.schema.table(key.References) != nil {
			a.requireParent(children[0], key, outputOf, s)
		}
	}
	if len(n.ArbiterIndexes) != 1 || table.Index(n.ArbiterIndexes[0]) == nil {
		return
	}
	index := table.Index(n.ArbiterIndexes[0])
	if n.ConflictResolution == "UPDATE" { // it fails on a key that comes twice
		once := measurement{kind: "conflicts", change: func(b branch) (branch, error) {
			if len(b.weights) > 0 { // a group's rows share their key, and are inserted as one
				return b, errUnknownName
			}
			return b, nil
		}}
		for _, key := range index.Keys {
			once.keys = append(once.keys, outputOf(key.Column))
		}
		a.forbid(children[0], s, once, view.Duplicates, "ON CONFLICT DO UPDATE on")
	}
	conflicting := func(filter string) func(branch) (branch, error) {
		return func(b branch) (branch, error) {
			offered := func(name string) (*view.Expr, error) { return a.value(outputOf(name), b) }
			stored := a.addTable(b.nested(), table, n.Alias)
			for _, key := range index.Keys {
				value, err := offered(key.Column)
				if err != nil {
					return b, err
				}
				stored = stored.where(view.Apply(view.Equal, value, view.Column(stored.sources[0], key.Column)))
			}
			stored, err := a.restrict(stored.bind(binding{alias: "excluded", resolve: offered}), filter)
			return b.join(stored), err
		}
	}
	// Each row that finds no conflict is written, so a small miss is large where few are.
	inserted := max(children[0].Rows.Mean*children[0].Loops-n.Conflicts, 0) / max(n.Conflicts, 1)
	a.emit(children[0], s, measurement{kind: "conflicts", low: n.Conflicts, high: n.Conflicts, rejected: &inserted, perView: true, change: conflicting("")})
	if updated := n.Conflicts - n.RemovedByConflictFilter; n.ConflictFilter != "" {
		a.emit(children[0], s, measurement{kind: "conflicts", low: updated, high: updated, perView: true, change: conflicting(n.ConflictFilter)})
	}
}

// countRechecks counts the rows that have a pattern's trigrams and not the pattern: they hold its pieces in another order.
func (a *analyser) countRechecks(n *plan.Node, s scope) {
	tree, err := a.parse(n.RecheckCond)
	if err != nil || n.RemovedByRecheck == 0 || n.LossyHeapBlocks > 0 || !strings.HasPrefix(sqltext.LastName(tree.GetAExpr().GetName()), "~~") {
		return
	}
	pattern := sqltext.Uncast(tree.GetAExpr().GetRexpr()).GetAConst().GetSval().GetSval()
	pieces := strings.FieldsFunc(pattern, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	if len(pieces) == 1 {
		const overlap = 2
		word := []rune(pieces[0])
		if len(word) < 4 {
			return
		}
		pieces = []string{string(word[:(len(word)+overlap)/2]), string(word[(len(word)+overlap)/2-overlap:])}
	}
	slices.Reverse(pieces)
	unchecked := *n
	unchecked.RecheckCond, unchecked.Filter = "", ""
	removed := n.RemovedByRecheck * n.Loops
	a.emit(&unchecked, s, measurement{kind: "rechecks", low: math.Floor(0.95 * removed), high: math.Ceil(1.05 * removed), change: func(b branch) (branch, error) {
		text, err := a.lower(tree.GetAExpr().GetLexpr(), b)
		if err != nil || text.Op != view.Leaf {
			return b, errUnknownName
		}
		decoy := *text
		decoy.SQL = fmt.Sprintf("(%s) ~~* %s", text.SQL, catalog.Literal("% "+strings.Join(pieces, " % ")+" %"))
		return b.where(&decoy), nil
	}})
}

// extraPages returns the pages that a scan touched beyond those of its table, its indexes and its subplans.
func extraPages(n *plan.Node, table *catalog.Table) float64 {
	const indexLevels = 4
	extra := n.Buffers()
	for _, child := range n.Children {
		extra -= child.Buffers()
	}
	switch n.Type {
	case "Seq Scan":
		if n.ParallelAware {
			return extra - float64(table.Size.Pages)
		}
		return extra - float64(table.Size.Pages)*n.Loops
	case "Bitmap Heap Scan":
		return extra - min(rowsRead(n), float64(table.Size.Pages)*n.Loops)
	}
	return extra - 1.1*rowsRead(n) - indexLevels*n.Loops
}

// countToasted asks for long values in the rows that a filter reads, where its pages show that it fetched them from TOAST.
func (a *analyser) countToasted(n *plan.Node, table *catalog.Table, s scope) {
	// A value out of line takes at least a page and two of TOAST's index.
	const leastPages, leastBytes, mostBytes, chunkPage = 3, 2100, 1 << 20, 7984
	tree, err := a.parse(n.Filter)
	extra := extraPages(n, table)
	if err != nil || table.ToastPages < fewPages || extra < max(fewRows, n.Buffers()/3) {
		return
	}
	parts := conjuncts(tree)
	for at, part := range parts {
		var long *catalog.Column
		sqltext.WalkNodes(part, func(node *pg.Node) bool {
			if def := table.Column(sqltext.LastName(node.GetColumnRef().GetFields())); def != nil && def.Type.Name == "text" {
				long = def
			}
			return true
		})
		if long == nil {
			continue
		}
		// How many rows came as far as a later part of the filter is not printed, so there the pages alone tell.
		rows := min(rowsRead(n), extra/leastPages)
		if at > 0 {
			rows = min(rows, max(n.Rows.Mean*n.Loops, extra/(leastPages+3)))
		}
		bytes := min(max(min(float64(table.ToastPages)/rows, extra/rows-2)*chunkPage*0.9, leastBytes), mostBytes)
		reaching := *n
		reaching.Filter = ""
		a.emit(&reaching, s, measurement{kind: "toast", low: math.Floor(0.9 * rows), high: math.Inf(1), change: func(b branch) (branch, error) {
			earlier, err := a.lowerAll(parts[:at], b)
			return b.where(append(earlier, &view.Expr{Op: view.Leaf, Source: b.sources[len(b.sources)-1], Column: long.Name,
				SQL: fmt.Sprintf("octet_length(%s) >= %.0f", column.Variable, bytes)})...), err
		}})
		return
	}
}

// lookupInBody matches a function's query for the rows of a table that have its argument in a column.
var lookupInBody = regexp.MustCompile(`(?is)\bfrom\s+(?:\w+\.)?(\w+)(?:\s+(?:as\s+)?\w+)?\s+where\s+(?:[^;]*?\band\s+)?(?:\w+\.)?(\w+)\s*=\s*(?:\w+\.)?(\$?\w+)`)

// countLookupsInFunctions takes a scan's extra pages for those that a function in its output found through an index.
func (a *analyser) countLookupsInFunctions(n *plan.Node, table *catalog.Table, s scope) {
	const indexPages = 4
	calls := n.Rows.Mean * n.Loops
	pages := extraPages(n, table) - indexPages*calls
	if pages < max(fewRows, n.Buffers()/3) {
		return
	}
	for _, text := range n.Output {
		tree, err := a.parse(text)
		if err != nil {
			continue
		}
		sqltext.WalkNodes(tree, func(node *pg.Node) bool {
			read, key, argument := a.lookupOf(node.GetFuncCall())
			if read == nil {
				return true
			}
			perPage := view.Num(max(1, estimatedRows(read)/float64(read.Size.Pages)))
			a.emit(n, s, measurement{kind: "function", low: math.Floor(0.7 * pages), high: math.Ceil(1.3 * pages), perView: true,
				change: func(b branch) (branch, error) {
					value, err := a.lower(argument, b)
					b = a.addTable(b, read, read.Name.Name)
					return b.where(view.Apply(view.Equal, value, view.Column(b.sources[len(b.sources)-1], key))), err
				},
				extraKeys: func(b branch) []*view.Expr {
					keys := slices.Clone(b.ids)
					keys[len(keys)-1] = view.Apply(view.Floor, view.Apply(view.Divide, keys[len(keys)-1], perPage))
					return keys
				}})
			return false
		})
	}
}

// lookupOf returns the table and the indexed column in which a call's function looks up one of the arguments.
func (a *analyser) lookupOf(call *pg.FuncCall) (*catalog.Table, string, *pg.Node) {
	for _, object := range a.schema.Objects {
		if call == nil || object.Kind != catalog.FunctionObject || object.Name.Name != sqltext.LastName(call.GetFuncname()) {
			continue
		}
		tree, err := sqltext.Parse(object.DDL)
		match := lookupInBody.FindStringSubmatch(strings.ToLower(object.DDL))
		if err != nil || match == nil || len(a.schema.byName[match[1]]) != 1 {
			continue
		}
		table := a.schema.byName[match[1]][0]
		indexed := table.Size.Pages > 0 && slices.ContainsFunc(table.Indexes, func(index *catalog.Index) bool { return index.Keys[0].Column == match[2] })
		for i, parameter := range tree.GetStmts()[0].GetStmt().GetCreateFunctionStmt().GetParameters() {
			if indexed && i < len(call.GetArgs()) && (parameter.GetFunctionParameter().GetName() == match[3] || fmt.Sprint("$", i+1) == match[3]) {
				return table, match[2], call.GetArgs()[i]
			}
		}
	}
	return nil, "", nil
}

// requireParent asks that the rows which an INSERT takes from its input have the parent that a key needs.
func (a *analyser) requireParent(input *plan.Node, key catalog.Constraint, outputOf func(string) string, s scope) {
	a.forbid(input, s, measurement{kind: "parents", change: func(b branch) (branch, error) {
		parent := a.addTable(branch{}, a.schema.table(key.References), key.References.Name)
		for i, name := range key.Columns {
			value, err := a.value(outputOf(name), b)
			if err != nil || value.Op == view.Const && strings.HasPrefix(value.SQL, "NULL") {
				return b, errUnknownName
			}
			held := view.Column(parent.sources[0], key.ReferencedColumns[i])
			if value.Op == view.Const {
				held.SQL += " = (" + value.SQL + ")"
				parent = parent.where(held)
			} else {
				parent, b = parent.where(view.Apply(view.Equal, value, held)), b.where(view.NotNull(value))
			}
		}
		if len(parent.block().Free()) == 0 {
			a.hints = append(a.hints, needed(&view.Constraint{Queries: []string{a.query.ID}}, parent.block()))
			return b, errUnknownName
		}
		return b.where(view.Apply(view.Not, exists([]branch{parent}))), nil
	}}, view.Rows, "the key of")
}
