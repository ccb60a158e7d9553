package rowfit

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/model/witness"
)

// need is what the constraints and the other tables ask of a dimension's values.
type need struct {
	stored, dense bool
	predicates    []column.Predicate
	include       []string
	parts         []column.Part
	// joined lists earlier tables' columns that this one is compared with.
	joined []*table.Dim
	// partners lists those that it is tested against by other operators.
	partners []partner
	// distinct is the number of values, where a plan counted them.
	distinct int64
	// leastDistinct is the most that a plan saw among some of the rows.
	leastDistinct int64
	otherEnd      *table.Dim
	// seed orders the rows. Columns that a CHECK compares share theirs.
	seed uint64
}

type partner struct {
	field  table.Field
	sql    string
	within bool
}

func (f *fitter) needOf(dim *table.Dim) *need {
	if f.needs[dim] == nil {
		f.needs[dim] = &need{seed: f.seedFor(dim.Table.Def, dim.Column.Name) + uint64(f.slice.Index)<<32}
	}
	return f.needs[dim]
}

func (f *fitter) field(leaf *view.Expr) table.Field {
	return f.tables[leaf.Source.Table].Fields[leaf.Column]
}

// origins returns the columns with values of their own from which a field takes its values.
func origins(field table.Field, depth int) []*table.Dim {
	if field.Dim == nil || depth > maxKeyChain {
		return nil
	}
	if field.Dim.Ref == nil {
		return []*table.Dim{field.Dim}
	}
	var dims []*table.Dim
	for _, parent := range field.Dim.Ref.Parents {
		dims = append(dims, origins(parent.Fields[field.Parent], depth+1)...)
	}
	return dims
}

// maxKeyChain stops a walk along keys that go round in a circle. Modelling reports the circle.
const maxKeyChain = 32

func (f *fitter) gatherNeeds(constraints []*view.Constraint, order []*catalog.Table) {
	f.needs, f.position = map[*table.Dim]*need{}, map[*catalog.Table]int{}
	for i, def := range order {
		f.position[def] = i + 1 // tables that are done come before all
	}
	for _, c := range constraints {
		for _, term := range c.Terms {
			f.noteBlock(term, c)
		}
	}
	for _, def := range order {
		for _, dim := range f.tables[def].Dims {
			if dim.Ref != nil {
				f.noteReference(dim)
			}
		}
	}
}

func (f *fitter) noteBlock(term view.Term, c *view.Constraint) {
	block, conjunctions := term.Block, map[table.Field][]string{}
	var asked column.Predicate
	if len(block.Sources) == 1 && c.Firmness != view.Hard {
		asked.Rows = int64(math.Ceil(c.Low * min(1, 2*term.Share)))
	}
	for _, cond := range block.Conds {
		asked.Alone = len(block.Conds) == 1
		if f.noteCondition(cond, asked); cond.Op == view.Leaf {
			field := f.field(cond)
			if conjunctions[field] = append(conjunctions[field], "("+cond.SQL+")"); len(conjunctions[field]) > 1 {
				asked.Alone = len(block.Conds) == len(conjunctions[field])
				f.notePredicate(field, strings.Join(conjunctions[field], " AND "), asked)
			}
		}
	}
	block.Walk(func(e *view.Expr) bool {
		if (e.Op == view.Leaf || e.Op == view.Ordinal) && f.field(e).Dim != nil {
			f.needOf(f.field(e).Dim).stored = true
		}
		for _, part := range e.Parts {
			for _, cond := range part.Conds {
				f.noteCondition(cond, column.Predicate{})
			}
		}
		if (e.Op == view.Less || e.Op == view.LessEqual) && c.Firmness == view.Hard {
			f.alignOrder(e.Free())
		}
		return true
	})
	f.noteRanges(block)
	if c.Measure == view.Distinct {
		f.noteParts(block, c)
	}
	if c.Measure == view.Distinct && len(block.Sources) == 1 {
		f.noteGroups(block, c)
	}
}

// noteParts tells a column of the expressions over it that are keys of groups. If they are all the keys, it needs as many results as there are groups.
func (f *fitter) noteParts(block *view.Block, c *view.Constraint) {
	keys := map[*table.Dim][]string{}
	for _, key := range block.Outputs {
		if key.Op == view.Leaf && !key.Plain() && f.field(key).Dim != nil {
			keys[f.field(key).Dim] = append(keys[f.field(key).Dim], key.SQL)
		}
	}
	for dim, texts := range keys {
		part := column.Part{SQL: "ROW(" + strings.Join(texts, ", ") + ")::text"}
		if len(texts) == len(block.Outputs) {
			part.Distinct = int64(c.Low)
		}
		if n := f.needOf(dim); !slices.Contains(n.parts, part) {
			n.parts = append(n.parts, part)
		}
	}
}

