package table

import (
	"cmp"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Reference is a foreign key as a dimension. Its codes number the parent's rows from 1.
type Reference struct {
	Key *catalog.Constraint
	// Parents holds the parent, or the partitions of a partitioned one.
	Parents []*Table
	Self    bool
	// Shared lists the key's columns that another dimension fills. Only parents that agree with it will do.
	Shared []SharedColumn

	ends []uint32 // the last code of each parent
}

// SharedColumn pairs a column with the field that shows its value in the parent row.
type SharedColumn struct{ Own, InParent string }

// Row returns the parent row that a code other than 0 names.
func (r *Reference) Row(code uint32) (*Table, int32) {
	if len(r.ends) == 1 {
		return r.Parents[0], int32(code - 1)
	}
	i, _ := slices.BinarySearch(r.ends, code)
	return r.Parents[i], int32(code-r.ends[i]) + int32(r.Parents[i].Rows) - 1
}

// SetParents prepares a foreign key, whose parents' key columns must be placed. Its Counts are left at zero.
func (d *Dim) SetParents(order Order) {
	rows := uint32(0)
	for _, parent := range d.Ref.Parents {
		rows += uint32(parent.Rows)
		d.Ref.ends = append(d.Ref.ends, rows)
	}
	d.size = int(rows) + 1
	d.Order = newOrder(d.Table.Def, d.orderedColumn(), order)
	d.reserve()
}

// orderedColumn returns the column of a foreign key by which the rows lie: its last, unless another is far more in order.
func (d *Dim) orderedColumn() *catalog.Column {
	const clearly = 0.3
	sorted := func(def *catalog.Column) float64 { return newOrder(d.Table.Def, def, Order{}).Sorted }
	best := d.Column
	for _, name := range d.Ref.Key.Columns {
		if def := d.Table.Def.Column(name); d.Table.Fields[name].Dim == d && sorted(def) > sorted(best)+clearly {
			best = def
		}
	}
	return best
}

// ascending returns the codes in the order of their values, where that order matters.
func (d *Dim) ascending() []uint32 {
	codes := make([]uint32, d.size)
	for code := range codes {
		codes[code] = uint32(code)
	}
	if d.Ref == nil || d.Order.Sorted == 0 && d.Order.Run <= 1 {
		return codes
	}
	field, ranks := d.Table.Fields[d.orderedColumn().Name], make([]uint32, d.size)
	for code := range ranks {
		_, ranks[code] = field.Resolve(uint32(code))
	}
	first := uint32(1)
	for _, last := range d.Ref.ends {
		slices.SortFunc(codes[first:last+1], func(a, b uint32) int { return cmp.Or(cmp.Compare(ranks[a], ranks[b]), cmp.Compare(a, b)) })
		first = last + 1
	}
	return codes
}

// Linked returns the dimensions that share columns with this one, directly or not, itself included.
func (d *Dim) Linked() []*Dim {
	linked := []*Dim{d}
	for range d.Table.Dims {
		for _, dim := range d.Table.Dims {
			if dim.Ref == nil {
				continue
			}
			for _, shared := range dim.Ref.Shared {
				owner := d.Table.Fields[shared.Own].Dim
				switch has, hasOwner := slices.Contains(linked, dim), slices.Contains(linked, owner); {
				case has && !hasOwner:
					linked = append(linked, owner)
				case hasOwner && !has:
					linked = append(linked, dim)
				}
			}
		}
	}
	return linked
}
