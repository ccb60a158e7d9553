package table

import "slices"

// Snapshot returns a table with the same rows, which changes to this one do not reach once it is detached.
// It shares the parents, whose keys must stay as they are.
func (t *Table) Snapshot() *Table {
	snapshot, twins := &Table{Def: t.Def, Rows: t.Rows, Fields: map[string]Field{}}, map[*Dim]*Dim{}
	for _, d := range t.Dims {
		twins[d] = &Dim{Table: snapshot, Column: d.Column, Domain: d.Domain, Ref: d.Ref, stream: d.stream,
			Codes: d.Codes}
		d.shared = true
		snapshot.Dims = append(snapshot.Dims, twins[d])
	}
	for name, field := range t.Fields {
		snapshot.Fields[name] = Field{twins[field.Dim], field.Parent}
	}
	return snapshot
}

// Detach gives the dimensions that may change codes of their own, where a snapshot shares them.
func (t *Table) Detach() {
	for _, d := range t.Dims {
		if d.shared && !d.Frozen {
			d.Codes, d.shared = d.Codes.Clone(), false
		}
	}
}

// Revert gives a table the rows of its snapshot again.
func (t *Table) Revert(snapshot *Table) {
	for i, d := range t.Dims {
		d.Codes, d.shared = snapshot.Dims[i].Codes, true
	}
}

// SameRows reports whether a table is still as its snapshot has it.
func (t *Table) SameRows(snapshot *Table) bool {
	// One that still shares its codes with the snapshot need not be read.
	return slices.EqualFunc(t.Dims, snapshot.Dims, func(a, b *Dim) bool {
		return same(a.Codes.Small, b.Codes.Small, t.Rows) && same(a.Codes.Medium, b.Codes.Medium, t.Rows) && same(a.Codes.Large, b.Codes.Large, t.Rows)
	})
}

func same[Code comparable](a, b []Code, rows int) bool {
	return len(a) == 0 || &a[0] == &b[0] || slices.Equal(a[:rows], b[:rows])
}
