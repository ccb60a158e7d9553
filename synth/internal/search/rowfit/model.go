package rowfit

import (
	"context"
	"fmt"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/read/analyse"
)

// model gives a dimension its codes, and the rows that the statistics want for each.
func (f *fitter) model(ctx context.Context, dim *table.Dim) error {
	if dim.Size() > 0 {
		return nil
	}
	if f.modelling[dim] {
		return fmt.Errorf("the foreign keys through %s.%s refer only to each other, so no column supplies their values", dim.Table.Def.Name, dim.Column.Name)
	}
	f.modelling[dim] = true
	defer delete(f.modelling, dim)
	model := f.modelColumn
	if dim.Ref != nil {
		model = f.modelReference
	}
	err := model(ctx, dim)
	if joins := dim.Ref != nil || len(f.needOf(dim).joined) > 0; err == nil && joins && dim.Stored() && !dim.Unique && f.sharesValues(dim) {
		preferSameValues(dim)
	}
	return err
}

func (f *fitter) modelColumn(ctx context.Context, dim *table.Dim) error {
	domain, err := f.domain(ctx, dim)
	if err != nil {
		return err
	}
	if def := dim.Table.Def; f.plan.Sliced(def) {
		domain = domain.Slice(f.slice, f.plan.Apart(def, dim.Column.Name))
	}
	need, inOrder := f.needOf(dim), f.Layouts[dim.Column].InOrder
	if dim.SetDomain(domain, need.stored || inOrder, f.orderOf(dim)); inOrder {
		dim.Order.Sorted, dim.Order.Descending = 1, false
	}
	if dim.OtherEnd = need.otherEnd; dim.Stored() {
		f.shapeGroups(dim, int64(dim.Table.Rows), f.random(dim.Table.Def, "groups of "+dim.Column.Name))
	}
	return nil
}

// orderOf returns what the statistics do not tell of a dimension's order.
func (f *fitter) orderOf(dim *table.Dim) table.Order {
	order := table.Order{Seed: f.needOf(dim).seed}
	if first := nullsLike(dim.Table.Def, dim.Column); first != nil {
		order.NullSeed = f.seedFor(dim.Table.Def, "NULLs of "+first.Name)
	}
	var together analyse.Layout
	for name, field := range dim.Table.Fields {
		if field.Dim == dim {
			layout := f.Layouts[dim.Table.Def.Column(name)]
			order.Run, order.Scanned = max(order.Run, layout.Run), order.Scanned || layout.Scanned
			order.Strays = max(order.Strays, layout.Strays)
		}
		if need := f.needs[field.Dim]; need != nil && need.seed == order.Seed { // columns that ascend together must stray together
			together = together.With(f.Layouts[dim.Table.Def.Column(name)])
		}
	}
	order.Jitter = together.Jitter
	return order
}

// domain returns a column's values in the whole table. It is nil while they are being made, for columns that borrow in a circle.
func (f *fitter) domain(ctx context.Context, dim *table.Dim) (*column.Domain, error) {
	if domain, begun := f.domains[dim.Column]; begun {
		return domain, nil
	}
	f.domains[dim.Column] = nil
	domain, err := f.buildDomain(ctx, dim)
	if err != nil {
		delete(f.domains, dim.Column)
		return nil, err
	}
	f.domains[dim.Column] = domain
	return domain, nil
}

func (f *fitter) buildDomain(ctx context.Context, dim *table.Dim) (*column.Domain, error) {
	def, need := dim.Table.Def, f.needOf(dim)
	spec := column.Spec{
		Table: def, Column: dim.Column, Rows: f.wholeRows(dim), Distinct: f.distinct(dim), Unique: dim.Unique,
		Checks: f.rules[def].Checks[dim.Column.Name], Predicates: need.predicates, Include: need.include, Dense: need.dense, Parts: need.parts,
		Seed: f.seedFor(def, "values of "+dim.Column.Name),
	}
	if values := f.rules[def].Apart[dim.Column.Name]; values > 0 {
		spec.Apart, spec.Distinct = true, values
	}
	for _, origin := range need.joined {
		if lender, err := f.domain(ctx, origin); err != nil {
			return nil, err
		} else if lender != nil {
			spec.Borrow = append(spec.Borrow, lender)
		}
	}
	for _, p := range need.partners {
		for _, origin := range origins(p.field, 0) {
			if other, err := f.domain(ctx, origin); err != nil {
				return nil, err
			} else if other != nil {
				spec.Partners = append(spec.Partners, column.Partner{Domain: other, SQL: p.sql, Within: p.within})
			}
		}
	}
	return f.oracle.Build(ctx, spec)
}

// wholeRows returns the rows of a dimension's table in all slices together.
func (f *fitter) wholeRows(dim *table.Dim) int64 { return f.Sizes[dim.Table.Def] }

// distinct returns the number of values where more is known than ANALYZE's estimate, and else 0.
func (f *fitter) distinct(dim *table.Dim) int64 {
	rows := float64(f.wholeRows(dim))
	var nullGroup int64 // a plan counts it, and the statistics do not
	if dim.Column.Stats != nil && dim.Column.Stats.NullShare > 0 {
		nullGroup = 1
	}
	if counted := f.needOf(dim).distinct; counted > 0 {
		return min(counted-nullGroup, int64(rows))
	}
	least := float64(f.needOf(dim).leastDistinct - nullGroup)
	// In a key of two columns, the rows that share a value in one all differ in the other.
	for _, other := range keyPartners(dim) {
		if top := denoised(other, f.wholeRows(dim)).Stats.Slot(catalog.CommonValues).Numbers; len(top) > 0 && !enumerated(dim.Column) {
			least = max(least, float64(top[0])*rows)
		}
	}
	if least > dim.Column.Stats.DistinctIn(rows) {
		return int64(min(least*1.02, rows))
	}
	return 0
}

// keyPartners returns the columns that make a unique key together with the dimension's.
func keyPartners(dim *table.Dim) []*catalog.Column {
	var partners []*catalog.Column
	for _, index := range dim.Table.Def.Indexes {
		own := slices.IndexFunc(index.Keys, func(key catalog.IndexKey) bool { return key.Column == dim.Column.Name })
		if index.Unique && index.Predicate == "" && len(index.Keys) == 2 && own >= 0 && index.Keys[1-own].Column != "" {
			if name := index.Keys[1-own].Column; dim.Table.Fields[name].Dim != dim && dim.Column.NotNull && dim.Table.Def.Column(name).NotNull {
				partners = append(partners, dim.Table.Def.Column(name))
			}
		}
	}
	return partners
}

// enumerated reports whether the statistics list every value of a column.
func enumerated(def *catalog.Column) bool {
	common := len(def.Stats.Slot(catalog.CommonValues).Values)
	return common > 0 && def.Stats.Distinct > 0 && float32(common) >= def.Stats.Distinct
}
