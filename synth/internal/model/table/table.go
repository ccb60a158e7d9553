// Package table holds a table's made-up rows as small codes.
//
// A row is one code per dimension. A dimension is a column with values of its
// own, or a foreign key, whose code names a parent row and so fills all the
// key's columns at once. A dimension that no count looks at is never stored:
// its code is computed from the row's position when the row is written.
package table

import (
	"context"
	"math"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
)

// Table is the rows of one table, in physical order.
type Table struct {
	Def    *catalog.Table
	Rows   int
	Dims   []*Dim
	Fields map[string]Field
}

// Field says where a column's value comes from.
type Field struct {
	Dim *Dim
	// Parent is the parent's column, if the dimension is a foreign key.
	Parent string
}

// Dim is one independently chosen code per row. Code 0 is NULL.
type Dim struct {
	Table *Table
	// Column is the dimension's column, or the first that a foreign key fills.
	Column *catalog.Column
	Domain *column.Domain // nil for a foreign key
	Ref    *Reference

	// Counts holds the rows wanted for each code, from when a stored dimension is modelled until it is placed.
	Counts []int32
	// Max bounds the rows of any code but NULL.
	Max int32
	// Usual is about the most rows that the statistics give one code.
	Usual int32
	// Codes has one spare row at the end, for trying a code out. It is empty unless the dimension is stored.
	Codes  Codes
	Order  Order
	Unique bool
	// Follows is a dimension whose rows were given the same code of this one, if they agree in that.
	Follows *Dim
	// OtherEnd is the dimension with which this one makes a range.
	OtherEnd *Dim
	// Frozen is set once an earlier table depends on where the codes are.
	Frozen bool
	Placed bool

	// shared is set while a snapshot has the same Codes.
	shared bool
	size   int
	banned []uint64
	// roots holds the rows of a self-referencing table that must go on referring to nothing.
	roots  map[int32]bool
	values map[[2]string][]float64
	stream *stream
}

// Size returns the number of codes.
func (d *Dim) Size() int { return d.size }

// Stored reports whether the dimension keeps a code for each row.
func (d *Dim) Stored() bool { return d.Codes.Len() > 0 }

// SetDomain gives a column its values. Unless it is to be stored, that settles its rows.
func (d *Dim) SetDomain(domain *column.Domain, store bool, order Order) {
	d.Domain, d.size = domain, domain.Len()
	d.Order = newOrder(d.Table.Def, d.Column, order)
	if !store {
		d.stream, d.Placed = newStream(domain.Runs(), d.Order), true
		return
	}
	d.reserve()
	for _, run := range domain.Runs() {
		for i := range int64(run.Len) {
			d.Counts[int64(run.First)+i] = int32((i+1)*run.Rows/int64(run.Len) - i*run.Rows/int64(run.Len))
			if run.Banned {
				d.Ban(run.First + uint32(i))
			}
		}
	}
}

// DropValues lets go of the values of a dimension that is not stored. A snapshot keeps them.
func (d *Dim) DropValues() { d.Domain, d.stream = nil, nil }

func (d *Dim) reserve() {
	d.Counts = make([]int32, d.size)
	d.banned = make([]uint64, d.size/64+1)
	d.Codes = NewCodes(d.Table.Rows+1, d.size)
	if d.Max = math.MaxInt32; d.Unique {
		d.Max = 1
	}
}

// NoteUsual sets Usual from Counts.
func (d *Dim) NoteUsual() {
	most := int64(0)
	for _, rows := range d.Counts[1:] {
		most = max(most, int64(rows))
	}
	d.Usual = int32(min(most+most/2+3, math.MaxInt32))
}

// Ban forbids a code.
func (d *Dim) Ban(code uint32) { d.banned[code/64] |= 1 << (code % 64) }

// Banned reports whether no row may have the code.
func (d *Dim) Banned(code uint32) bool { return d.banned[code/64]&(1<<(code%64)) != 0 }

// Allows reports whether the row may have the code. A row refers to a later row of its own
// table only if that is a root, and to itself only when it must, so recursive queries end.
func (d *Dim) Allows(row int32, code uint32) bool {
	if d.Banned(code) {
		return false
	}
	if d.Ref == nil || !d.Ref.Self || code == 0 {
		return true
	}
	parent, at := d.Ref.Row(code)
	return parent != d.Table || !d.roots[row] && (at < row || d.roots[at] || at == row && d.Banned(0))
}

// KeepRoot makes a row that refers to nothing stay so, which lets any other refer to it.
func (d *Dim) KeepRoot(row int32) {
	if d.roots == nil {
		d.roots = map[int32]bool{}
	}
	d.roots[row] = true
}

// Code returns a row's code.
func (d *Dim) Code(row int32) uint32 {
	if d.stream != nil {
		return d.stream.code(int64(row))
	}
	return d.Codes.Get(row)
}

// Resolve follows foreign keys from one of the field's codes to a value. A code of 0 is NULL.
func (f Field) Resolve(code uint32) (*column.Domain, uint32) {
	for f.Dim.Ref != nil && code != 0 {
		parent, row := f.Dim.Ref.Row(code)
		f = parent.Fields[f.Parent]
		code = f.Dim.Code(row)
	}
	return f.Dim.Domain, code
}

// Domains returns the domains from which the field's values come.
func (f Field) Domains() []*column.Domain {
	if f.Dim.Ref == nil {
		return []*column.Domain{f.Dim.Domain}
	}
	var domains []*column.Domain
	for _, parent := range f.Dim.Ref.Parents {
		domains = append(domains, parent.Fields[f.Parent].Domains()...)
	}
	return domains
}

// Values evaluates SQL over the field for each of its dimension's codes. Empty SQL gives each value's rank.
func (f Field) Values(ctx context.Context, oracle *column.Oracle, sql string) ([]float64, error) {
	d, key := f.Dim, [2]string{f.Parent, sql}
	if values, ok := d.values[key]; ok {
		return values, nil
	}
	var values []float64
	var err error
	switch {
	case d.Ref != nil:
		values, err = f.parentValues(ctx, oracle, sql)
	case sql != "":
		values, err = oracle.Eval(ctx, d.Domain, sql)
	default:
		values = make([]float64, d.size)
		for code := range values {
			values[code] = float64(code)
		}
		values[0] = math.NaN()
	}
	if err == nil {
		if d.values == nil {
			d.values = map[[2]string][]float64{}
		}
		d.values[key] = values
	}
	return values, err
}

func (f Field) parentValues(ctx context.Context, oracle *column.Oracle, sql string) ([]float64, error) {
	values := append(Array[float64](f.Dim.size)[:0], math.NaN())
	for _, parent := range f.Dim.Ref.Parents {
		field := parent.Fields[f.Parent]
		theirs, err := field.Values(ctx, oracle, sql)
		if err != nil {
			return nil, err
		}
		values[0] = theirs[0]
		for row := range int32(parent.Rows) {
			values = append(values, theirs[field.Dim.Code(row)])
		}
	}
	return values, nil
}

// Forget frees what the table has evaluated.
func (t *Table) Forget() {
	for _, d := range t.Dims {
		d.values = nil
	}
}