// noteRanges finds the pairs of a row's columns between which a count looks for another table's value, such as a rate's first and last day.
func (f *fitter) noteRanges(block *view.Block) {
	var tests []*view.Expr
	block.Walk(func(e *view.Expr) bool {
		if e.Op == view.Less || e.Op == view.LessEqual {
			tests = append(tests, e)
		}
		return true
	})
	for _, from := range tests {
		for _, to := range tests {
			low, high, sought := from.Args[0], to.Args[1], from.Args[1]
			if low.Op != view.Leaf || high.Op != view.Leaf || low.Source != high.Source || sought.Op != view.Leaf || sought.Source == low.Source ||
				sought.Source != to.Args[0].Source || sought.Column != to.Args[0].Column {
				continue
			}
			if first, last := f.field(low).Dim, f.field(high).Dim; first != nil && last != nil && first != last && first.Ref == nil && last.Ref == nil {
				f.needOf(first).otherEnd, f.needOf(last).otherEnd = last, first
				f.alignOrder([]*view.Expr{low, high})
			}
		}
	}
}

// alignOrder makes columns start out ascending together.
func (f *fitter) alignOrder(leaves []*view.Expr) {
	var first *need
	for _, leaf := range leaves {
		if leaf.Op == view.Leaf && f.field(leaf).Dim != nil {
			first = cmp.Or(first, f.needOf(f.field(leaf).Dim))
			f.needOf(f.field(leaf).Dim).seed = first.seed
		}
	}
}

// noteVariety asks for enough different values among those that pass the key column's own predicates.
func (f *fitter) noteVariety(block *view.Block, groups int64) {
	key := f.field(block.Outputs[0])
	if key.Dim == nil {
		return
	}
	n := f.needOf(key.Dim)
	n.leastDistinct = max(n.leastDistinct, groups)
	for i, predicate := range n.predicates {
		if slices.ContainsFunc(block.Conds, func(cond *view.Expr) bool {
			return cond.Op == view.Leaf && f.field(cond) == key && cond.SQL == predicate.SQL
		}) {
			n.predicates[i].Distinct = max(predicate.Distinct, groups+groups/4)
		}
	}
}

// noteGroups learns from a group count over one table.
func (f *fitter) noteGroups(block *view.Block, c *view.Constraint) {
	if len(c.Terms) == 1 && len(block.Outputs) == 1 && block.Outputs[0].Op == view.Leaf {
		f.noteVariety(block, int64(c.Low))
	}
	if len(c.Terms) == 1 && len(block.Outputs) == 1 && len(block.Conds) == 0 && block.Outputs[0].Plain() && f.field(block.Outputs[0]).Dim != nil && !math.IsInf(c.High, 1) {
		f.needOf(f.field(block.Outputs[0]).Dim).distinct = int64(c.Low)
	}
}

// noteCondition finds the predicates and the joined columns in a truth value.
func (f *fitter) noteCondition(e *view.Expr, asked column.Predicate) {
	switch e.Op {
	case view.Leaf:
		f.notePredicate(f.field(e), e.SQL, asked)
	case view.And, view.Or, view.Not, view.Coalesce:
		for _, arg := range e.Args {
			f.noteCondition(arg, asked)
		}
	case view.Lookup:
		f.noteCondition(e.Parts[0].Outputs[0], asked)
	case view.Call:
		f.noteCall(e)
	case view.Equal:
		var leaves []*view.Expr
		for _, arg := range e.Args {
			leaves = append(leaves, possibleValues(arg)...)
		}
		f.noteEquation(e)
		for _, own := range leaves {
			for _, other := range leaves {
				if f.noteJoin(f.field(own), f.field(other)); own != other && !own.Plain() && witness.TakesPart(own.SQL) {
					f.notePartner(f.field(own), partner{f.field(other), "(" + own.SQL + ") = (" + strings.ReplaceAll(other.SQL, column.Variable, column.PartnerVariable) + ")", true})
				}
			}
		}
	}
}

// noteEquation asks for every value in the range of the columns of an equation, such as a total and the sum of its lines.
func (f *fitter) noteEquation(e *view.Expr) {
	if !slices.ContainsFunc(e.Args, func(side *view.Expr) bool {
		return slices.Contains([]view.Op{view.Add, view.Subtract, view.Multiply, view.Sum, view.Count}, side.Op) || side.Op == view.Coalesce && side.Args[0].Op == view.Sum
	}) {
		return
	}
	var note func(*view.Expr)
	note = func(e *view.Expr) {
		if e.Plain() && f.field(e).Dim != nil {
			f.needOf(f.field(e).Dim).dense = true
		}
		for _, arg := range e.Args {
			note(arg)
		}
		for _, part := range e.Parts {
			if len(part.Outputs) > 0 {
				note(part.Outputs[0])
			}
		}
	}
	note(e)
}

