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
	return slices.EqualFunc(t.Dims, snapshot.Dims, func(a, b *Dim) bool {
		for row := range int32(min(t.Rows, a.Codes.Len())) {
			if a.Codes.Get(row) != b.Codes.Get(row) {
				return false
			}
		}
		return true
	})
}
