package analyse

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// largeExclusionGroup is the number of rows with equal keys beyond which checking them in pairs is too slow.
const largeExclusionGroup = 200

// Rules is what a table's own definition demands of its rows, apart from foreign keys.
type Rules struct {
	// Checks holds, by column, the conditions that use that column alone.
	Checks map[string][]string
	// Unique holds the columns in which no value, or no point of a range, may occur twice.
	Unique map[string]bool
	// Apart holds the columns of ranges in which different values may not overlap, with the number of values that they need.
	Apart map[string]int64
	// Constraints holds the rest, each as a count of offending rows that must be zero.
	Constraints []*view.Constraint
	// Unmodelled says which rules the rows may break, and why.
	Unmodelled []string
}

// TableRules reads the CHECKs, partition bounds, unique indexes and exclusion constraints of every table with rows.
func TableRules(snapshot *catalog.Snapshot) map[*catalog.Table]*Rules {
	a := newAnalyser(newSchema(snapshot), &workload.Query{CapturedAt: snapshot.TakenAt})
	all := map[*catalog.Table]*Rules{}
	for _, table := range snapshot.Tables {
		if !table.HoldsRows() {
			continue
		}
		r := &Rules{Checks: map[string][]string{}, Unique: map[string]bool{}, Apart: map[string]int64{}}
		all[table] = r
		row := a.addTable(branch{}, table, table.Name.Name)
		note := func(name string, err error) {
			if err != nil {
				r.Unmodelled = append(r.Unmodelled, fmt.Sprintf("%s of %s: %v", name, table.Name, err))
			}
		}
		if table.PartitionCheck != "" {
			note("the partition bound", a.checkRule(r, row, "the partition bound", table.PartitionCheck))
		}
		for _, column := range table.Columns {
			a.rangeRule(r, row, column.Name, column.Generated)
			if column.Generated != "" && column.NotNull {
				// Its definition is rarely NULL when its inputs are present, so a failure to model it is no news.
				_ = a.checkRule(r, row, "NOT NULL on "+column.Name, catalog.Quote(column.Name)+" IS NOT NULL")
			}
		}
		for _, constraint := range table.Constraints {
			switch constraint.Kind {
			case catalog.Check:
				if !constraint.NotValid { // production's older rows need not pass it, nor any if it is NOT ENFORCED
					note(constraint.Name, a.checkRule(r, row, constraint.Name, constraint.Expression))
				}
			case catalog.Exclusion:
				note(constraint.Name, a.exclusionRule(r, row, constraint))
			}
		}
		for _, index := range table.Indexes {
			if index.Unique {
				note(index.Name, a.uniqueRule(r, row, index))
			}
			for _, key := range index.Keys {
				a.rangeRule(r, row, index.Name, key.Expression)
			}
		}
	}
	return all
}

func (r *Rules) forbid(name string, measure view.Measure, block *view.Block) {
	r.Constraints = append(r.Constraints, Forbid(name, measure, block))
}

// Forbid returns the rule that a count be zero.
func Forbid(name string, measure view.Measure, block *view.Block) *view.Constraint {
	return &view.Constraint{
		Measure: measure, Terms: []view.Term{{Block: block, Share: 1}}, Firmness: view.Hard,
		Kind: "rule", Name: fmt.Sprintf("%s of %s", name, block.Sources[0].Table.Name),
	}
}

func (a *analyser) checkRule(r *Rules, row branch, name, text string) error {
	conds, err := a.conditions(text, row)
	for _, cond := range conds {
		if cond.Op == view.Leaf {
			r.Checks[cond.Column] = append(r.Checks[cond.Column], cond.SQL)
			continue
		}
		ways := a.waysTo(false, cond)
		if len(ways) == 0 || len(ways) > maxWays {
			ways = [][]*view.Expr{{view.Apply(view.Not, cond)}}
		}
		for _, way := range ways {
			r.forbid(name, view.Rows, row.where(way...).block())
		}
	}
	return err
}

// rangeRule keeps in order the columns of which an index or a generated column makes a range, or the rows would not load.
func (a *analyser) rangeRule(r *Rules, row branch, name, text string) {
	if strings.Contains(text, "range(") {
		for _, reversed := range a.reversedRanges(text, row) {
			r.forbid(name, view.Rows, reversed)
		}
	}
}

