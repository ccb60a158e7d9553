package analyse

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// hints adds constraints on parent tables, derived from counts over joins. Parents are
// fitted first and may have to stay as they are, so they must leave their children room.
func hints(schema *schema, constraints, derived []*view.Constraint, sizes map[*catalog.Table]int64) []*view.Constraint {
	counts := map[string]float64{}
	for _, c := range constraints {
		if c.Measure == view.Rows && len(c.Terms) == 1 && !math.IsInf(c.High, 1) {
			counts[c.Terms[0].Key()] = (c.Low + c.High) / 2
		}
	}
	for _, c := range constraints {
		if c.Kind == view.PagesKind || c.Measure == view.Placed {
			continue
		}
		derived = append(derived, alternativeHints(c)...)
		derived = append(derived, candidateHints(c)...)
		derived = append(derived, keyHints(c, schema)...)
		derived = append(derived, narrowingHints(c, counts)...)
		derived = append(derived, matchHints(c, counts)...)
		if c.Measure == view.Distinct {
			derived = append(append(derived, varietyHints(c, sizes)...), finestKeyHints(c, sizes)...)
		}
		stopsEarly := slices.ContainsFunc(c.Terms[0].Conds, func(cond *view.Expr) bool { return cond.Op == view.Prefix })
		if len(c.Terms) != 1 || len(c.Terms[0].Sources) < 2 || len(c.Terms[0].Weights) > 0 || stopsEarly {
			continue
		}
		if c.Measure == view.Distinct {
			derived = append(derived, dependencyHints(c, counts, sizes)...)
		} else {
			derived = append(derived, skewHints(c, sizes)...)
		}
	}
	// A child can leave some of its parents' keys unused, but cannot add any, so the larger demand stands.
	slices.SortStableFunc(derived, func(a, b *view.Constraint) int { return cmp.Compare(b.Low, a.Low) })
	kept := map[string]*view.Constraint{}
	return slices.DeleteFunc(derived, func(c *view.Constraint) bool {
		first := kept[c.Key()]
		if first == nil {
			kept[c.Key()] = c
		} else if math.IsInf(first.High, 1) {
			first.High = max(first.Low, c.High)
		}
		return first != nil
	})
}

// varietyHints asks a table that gives all of a join's group keys to have that many among the rows it lets through.
// It should have no more if its columns' depending on each other can explain them, as a class fixes its category.
func varietyHints(c *view.Constraint, sizes map[*catalog.Table]int64) []*view.Constraint {
	var terms []view.Term // one for each grouping set
	var source *view.Source
	several, explained := false, true
	for _, term := range c.Terms {
		keys := slices.DeleteFunc(slices.Clone(term.Outputs), func(e *view.Expr) bool { return e.Op == view.Number || e.Op == view.Const })
		if len(keys) > 0 {
			source = keys[0].Source
		}
		if source == nil || len(term.Tables()) == 1 || slices.ContainsFunc(keys, func(e *view.Expr) bool { return e.Op != view.Leaf || e.Source != source }) {
			return nil
		}
		block := &view.Block{Sources: []*view.Source{source}, Conds: conditionsOn(term.Block, source), Outputs: term.Outputs}
		if slices.ContainsFunc(terms, func(other view.Term) bool { return other.Key() == block.Key() }) {
			continue
		}
		if len(terms) > 0 && (terms[0].Sources[0].Table != source.Table || len(terms[0].Outputs) == len(keys)) {
			return nil // branches of a union, which may share their keys in any way
		}
		terms, several = append(terms, view.Term{Block: block, Share: 1}), several || len(keys) > 1
		for _, key := range keys {
			explained = explained && key.Plain() && source.Table.Column(key.Column).Stats.DistinctIn(float64(sizes[source.Table])) <= c.High
		}
	}
	derived := hint(c, view.Distinct, nil, c.Low, math.Inf(1))
	if derived.Terms = terms; several && explained {
		derived.High = c.High
	}
	return []*view.Constraint{derived}
}

