package analyse

import (
	"cmp"
	"errors"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// reached reports whether a Limit may have stopped its input.
func (a *analyser) reached(n *plan.Node) bool {
	limit, known := a.statement.limitOver(n)
	return !known || n.Loops > 1 || n.Rows.Mean >= limit
}

// takesOne reports whether the LIMIT over an operator is 1.
func (a *analyser) takesOne(input *plan.Node) bool {
	limit, known := a.statement.limitOver(input)
	return known && limit == 1
}

// skipsRows reports whether a Limit may have an OFFSET.
func (a *analyser) skipsRows(limit *plan.Node) bool {
	offset, known := a.offsetOf(limit)
	return offset > 0 || !known
}

// offsetOf returns how many rows a Limit skips.
func (a *analyser) offsetOf(limit *plan.Node) (rows float64, known bool) {
	if limit.Loops <= 1 && limit.Rows.Mean > 0 {
		return inputs(limit)[0].Rows.Mean - limit.Rows.Mean, true
	}
	if offset := a.statement.limitedBy(limit).GetLimitOffset(); offset != nil {
		return a.statement.number(offset)
	}
	return 0, inputs(limit)[0].Rows.Mean <= limit.Rows.Mean
}

func (a *analyser) describeLimit(n *plan.Node, in branch) ([]branch, error) {
	children := inputs(n)
	offset, known := a.offsetOf(n)
	if !known {
		return nil, errors.New("the value of its OFFSET is not known")
	}
	if offset == 0 && (!a.reached(n) || n.Loops <= 1 && a.cut(lastOrdering(children[0]))) {
		return a.describe(children[0], in)
	}
	limit, known := a.statement.limitOver(n)
	if !known {
		return nil, errors.New("the value of its LIMIT is not known")
	}
	defer a.unstop(children[0])()
	if offset > 0 || limit > 1 {
		if kept, err := a.keptRows(children[0], in, offset, limit); err == nil || offset > 0 {
			return kept, err
		}
	}
	rows, err := a.describe(children[0], in.nested())
	if err != nil {
		return nil, err
	}
	if limit == 1 {
		if first, known := a.firstRow(children[0], rows, in); known {
			return []branch{first.where(exists(rows))}, nil
		}
	}
	kept := in.times(view.Apply(view.Least, view.Num(limit), &view.Expr{Op: view.Count, Parts: blocks(rows)}))
	if len(rows) > 0 {
		kept.names = rows[0].rebind(in.names, func(name binding) binding {
			resolve := name.resolve
			name.source = nil
			name.resolve = func(column string) (*view.Expr, error) {
				if _, err := resolve(column); err != nil {
					return nil, err
				}
				return nil, errors.New("it depends on which rows a LIMIT kept")
			}
			return name
		}).names
	}
	return []branch{kept}, nil
}

// firstRow lets later conditions use the columns of the row that comes first, as in "each order's latest payment".
func (a *analyser) firstRow(input *plan.Node, rows []branch, in branch) (out branch, known bool) {
	scans, sides := orderedInputs(input), make([]*view.Block, len(rows))
	if len(rows) == 0 || len(rows) > 4*maxGroupedBranches || len(scans) != 1 && len(scans) != len(rows) {
		return in, false
	}
	for i, row := range rows {
		scan := scans[min(i, len(scans)-1)]
		keys := a.outputOrder(input)
		if keys == nil {
			keys = a.sortKeys(scan)
		}
		position, err := a.position(keys, row)
		if err != nil || len(keys) == 0 || !onlyTables(row, in) || !slices.EqualFunc(row.sources, rows[0].sources, sameTree) {
			return in, false
		}
		if a.reversesTies(scan) {
			position[len(keys)] = negative(position[len(keys)])
		}
		sides[i] = row.block(position...)
	}
	out = a.lookUp(in, rows[0], sides...)
	out.output = rows[0].output
	return out, true
}

// reversesTies reports whether a scan returns equal keys against their physical order.
// Rows that share one index entry keep that order even in a backward scan.
func (a *analyser) reversesTies(scan *plan.Node) bool {
	table, err := a.schema.scanned(scan)
	if err != nil || scan.Direction != "Backward" {
		return false
	}
	index := table.Index(scan.Index)
	return index == nil || !table.Deduplicates(index)
}

// sameTree reports whether two sources are one table, or partitions of one.
func sameTree(x, y *view.Source) bool {
	return x.Table == y.Table || len(x.Table.Parents) > 0 && slices.Equal(x.Table.Parents, y.Table.Parents)
}

// visitLimit counts what a Limit read. A repeated one also has a count of its own, which caps each run.
func (a *analyser) visitLimit(n *plan.Node, s scope) {
	child := inputs(n)[0]
	limit, known := a.statement.limitOver(n)
	offset, _ := a.offsetOf(n)
	if !a.reached(n) {
		a.visit(child, s)
		return
	}
	counted := known && !s.stopped && a.visitRuns(child, offset+limit, s)
	if kept := total(n); n.Loops > 1 && a.correlated(n) && (!counted || appendBelow(child) == child) {
		kept.quiet = true
		a.emit(n, s, kept)
	}
	if !counted {
		a.visitStopped(child, s)
	}
}

// keptRows describes the rows that a Limit returns by their places in its input's order.
func (a *analyser) keptRows(child *plan.Node, in branch, offset, limit float64) ([]branch, error) {
	rows, err := a.describe(child, in.nested())
	if err != nil || orderedInput(child) == nil && a.outputOrder(child) == nil {
		return nil, cmp.Or(err, errNoOrder)
	}
	place := func(row branch) ([]*view.Expr, error) { return a.place(a.outputOrder(child), row) }
	return expand(rows, func(b branch) ([]branch, error) {
		all, err := a.describe(child, in.nested())
		if err != nil {
			return nil, err
		}
		kept, err := among(all, b, offset+limit, place)
		if err != nil || offset == 0 {
			return []branch{in.join(b.where(kept))}, err
		}
		all, _ = a.describe(child, in.nested()) // a source belongs to one subquery
		skipped, err := among(all, b, offset, place)
		return []branch{in.join(b.where(kept, view.Apply(view.Not, skipped)))}, err
	})
}
