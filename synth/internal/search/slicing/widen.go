package slicing

import (
	"maps"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// mostSkew is the largest part of a slice's rows that one value may need, if it is kept in one slice by choice.
const mostSkew = 0.25

// crossing returns the terms of the plans' counts that the slices cannot sum.
func (p *Plan) crossing(constraints []*view.Constraint) []*view.Block {
	var blocks []*view.Block
	for _, c := range constraints {
		for _, term := range c.Terms {
			if c.Firmness == view.Observed && p.kind(term.Block) == Crossing {
				blocks = append(blocks, term.Block)
			}
		}
	}
	return blocks
}

// widen slices one more table, or keeps a column's values apart, if that makes a block's count a sum. It reports whether it did.
// The mean quantity per part, say, can be had within a slice only if each part's lines are all in one.
func (p *Plan) widen(block *view.Block) bool {
	tables, columns := p.candidates(block)
	for _, table := range tables {
		before := p.sliced
		p.sliced = maps.Clone(before)
		if p.slice(table); p.kind(block) != Crossing {
			return true
		}
		p.sliced = before
	}
	for _, column := range columns {
		if p.separators[column] = true; p.kind(block) != Crossing {
			return true
		}
		delete(p.separators, column)
	}
	return false
}

// candidates returns the whole tables that a block reads or that the columns it equates refer to,
// and those of these columns that could be separators.
func (p *Plan) candidates(block *view.Block) (tables []*catalog.Table, columns []tableColumn) {
	tables = block.Tables()
	block.Walk(func(e *view.Expr) bool {
		for _, member := range e.Args {
			if e.Op != view.Equal || !member.Plain() {
				continue
			}
			column := tableColumn{member.Source.Table, member.Column}
			if tables = append(tables, p.ancestors(column)...); !p.separators[column] && !slices.Contains(columns, column) && p.valuesToSeparate(column) > 0 {
				columns = append(columns, column)
			}
		}
		return true
	})
	return p.sliceable(tables), columns
}

// ancestors returns the tables that a column refers to, directly or not.
func (p *Plan) ancestors(column tableColumn) (tables []*catalog.Table) {
	p.followKeys(column, func(parents []*catalog.Table, _ string) bool {
		tables = append(tables, parents...)
		return true
	})
	return tables
}

// sliceable keeps the whole tables that could be sliced.
func (p *Plan) sliceable(tables []*catalog.Table) []*catalog.Table {
	return slices.DeleteFunc(tables, func(table *catalog.Table) bool { return p.sliced[table] || !p.largeEnough(table) || p.skewed(table) })
}

// valuesToSeparate returns a column's number of values if they are its own, many and even enough to deal out. Otherwise it returns 0.
func (p *Plan) valuesToSeparate(c tableColumn) float64 {
	def := c.table.Column(c.name)
	if def == nil || !p.sliced[c.table] || p.heavy(def) || p.followKeys(c, func([]*catalog.Table, string) bool { return false }) {
		return 0
	}
	if distinct := def.Stats.DistinctIn(float64(p.sizes[c.table])); distinct >= float64(leastPerSlice*p.Count) {
		return distinct
	}
	return 0
}

// heavy reports whether one of a column's values has too many rows for one slice.
func (p *Plan) heavy(def *catalog.Column) bool {
	top := def.Stats.Slot(catalog.CommonValues).Numbers
	return len(top) > 0 && float64(top[0])*float64(p.Count) > mostSkew
}

// skewed reports whether one row of the table has too many children for a slice.
func (p *Plan) skewed(parent *catalog.Table) bool {
	for _, child := range p.snapshot.Tables {
		for _, key := range p.keysTo(child, parent) {
			if len(key.Columns) == 1 && p.largeEnough(child) && p.heavy(child.Column(key.Columns[0])) {
				return true
			}
		}
	}
	return false
}

// separateKeys lets the slices keep each composite key without knowing each other's rows, where it can.
func (p *Plan) separateKeys(constraints []*view.Constraint) {
	for before := 0; before < len(p.sliced); { // a parent that comes to be sliced has keys too
		before = len(p.sliced)
		for _, table := range p.snapshot.Tables {
			for i := 0; p.sliced[table] && i < len(p.rules[table].Constraints); i++ {
				if rule := p.rules[table].Constraints[i]; rule.Measure == view.Duplicates && !p.OwnKeys(rule.Terms[0].Block) {
					p.separate(rule.Terms[0].Block, constraints)
				}
			}
		}
	}
}

// separate keeps apart the values of the key's column that has most, or else slices a parent, unless that costs a count.
func (p *Plan) separate(key *view.Block, constraints []*view.Constraint) {
	best, most := tableColumn{}, 0.0
	var parents []*catalog.Table
	for _, output := range key.Outputs {
		if !output.Plain() {
			continue
		}
		column := tableColumn{output.Source.Table, output.Column}
		if p.valuesToSeparate(column) > most {
			best, most = column, p.valuesToSeparate(column)
		}
		parents = append(parents, p.ancestors(column)...)
	}
	if most > 0 {
		p.separators[best] = true
		return
	}
	for _, parent := range p.sliceable(parents) {
		before, crossing := p.sliced, len(p.crossing(constraints))
		p.sliced = maps.Clone(before)
		if p.slice(parent); p.OwnKeys(key) && len(p.crossing(constraints)) <= crossing {
			return
		}
		p.sliced = before
	}
}