// keyHints asks for a parent that passes a child's tests of several columns of one key: tenant 1 must have a member 60.
func keyHints(c *view.Constraint, schema *schema) (derived []*view.Constraint) {
	if c.Low == 0 {
		return nil
	}
	block := slices.MaxFunc(c.Terms, func(x, y view.Term) int { return cmp.Compare(x.Share, y.Share) })
	for _, child := range block.Sources {
		for _, key := range child.Table.Constraints {
			if key.Kind != catalog.ForeignKey || len(key.Columns) < 2 {
				continue
			}
			parent, tested := &view.Source{Table: schema.table(key.References), Alias: key.References.Name}, map[string]bool{}
			passing := &view.Block{Sources: []*view.Source{parent}}
			for _, cond := range block.Conds {
				if i := slices.Index(key.Columns, cond.Column); i >= 0 && cond.Op == view.Leaf && cond.Source == child {
					passing.Conds, tested[cond.Column] = append(passing.Conds, &view.Expr{Op: view.Leaf, Source: parent, Column: key.ReferencedColumns[i], SQL: cond.SQL}), true
				}
			}
			if len(tested) > 1 && parent.Table != nil && parent.Table != child.Table {
				derived = append(derived, needed(c, passing))
			}
		}
	}
	return derived
}

// narrowingHints asks that a test which is put to finished groups, such as of a report's month, keep the same share of its own table's rows.
func narrowingHints(c *view.Constraint, counts map[string]float64) (derived []*view.Constraint) {
	block := c.Terms[0].Block
	if len(c.Terms) > 1 || len(block.Weights) == 0 || len(block.Sources) < 2 || c.Measure != view.Rows {
		return nil
	}
	for _, test := range block.Conds {
		if test.Op != view.Leaf {
			continue
		}
		without := func(b view.Block) string {
			b.Conds = slices.DeleteFunc(slices.Clone(b.Conds), func(cond *view.Expr) bool { return cond == test })
			return b.Key()
		}
		own := &view.Block{Sources: []*view.Source{test.Source}, Conds: conditionsOn(block, test.Source)}
		if _, counted := counts[own.Key()]; counted || counts[without(*own)] == 0 {
			continue
		}
		if groups := counts[without(*block)]; groups > 0 {
			derived = append(derived, hint(c, view.Rows, own, math.Floor(counts[without(*own)]*min(c.Low/groups, 1)), math.Inf(1)))
		}
	}
	return derived
}

// matchHints passes on how many rows an EXISTS matched. Over partitions it is counted with the last of them, which cannot undo the others' matches.
func matchHints(c *view.Constraint, counts map[string]float64) (derived []*view.Constraint) {
	block := c.Terms[0].Block
	if len(c.Terms) > 1 || len(block.Sources) > 1 || len(block.Weights) > 0 || c.Measure != view.Rows {
		return nil
	}
	for _, test := range block.Conds {
		others := slices.DeleteFunc(slices.Clone(block.Conds), func(cond *view.Expr) bool { return cond == test || cond.Op == view.Const })
		rest, least, most := &view.Block{Sources: block.Sources, Conds: others}, c.Low, c.High
		if all, known := counts[rest.Key()]; known && test.Op == view.Not {
			test, least, most = test.Args[0], all-c.High, all-c.Low
		}
		if test.Op == view.Exists && len(test.Parts) == 1 {
			derived = append(derived, matchedKeyHints(c, test.Parts[0], math.Floor(least))...)
		}
		if test.Op != view.Exists || len(test.Parts) < 2 || len(rest.Tables()) > 1 || math.IsInf(most, 1) || most < 0 {
			continue
		}
		matched := hint(c, view.Distinct, nil, 0, math.Floor(most))
		matched.Terms = nil
		for _, part := range test.Parts {
			pairs := joined(rest, part)
			pairs.Outputs = []*view.Expr{view.Row(rest.Sources[0])}
			matched.Terms = append(matched.Terms, view.Term{Block: pairs, Share: 1 / float64(len(test.Parts))})
		}
		derived = append(derived, matched)
	}
	return derived
}

