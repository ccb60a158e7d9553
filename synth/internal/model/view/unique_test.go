package view

import (
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

func TestKeysDetermineRowsThroughJoins(t *testing.T) {
	source := func() *Source {
		unique := func(name string) *catalog.Index {
			return &catalog.Index{Unique: true, Keys: []catalog.IndexKey{{Column: name}}}
		}
		return &Source{Table: &catalog.Table{Indexes: []*catalog.Index{unique("id"), unique("code")},
			Columns: []*catalog.Column{{Name: "id", NotNull: true}, {Name: "code"}, {Name: "parent"}}}}
	}
	child, parent, outer := source(), source(), source()
	joined, both := Apply(Equal, Column(child, "parent"), Column(parent, "id")), []*Expr{Row(child), Row(parent)}
	for name, c := range map[string]struct {
		key  *Expr
		also []*Expr
		want bool
	}{
		"a child's key":                  {Column(child, "id"), nil, true},
		"a child's row":                  {Row(child), nil, true},
		"a parent's key":                 {Column(parent, "id"), nil, false},
		"a key that may be NULL":         {Column(child, "code"), nil, false},
		"that key where it is not":       {Column(child, "code"), []*Expr{NotNull(Column(child, "code"))}, true},
		"a function of a key":            {&Expr{Op: Leaf, Source: child, Column: "id", SQL: "abs(x)"}, nil, false},
		"a key that an outer row fixes":  {Num(1), []*Expr{Apply(Equal, Column(child, "code"), Column(outer, "parent"))}, true},
		"a key that is only compared so": {Num(1), []*Expr{Apply(Less, Column(child, "id"), Column(outer, "parent"))}, false},
	} {
		block := &Block{Sources: []*Source{child, parent}, Conds: append(c.also, joined)}
		if got := block.Determines([]*Expr{c.key}, both); got != c.want {
			t.Errorf("%s: got %t", name, got)
		}
	}
}
