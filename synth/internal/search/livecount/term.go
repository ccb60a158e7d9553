package livecount

import (
	"cmp"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// term is one block of a constraint, compiled as a sum over the rows of one source: its anchor.
type term struct {
	tally  *Tally
	block  *view.Block
	anchor *table.Table
	row    *int32
	// own is the anchor's occurrence, if the anchor is the changing table. rest then leaves out its factors.
	own *Occurrence
	// rest counts what joins to the anchor's row. It is nil when the factors tell all.
	rest number
	// direct is set when a row bears on no anchor but itself.
	direct    bool
	snapshots []*snapshot
	// refreshed is the version at which they were last looked at.
	refreshed int64
	// measured is set once the effort of counting it is known.
	measured bool

	pending []int32 // anchors that the change under trial bears on
}

// Occurrence is one place where the changing table appears in a term.
type Occurrence struct {
	Tally  *Tally
	Source *view.Source
	// Dims lists the dimensions that the count reads here, and Compared those of them that it compares with something.
	Dims, Compared []*table.Dim
	// Factors holds a weight for each class of some dimensions. A row matters only if none of its weights is zero.
	Factors  []*Factor
	Partners []*Partner
	// Counterparts gives, for a dimension that is compared with one other column, that column's value for a row.
	Counterparts map[*table.Dim]func(row int32) float64
	// Linear is set when the term is the sum, over the rows, of the product of their weights.
	Linear bool
	// AtMostOne is set when each row adds no more than one.
	AtMostOne bool

	term *term
	bit  int
	row  *int32
	// reach adds the anchors that the row bears on to the term's pending list.
	reach number
}

// Factor is what one dimension contributes to an occurrence: the paper's scaling factor, or just pass and fail.
type Factor struct {
	Classes *Classes
	Weights []float64 // by class
	parts   []int

	passing      bitset
	passingShare float64
}

// Weight returns the factor for a row.
func (f *Factor) Weight(row int32) float64 { return f.Weights[f.Classes.OfRow(row)] }

// Weight returns the product of a row's factors.
func (o *Occurrence) Weight(row int32) float64 {
	weight := 1.0
	for _, f := range o.Factors {
		if weight *= f.Weight(row); weight == 0 {
			break
		}
	}
	return weight
}

// Factor returns the factor of a dimension, or nil.
func (o *Occurrence) Factor(dim *table.Dim) *Factor {
	for _, f := range o.Factors {
		if f.Classes.Dim == dim {
			return f
		}
	}
	return nil
}

// site is an occurrence, with an inner join that must hold for one of its rows to matter.
type site struct {
	source *view.Source
	home   *view.Block
	around *view.Block
}

// sites finds the changing table in a block and in its correlated subqueries.
func (s *State) sites(b, outer *view.Block) []site {
	around := &view.Block{Sources: slices.Concat(outer.Sources, b.Sources), Conds: slices.Clone(outer.Conds)}
	for _, cond := range b.Conds {
		if kept := restricted(cond, func(e *view.Expr) bool { return !s.reads(&view.Block{Conds: []*view.Expr{e}}) }); kept != nil {
			around.Conds = append(around.Conds, kept)
		}
	}
	around.Conds = view.MergeEqualities(around.Conds)
	var found []site
	for _, source := range b.Sources {
		if source.Table == s.changing.Def {
			found = append(found, site{source, b, around})
		}
	}
	var search func(e *view.Expr)
	search = func(e *view.Expr) {
		for _, arg := range e.Args {
			search(arg)
		}
		if e.Correlated() && !e.Steady {
			for _, part := range e.Parts {
				found = append(found, s.sites(part, around)...)
			}
		}
	}
	for _, e := range b.Exprs() {
		search(e)
	}
	return found
}

// restricted returns as much of a condition as keep allows, or nil.
func restricted(cond *view.Expr, keep func(*view.Expr) bool) *view.Expr {
	if keep(cond) {
		return cond
	}
	if cond.Op != view.Equal {
		return nil
	}
	if members := slices.DeleteFunc(slices.Clone(cond.Args), func(e *view.Expr) bool { return !keep(e) }); len(members) > 1 {
		return view.Apply(view.Equal, members...)
	}
	return nil
}

func without(b *view.Block, source *view.Source) *view.Block {
	sources := slices.DeleteFunc(slices.Clone(b.Sources), func(other *view.Source) bool { return other == source })
	return &view.Block{Sources: sources, Conds: b.Conds, Weights: b.Weights}
}

// chooseAnchor takes the changing table if it appears once, and else the largest table, whose rows each have least to count.
// Among equals it takes the one that most conditions test, since its factors then rule out most rows.
func (s *State) chooseAnchor(b *view.Block, measure view.Measure, sites []site) *view.Source {
	if len(sites) == 1 && sites[0].home == b {
		return sites[0].source
	}
	tests := func(source *view.Source) (n int) {
		for _, cond := range b.Conds {
			if cond.Uses(source) {
				n++
			}
		}
		return n
	}
	sources := b.Sources
	// Keys that are subqueries, as in the spread of each customer's number of orders, are worked out once for each row that they are of.
	if keys := (&view.Block{Outputs: b.Outputs}); measure == view.Distinct && s.reads(keys) && len(keys.Free()) > 0 {
		sources = slices.DeleteFunc(slices.Clone(sources), func(source *view.Source) bool {
			return !slices.ContainsFunc(b.Outputs, func(key *view.Expr) bool { return key.Uses(source) })
		})
	}
	anchor := sources[0]
	for _, source := range sources {
		if cmp.Or(s.tables[source.Table].Rows-s.tables[anchor.Table].Rows, tests(source)-tests(anchor)) >= 0 {
			anchor = source
		}
	}
	return anchor
}

func (s *State) compileTerm(tally *Tally, b *view.Block) (*term, []*Occurrence) {
	sites := s.sites(b, &view.Block{})
	anchor := s.chooseAnchor(b, tally.Measure, sites)
	bound, row := scope{}.with(anchor)
	t := &term{tally: tally, block: b, anchor: s.tables[anchor.Table], row: row}
	firstSnapshot := len(s.snapshots)
	s.compared = nil

	counted := goal{}
	if len(b.Outputs) > 0 {
		for _, ref := range (&view.Block{Outputs: b.Outputs}).Free() {
			counted.needed = append(counted.needed, ref.Source)
		}
		if tally.Measure == view.Passing {
			counted.needed = b.Sources // each joined row counts
		}
		counted.visit = func(inner scope) number {
			keys := s.exprs(b.Outputs, inner)
			if tally.Measure == view.Passing {
				return s.totalling(tally, keys)
			}
			return func() float64 { s.meet(tally, hashOf(keys)); return 1 }
		}
	}
	rest := without(b, anchor)
	var occurrences []*Occurrence
	for _, site := range sites {
		o := &Occurrence{Tally: tally, Source: site.source, term: t, Dims: s.dimsRead(site.source, site.home), Partners: s.partners(site)}
		occurrences = append(occurrences, o)
		if site.source == anchor {
			t.own, t.direct = o, len(sites) == 1
			if t.direct {
				o.Counterparts = s.counterparts(o, b)
			}
			rest = s.factorise(o, anchor, rest, counted)
			o.Linear = t.direct && counted.visit == nil && len(rest.Sources)+len(rest.Exprs()) == 0
			o.AtMostOne = tally.Measure == view.Rows && len(rest.Sources)+len(rest.Weights) == 0 || len(b.Sources) == 1 && tally.Measure == view.Distinct
			continue
		}
		others := without(site.around, site.source)
		s.factorise(o, site.source, others, goal{any: true})
		var own scope
		own, o.row = scope{}.with(site.source)
		o.reach = s.join(others, own, goal{needed: []*view.Source{anchor}, visit: func(inner scope) number {
			reached := inner[anchor]
			return func() float64 { t.pending = append(t.pending, *reached); return 1 }
		}})
	}
	if t.own == nil || counted.visit != nil || len(rest.Sources)+len(rest.Exprs()) > 0 {
		t.rest = s.join(rest, bound, counted)
	}
	t.snapshots = slices.Clone(s.snapshots[firstSnapshot:])
	for _, o := range occurrences {
		o.Compared = slices.DeleteFunc(slices.Clone(o.Dims), func(dim *table.Dim) bool { return o.Linear || !slices.Contains(s.compared, dim) })
	}
	return t, occurrences
}

// dimsRead returns the dimensions of a source that a block reads.
func (c *compiler) dimsRead(source *view.Source, b *view.Block) []*table.Dim {
	var dims []*table.Dim
	for _, e := range b.Exprs() {
		for _, ref := range e.Free() {
			if ref.Source == source && ref.Op != view.RowID {
				if dim := c.field(ref).Dim; dim != nil && !slices.Contains(dims, dim) {
					dims = append(dims, dim)
				}
			}
		}
	}
	return dims
}

// factorise gives the occurrence a factor for each component that hangs on one dimension, and returns the other components.
func (s *State) factorise(o *Occurrence, source *view.Source, b *view.Block, g goal) *view.Block {
	rest := &view.Block{}
	for _, part := range components(b) {
		dim, _ := s.soleDim(part)
		needed := slices.ContainsFunc(part.Sources, func(other *view.Source) bool { return slices.Contains(g.needed, other) })
		if dim != nil && !s.reads(part) {
			if s.addFactor(o, dim, source, part, g.any || g.visit != nil) && !needed {
				continue
			}
		} else {
			for _, dim := range o.Dims {
				if near := s.within(part, source, dim); near != nil {
					s.addFactor(o, dim, source, near, true)
				}
			}
		}
		absorb(rest, part)
	}
	return rest
}

// value returns what one anchor row adds. For a distinct count it meets each key, as the State's sign says.
func (t *term) value(row int32) float64 {
	weight := 1.0
	if t.own != nil {
		weight = t.own.Weight(row)
	}
	if weight == 0 || t.rest == nil {
		return weight
	}
	*t.row = row
	if weight *= t.rest(); math.IsNaN(weight) {
		return 0
	}
	return weight
}