// matchedKeyHints asks a subquery's column for as many values as it matched unique keys, where ANALYZE guessed fewer.
func matchedKeyHints(c *view.Constraint, part *view.Block, matched float64) (derived []*view.Constraint) {
	outer := c.Terms[0].Sources[0]
	for _, cond := range part.Conds {
		if cond.Op != view.Equal || !slices.ContainsFunc(cond.Args, func(key *view.Expr) bool {
			return key.Plain() && key.Source == outer && outer.Table.UniqueWithin([]string{key.Column})
		}) {
			continue
		}
		for _, own := range cond.Args {
			if own.Plain() && slices.Contains(part.Sources, own.Source) && own.Source.Table.Column(own.Column).Stats.DistinctIn(estimatedRows(own.Source.Table)) < matched {
				values := &view.Block{Sources: []*view.Source{own.Source}, Conds: conditionsOn(part, own.Source), Outputs: []*view.Expr{own}}
				derived = append(derived, hint(c, view.Distinct, values, matched, math.Inf(1)))
			}
		}
	}
	return derived
}

// needed asks for a row without which a count cannot be met at all.
func needed(from *view.Constraint, block *view.Block) *view.Constraint {
	c := hint(from, view.Rows, block, 1, math.Inf(1))
	c.Firmness = view.Observed
	return c
}

// hintRareMatches asks that a filter pass as many rows as a semi or anti join's matches suggest. The plan rounds
// the lookups that found them to 0 rows, so no count would make any row pass.
func (a *analyser) hintRareMatches(join, inner *plan.Node) {
	matches, last := join.Rows.Mean*join.Loops, inner
	if join.JoinType == "Anti" {
		matches = inner.Loops - matches
	}
	for last.Type == "Nested Loop" && last.JoinType == "Inner" {
		last = inputs(last)[1]
	}
	table, err := a.schema.scanned(last)
	if err != nil || last.Filter == "" || last.Rows.Mean > 0 || matches < 1 {
		return
	}
	whole := plan.Node{Type: "Seq Scan", Schema: last.Schema, Relation: last.Relation, Alias: last.Alias, Filter: last.Filter, Loops: 1}
	if rows, err := a.describe(&whole, branch{share: 1}); err == nil && len(rows) == 1 && len(rows[0].block().Tables()) == 1 {
		share := matches / max(last.Loops*max(last.RemovedByFilter, 1), matches)
		from := &view.Constraint{Queries: []string{a.query.ID}}
		a.hints = append(a.hints, hint(from, view.Rows, rows[0].block(), math.Ceil(share*estimatedRows(table)), math.Inf(1)))
	}
}

func hint(from *view.Constraint, measure view.Measure, block *view.Block, low, high float64) *view.Constraint {
	return &view.Constraint{
		Measure: measure, Terms: []view.Term{{Block: block, Share: 1}}, Low: low, High: high,
		Firmness: view.Hint, Kind: view.HintKind, Queries: slices.Clone(from.Queries[:1]),
	}
}

// skewHints asks that the parents which pass a filter be ones that have enough children, by the child's
// common values. If one tenant has a quarter of all rows, the tenant found by name must be that one.
// Where further tables multiply the rows, all that follows is that they have some.
func skewHints(c *view.Constraint, sizes map[*catalog.Table]int64) (derived []*view.Constraint) {
	block := c.Terms[0].Block
	for _, cond := range block.Conds {
		for _, key := range cond.Args {
			filter := conditionsOn(block, key.Source)
			if cond.Op != view.Equal || !key.Plain() || len(filter) == 0 || c.Low == 0 || !key.Source.Table.UniqueWithin([]string{key.Column}) {
				continue
			}
			for _, child := range cond.Args {
				if child.Source == key.Source || !child.Plain() || child.Source.Table.Column(child.Column).Type != key.Source.Table.Column(key.Column).Type && block.ForeignKey(child.Source, key.Source) == nil {
					continue
				}
				weight := *key
				weight.SQL = fanOutSQL(child.Source.Table.Column(child.Column).Stats, float64(sizes[child.Source.Table]), float64(sizes[key.Source.Table]))
				low, high := math.Floor(c.Low*0.9), math.Inf(1)
				if len(block.Sources) > 2 {
					low = 1
				} else if len(block.Conds) == len(filter)+1 {
					high = math.Ceil(c.High * 1.1)
				}
				if weight.SQL != "" && (low > 1 || strings.HasSuffix(weight.SQL, " ELSE 0 END")) {
					derived = append(derived, hint(c, view.Rows, &view.Block{Sources: []*view.Source{key.Source}, Conds: filter, Weights: []*view.Expr{&weight}}, low, high))
				}
			}
		}
	}
	return derived
}

