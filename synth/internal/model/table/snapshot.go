package table

import "slices"

// Snapshot returns a table with the same rows, which later changes to this one do not reach.
// It shares the parents, whose keys must stay as they are.
func (t *Table) Snapshot() *Table {
	snapshot, twins := &Table{Def: t.Def, Rows: t.Rows, Fields: map[string]Field{}}, map[*Dim]*Dim{}
	for _, d := range t.Dims {
		twins[d] = &Dim{Table: snapshot, Column: d.Column, Domain: d.Domain, Ref: d.Ref, stream: d.stream,
			Codes: Codes{slices.Clone(d.Codes.Small), slices.Clone(d.Codes.Medium), slices.Clone(d.Codes.Large)}}
		snapshot.Dims = append(snapshot.Dims, twins[d])
	}
	for name, field := range t.Fields {
		snapshot.Fields[name] = Field{twins[field.Dim], field.Parent}
	}
	return snapshot
}

// SameRows reports whether a table is still as its snapshot has it.
func (t *Table) SameRows(snapshot *Table) bool {
	return slices.EqualFunc(t.Dims, snapshot.Dims, func(a, b *Dim) bool {
		return slices.Equal(a.Codes.Small, b.Codes.Small) && slices.Equal(a.Codes.Medium, b.Codes.Medium) && slices.Equal(a.Codes.Large, b.Codes.Large)
	})
}