func keyTexts(index *catalog.Index) []string {
	texts := make([]string, len(index.Keys))
	for i, key := range index.Keys {
		if texts[i] = key.Expression; key.Column != "" {
			texts[i] = catalog.Quote(key.Column)
		}
	}
	return texts
}

func (a *analyser) uniqueRule(r *Rules, row branch, index *catalog.Index) error {
	row, err := a.restrict(row, index.Predicate)
	if err != nil {
		return err
	}
	keys, err := a.values(keyTexts(index), row)
	if err != nil {
		return err
	}
	if len(keys) == 1 && keys[0].Op == view.Leaf && index.Predicate == "" {
		if r.Unique[keys[0].Column] = true; keys[0].Plain() && !index.NullsEqual {
			return nil
		}
	}
	for _, key := range keys {
		if !index.NullsEqual && (!key.Plain() || !key.Source.Table.Column(key.Column).NotNull) {
			row = row.where(view.NotNull(key))
		}
	}
	r.forbid(index.Name, view.Duplicates, row.block(keys...))
	return nil
}

// exclusionRule forbids pairs of rows for which all the constraint's operators hold.
func (a *analyser) exclusionRule(r *Rules, row branch, constraint catalog.Constraint) error {
	table := row.sources[0].Table
	index := table.Index(constraint.Index)
	if index == nil || len(index.Keys) != len(constraint.Operators) {
		return fmt.Errorf("its index %s is not in the snapshot", constraint.Index)
	}
	if !slices.ContainsFunc(constraint.Operators, func(name string) bool { return name != "=" }) {
		return a.uniqueRule(r, row, index)
	}
	rows, groups := estimatedRows(table), 1.0
	for i, key := range index.Keys {
		if key.Column != "" && constraint.Operators[i] == "=" {
			groups *= max(1, table.Column(key.Column).Stats.DistinctIn(rows))
		}
	}
	for i, key := range index.Keys {
		// Ranges that never overlap keep the rule at no cost, but bend the column's distribution.
		if key.Column != "" && constraint.Operators[i] == "&&" && table.Column(key.Column).Generated == "" && rows/groups > largeExclusionGroup {
			if groups == 1 {
				r.Unique[key.Column] = true
				return nil
			}
			// The groups draw from one set of such ranges, which is large enough for the largest of them.
			largest := 1 / groups
			for _, other := range index.Keys {
				if other.Column != "" && other.Column != key.Column {
					largest = max(largest, float64(append(table.Column(other.Column).Stats.Slot(catalog.CommonValues).Numbers, 0)[0]))
				}
			}
			r.Apart[key.Column] = int64(math.Ceil(1.25 * rows * largest))
			return a.uniqueRule(r, row, index)
		}
	}
	pair, err := a.restrict(row, index.Predicate)
	if err != nil {
		return err
	}
	if pair, err = a.restrict(a.addTable(pair, table, "other"), index.Predicate); err != nil {
		return err
	}
	pair = pair.where(view.Apply(view.Less, view.Row(pair.sources[0]), view.Row(pair.sources[1])))
	for i, text := range keyTexts(index) {
		clash, err := a.clash(text, constraint.Operators[i], row, pair)
		if err != nil {
			return err
		}
		pair = pair.where(clash)
	}
	r.forbid(constraint.Name, view.Rows, pair.block())
	return nil
}

func (a *analyser) clash(key, operator string, rows ...branch) (*view.Expr, error) {
	var sides [2]extent
	for i, row := range rows {
		tree, err := a.expression(key, row)
		if err != nil {
			return nil, err
		}
		if operator == "&&" {
			sides[i], err = a.extentOf(tree, row)
		} else {
			sides[i].low, err = a.lower(tree, row)
		}
		if err != nil {
			return nil, err
		}
	}
	switch operator {
	case "&&":
		return overlap(sides[0], sides[1]), nil
	case "=", "<>":
		return negatedIf(operator == "<>", view.Apply(view.Equal, sides[0].low, sides[1].low)), nil
	}
	return nil, fmt.Errorf("the operator %s is not modelled", operator)
}