func (f *fitter) noteCall(e *view.Expr) {
	for i := 0; i < 2 && len(e.Args) == 2; i++ {
		sql := strings.NewReplacer(column.Argument(i), column.Variable, column.Argument(1-i), column.PartnerVariable).Replace(e.SQL)
		f.notePartner(f.field(e.Args[i].Origin()), partner{field: f.field(e.Args[1-i].Origin()), sql: sql})
	}
}

// notePartner lets the later of two columns take values that pass a test against the earlier one's.
func (f *fitter) notePartner(own table.Field, p partner) {
	if own.Dim == nil || p.field.Dim == nil || own.Dim.Ref != nil || f.position[p.field.Dim.Table.Def] >= f.position[own.Dim.Table.Def] {
		return
	}
	if n := f.needOf(own.Dim); !slices.Contains(n.partners, p) && len(n.partners) < maxJoined {
		n.partners = append(n.partners, p)
	}
}

// possibleValues returns the leaves whose value an expression may take.
func possibleValues(e *view.Expr) []*view.Expr {
	var leaves []*view.Expr
	switch e.Op {
	case view.Leaf:
		return []*view.Expr{e}
	case view.Lookup, view.First, view.Min, view.Max, view.Sum:
		for _, part := range e.Parts {
			leaves = append(leaves, possibleValues(part.Outputs[0])...)
		}
	case view.Case, view.Coalesce:
		for i, arg := range e.Args {
			if e.Op == view.Coalesce || i%2 == 1 || i == len(e.Args)-1 {
				leaves = append(leaves, possibleValues(arg)...)
			}
		}
	}
	return leaves
}

// noteJoin lets a column draw its values from one that is modelled before it. Behind a foreign key, those are the parent's.
func (f *fitter) noteJoin(own, other table.Field) {
	theirs := origins(other, 0)
	for _, dim := range origins(own, 0) {
		if slices.Contains(theirs, dim) {
			return
		}
		for _, lender := range theirs {
			earlier := f.position[lender.Table.Def] < f.position[dim.Table.Def] || lender.Table == dim.Table && lender.Unique && !dim.Unique
			if n := f.needOf(dim); earlier && !slices.Contains(n.joined, lender) && len(n.joined) < maxJoined {
				n.joined = append(n.joined, lender)
			}
		}
	}
}

// maxJoined bounds the columns that one borrows from, which partitions would multiply.
const maxJoined = 64

func (f *fitter) notePredicate(field table.Field, sql string, asked column.Predicate) {
	for _, dim := range origins(field, 0) {
		if dim != field.Dim {
			asked = column.Predicate{} // any number of children can share one parent
		}
		n := f.needOf(dim)
		i := slices.IndexFunc(n.predicates, func(p column.Predicate) bool { return p.SQL == sql })
		if i < 0 {
			i, n.predicates = len(n.predicates), append(n.predicates, column.Predicate{SQL: sql})
		}
		n.predicates[i].Rows, n.predicates[i].Alone = max(n.predicates[i].Rows, asked.Rows), n.predicates[i].Alone || asked.Alone
	}
}

// noteReference asks the parent for the values that are common in the child.
func (f *fitter) noteReference(dim *table.Dim) {
	f.needOf(dim).stored = true
	for i, name := range dim.Ref.Key.Columns {
		field := table.Field{Dim: dim, Parent: dim.Ref.Key.ReferencedColumns[i]}
		common := denoised(dim.Table.Def.Column(name), f.wholeRows(dim)).Stats.Slot(catalog.CommonValues).Values
		if sources := origins(field, 0); len(sources) == 1 && len(f.needOf(sources[0]).include) < maxIncluded {
			f.needOf(sources[0]).include = append(f.needOf(sources[0]).include, common...)
		}
		for _, parent := range dim.Ref.Parents {
			f.needOf(parent.Fields[field.Parent].Dim).stored = true
		}
	}
	for _, shared := range dim.Ref.Shared {
		own := dim.Table.Fields[shared.Own]
		f.needOf(own.Dim).stored = true
		for _, parent := range dim.Ref.Parents {
			f.noteJoin(own, parent.Fields[dim.Table.Fields[shared.InParent].Parent])
		}
	}
}

// maxIncluded bounds the children's common values that one key is asked to hold.
const maxIncluded = 5000
