// Package searchtest makes seeded problems from known rows, and counts rows in the plainest way.
// Its views need no server: they use whole numbers and the operators of package view.
package searchtest

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// Row holds a value for each column. NULL is NaN.
type Row map[string]float64

// Rows is a database.
type Rows map[*catalog.Table][]Row

// Problem is counts that some rows are known to meet. The child has the key (parent_id, slot) and CHECK (x <= y).
type Problem struct {
	Catalog       *catalog.Snapshot
	Parent, Child *catalog.Table
	Known         Rows
	Constraints   []*view.Constraint
}

const parents, children = 40, 300

// New makes rows whose columns are skewed and depend on each other, and counts that many of Views on them.
func New(seed uint64, views int) *Problem {
	random := rand.New(rand.NewPCG(seed, 1))
	p := &Problem{Parent: newTable("parent", "id", "a", "b"), Child: newTable("child", "id", "parent_id", "slot", "x", "y", "z"), Known: Rows{}}
	p.Catalog = &catalog.Snapshot{Tables: []*catalog.Table{p.Parent, p.Child}}
	p.Child.Column("z").NotNull = false
	p.Child.Indexes = append(p.Child.Indexes, &catalog.Index{Name: "slots", Unique: true, Keys: []catalog.IndexKey{{Column: "parent_id"}, {Column: "slot"}}})
	p.Child.Constraints = []catalog.Constraint{
		{Name: "ordered", Kind: catalog.Check, Expression: "(x <= y)"},
		{Name: "owned", Kind: catalog.ForeignKey, Columns: []string{"parent_id"}, References: p.Parent.Name, ReferencedColumns: []string{"id"}},
	}
	for id := range parents {
		a := random.IntN(10)
		p.Known[p.Parent] = append(p.Known[p.Parent], Row{"id": float64(id), "a": float64(a), "b": float64((a + random.IntN(4)) % 10)})
	}
	slots := make([]float64, parents)
	for id := range children {
		parent := min(random.IntN(parents), random.IntN(parents))
		x := min(p.Known[p.Parent][parent]["a"], float64(random.IntN(10)))
		row := Row{"id": float64(id), "parent_id": float64(parent), "slot": 8*slots[parent] + float64(random.IntN(8)), "x": x, "y": max(x, float64(random.IntN(10))), "z": math.NaN()}
		if slots[parent]++; random.IntN(5) > 0 {
			row["z"] = float64(random.IntN(10))
		}
		p.Known[p.Child] = append(p.Known[p.Child], row)
	}
	for _, def := range p.Catalog.Tables {
		analyse(def, p.Known[def])
	}
	all := p.Views(random)
	for _, i := range random.Perm(len(all))[:min(views, len(all))] {
		p.Ask(all[i])
	}
	return p
}

// Ask adds a constraint, with the count of the known rows.
func (p *Problem) Ask(c *view.Constraint) {
	c.Low, c.Firmness = p.Known.Count(c), view.Observed
	c.High, p.Constraints = c.Low, append(p.Constraints, c)
}

func newTable(name string, columns ...string) *catalog.Table {
	def := &catalog.Table{Name: catalog.Name{Schema: "public", Name: name}, Kind: catalog.PlainTable,
		Indexes: []*catalog.Index{{Name: name + "_pkey", Unique: true, Keys: []catalog.IndexKey{{Column: "id"}}}}}
	for _, column := range columns {
		def.Columns = append(def.Columns, &catalog.Column{Name: column, Type: catalog.Name{Schema: "pg_catalog", Name: "int4"}, TypeSQL: "integer", Modifier: -1, NotNull: true})
	}
	return def
}

// analyse lists every value of a column as a common one. Keys get no statistics.
func analyse(def *catalog.Table, rows []Row) {
	def.Size = catalog.Size{Pages: 2, RelPages: 2, RelTuples: float64(len(rows))}
	for _, column := range def.Columns {
		if slices.Contains([]string{"id", "parent_id"}, column.Name) {
			continue
		}
		column.Stats = &catalog.Stats{Width: 4}
		common, share := catalog.Slot{Kind: catalog.CommonValues}, 1/float32(len(rows))
		for _, row := range rows {
			if math.IsNaN(row[column.Name]) {
				column.Stats.NullShare += share
				continue
			}
			text := strconv.Itoa(int(row[column.Name]))
			if !slices.Contains(common.Values, text) {
				common.Values, common.Numbers = append(common.Values, text), append(common.Numbers, 0)
			}
			common.Numbers[slices.Index(common.Values, text)] += share
		}
		column.Stats.Distinct, column.Stats.Slots = float32(len(common.Values)), []catalog.Slot{common}
	}
}
