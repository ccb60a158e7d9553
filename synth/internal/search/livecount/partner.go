package livecount

import (
	"math/rand/v2"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// Partner is a join of other sources that an occurrence meets on several dimensions at once, as a line meets
// its order and a product of the same tenant. Chance rarely gets them all right, so a row is matched by walking that join.
type Partner struct {
	Dims []*table.Dim

	own    [][]float64
	codes  []*byValue
	theirs []number
	// walks holds the way through the join from each dimension's value.
	walks [][]link
}

// link finds a row of one source by a value of the source before it.
type link struct {
	row   *int32
	probe number
	rows  *byValue
}

// ChooseAny comes to a row of the join at random, and reports whether it found one.
func (p *Partner) ChooseAny(random *rand.Rand) bool {
	rows := p.walks[0][0].rows.all()
	return len(rows) > 0 && p.walk(0, rows[random.IntN(len(rows))].value, random)
}

// Choose comes to one that matches a code of the i-th dimension.
func (p *Partner) Choose(i int, code uint32, random *rand.Rand) bool {
	return p.walk(i, p.own[i][code], random)
}

func (p *Partner) walk(i int, value float64, random *rand.Rand) bool {
	for _, l := range p.walks[i] {
		if l.probe != nil {
			value = l.probe()
		}
		if *l.row = l.rows.pick(value, random); *l.row < 0 {
			return false
		}
	}
	return true
}

// Code returns a code that gives the i-th dimension the chosen row's value. It prefers the one held.
func (p *Partner) Code(i int, held uint32, random *rand.Rand) (uint32, bool) {
	value := p.theirs[i]()
	if p.own[i][held] == value {
		return held, true
	}
	code := p.codes[i].pick(value, random)
	return uint32(code), code >= 0
}

// partners finds them in the occurrence's block and in its subqueries.
func (s *State) partners(at site) (found []*Partner) {
	search := func(b *view.Block, starts []*view.Source) {
		for len(starts) > 0 {
			j := s.chainFrom(b, at.source, starts[0])
			starts = slices.DeleteFunc(slices.Clone(starts[1:]), func(source *view.Source) bool { return slices.Contains(j.sources, source) })
			// Rows that agree column by column are found by copying a row.
			alike := func(own, theirs *view.Expr) bool {
				return theirs.Source == j.theirs[0].Source && theirs.Source.Table == own.Source.Table && theirs.Column == own.Column
			}
			if len(j.own) > 1 && !slices.EqualFunc(j.own, j.theirs, alike) {
				found = append(found, s.partner(b, j))
			}
		}
	}
	search(at.around, at.around.Sources)
	at.home.Walk(func(e *view.Expr) bool {
		for _, part := range e.Parts {
			search(&view.Block{Sources: slices.Concat(at.around.Sources, part.Sources), Conds: slices.Concat(part.Conds, at.around.Conds)}, part.Sources)
		}
		return true
	})
	return found
}

// equalities lists those among the conditions and those within them: most rows may have to fail x <> y.
func equalities(conds []*view.Expr) []*view.Expr {
	var outer, inner []*view.Expr
	for _, cond := range conds {
		switch cond.Op {
		case view.Equal:
			outer = append(outer, cond)
		case view.And, view.Or, view.Not, view.Coalesce:
			inner = append(inner, equalities(cond.Args)...)
		}
	}
	return append(outer, inner...)
}

// chain is the other sources that equalities connect with a first, in the order in which they do.
type chain struct {
	sources []*view.Source
	// Each source but the first is found by its key, which equals a probe of an earlier one.
	keys, probes []*view.Expr
	// own holds a leaf for each dimension that it meets, and theirs the leaf that equals it.
	own, theirs []*view.Expr
}

func (s *State) chainFrom(b *view.Block, source, first *view.Source) (j chain) {
	joins := func(other *view.Source) bool {
		return other != source && s.tables[other.Table].Rows > 0 && slices.Contains(b.Sources, other)
	}
	if !joins(first) {
		return j
	}
	j.sources = []*view.Source{first}
	for i := 0; i < len(j.sources); i++ {
		for _, cond := range equalities(b.Conds) {
			known := slices.IndexFunc(cond.Args, func(e *view.Expr) bool { return e.Op == view.Leaf && e.Source == j.sources[i] })
			for _, e := range cond.Args {
				switch {
				case known < 0 || e.Op != view.Leaf:
				case e.Source == source && !slices.ContainsFunc(j.own, func(own *view.Expr) bool { return s.field(own).Dim == s.field(e).Dim }):
					j.own, j.theirs = append(j.own, e), append(j.theirs, cond.Args[known])
				case joins(e.Source) && !slices.Contains(j.sources, e.Source):
					j.sources, j.keys, j.probes = append(j.sources, e.Source), append(j.keys, e), append(j.probes, cond.Args[known])
				}
			}
		}
	}
	return j
}

func (s *State) partner(b *view.Block, j chain) *Partner {
	p, bound := &Partner{}, scope{}
	for _, source := range j.sources {
		bound, _ = bound.with(source)
	}
	for i, own := range j.own {
		p.Dims, p.own, p.theirs = append(p.Dims, s.field(own).Dim), append(p.own, s.values(own)), append(p.theirs, s.expr(j.theirs[i], bound))
		p.codes = append(p.codes, s.codesBy(own))
		way := s.chainFrom(b, own.Source, j.theirs[i].Source)
		walk := []link{{row: bound[j.theirs[i].Source], rows: s.rowsBy(j.theirs[i], b)}}
		for k, key := range way.keys {
			walk = append(walk, link{bound[key.Source], s.expr(way.probes[k], bound), s.rowsBy(key, b)})
		}
		p.walks = append(p.walks, walk)
	}
	return p
}