// fanOutSQL returns the number of children by key, or "" if no parent has many times the average.
func fanOutSQL(stats *catalog.Stats, children, parents float64) string {
	common := stats.Slot(catalog.CommonValues)
	if len(common.Values) == 0 || len(common.Values) != len(common.Numbers) || common.Numbers[0] < 0.005 || float64(common.Numbers[0])*parents < 3 {
		return ""
	}
	var sql strings.Builder
	rest := 1 - float64(stats.NullShare)
	sql.WriteString("CASE " + column.Variable)
	for i, value := range common.Values {
		fmt.Fprintf(&sql, " WHEN %s THEN %.0f", catalog.Literal(value), float64(common.Numbers[i])*children)
		rest -= float64(common.Numbers[i])
	}
	fmt.Fprintf(&sql, " ELSE %.0f END", max(rest, 0)*children/max(parents-float64(len(common.Values)), 1))
	return sql.String()
}

// conditionsOn returns the block's conditions that use no other source.
func conditionsOn(block *view.Block, source *view.Source) []*view.Expr {
	return slices.DeleteFunc(slices.Clone(block.Conds), func(cond *view.Expr) bool {
		return !onlyOn(cond, source) || len((&view.Block{Conds: []*view.Expr{cond}}).Tables()) > 0
	})
}

// alternativeHints bounds the rows that pass an OR across tables by their own columns, since no child can take them out again.
func alternativeHints(c *view.Constraint) []*view.Constraint {
	alone := slices.IndexFunc(c.Terms, func(term view.Term) bool { return len(term.Sources) == 1 })
	if alone < 0 || math.IsInf(c.High, 1) {
		return nil
	}
	// A left join keeps a row whether it has a match or not, and its conditions are those of the matches.
	term, source := c.Terms[alone], c.Terms[alone].Sources[0]
	for _, matches := range c.Terms {
		if len(matches.Sources) > len(term.Sources) && matches.Sources[0] == source {
			term = matches
		}
	}
	foreign := func(e *view.Expr) bool { return !onlyOn(e, source) }
	own, across := &view.Block{Sources: []*view.Source{source}, Outputs: term.Outputs}, false
	for _, cond := range term.Conds {
		switch {
		case !foreign(cond):
			own.Conds = append(own.Conds, cond)
		case cond.Op == view.Or && slices.ContainsFunc(cond.Args, func(arm *view.Expr) bool { return !foreign(arm) }):
			own.Conds, across = append(own.Conds, view.Apply(view.Or, slices.DeleteFunc(slices.Clone(cond.Args), foreign)...)), true
		case cond.Op != view.Equal || len(term.Sources) == 1:
			return nil
		}
	}
	if !across || len(term.Weights) > 0 || slices.ContainsFunc(term.Outputs, foreign) {
		return nil
	}
	// The rest is left to the children, which may have to put the last row in a certain place.
	return []*view.Constraint{hint(c, c.Measure, own, 0, math.Floor(0.95*c.High))}
}

// candidateHints asks that enough rows pass a table's own conditions for its subqueries to choose from.
func candidateHints(c *view.Constraint) []*view.Constraint {
	term := c.Terms[0]
	if len(c.Terms) > 1 || len(term.Sources) > 1 || len(term.Weights) > 0 || c.Measure != view.Rows || c.Low == 0 {
		return nil
	}
	foreign := func(cond *view.Expr) bool { return !onlyOn(cond, term.Sources[0]) }
	own := &view.Block{Sources: term.Sources, Conds: slices.DeleteFunc(slices.Clone(term.Conds), foreign)}
	if len(own.Conds) == 0 || len(own.Conds) == len(term.Conds) {
		return nil
	}
	return []*view.Constraint{hint(c, view.Rows, own, math.Round(1.05*c.Low), math.Inf(1))}
}

// onlyOn reports whether an expression uses the source, and no other source or table.
func onlyOn(e *view.Expr, source *view.Source) bool {
	free, read := e.Free(), (&view.Block{Conds: []*view.Expr{e}}).Tables()
	return len(free) > 0 && !slices.ContainsFunc(free, func(ref *view.Expr) bool { return ref.Source != source }) &&
		!slices.ContainsFunc(read, func(table *catalog.Table) bool { return table != source.Table })
}
