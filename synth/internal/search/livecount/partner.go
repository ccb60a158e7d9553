package livecount

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

const sampledPartners = 500_000

// Partner is a finished table that an occurrence joins on several dimensions at once.
// Chance rarely gets them all right, so a row is matched by copying a partner's values.
type Partner struct {
	Dims []*table.Dim
	Rows int

	row    *int32
	theirs []number
	own    [][]float64
	codes  []map[float64]uint32  // by value, made on first use
	rows   []map[float64][]int32 // likewise
}

// Code returns the code that gives the i-th dimension the value of one of the partner's rows.
func (p *Partner) Code(i int, row int32) (uint32, bool) {
	if p.codes[i] == nil {
		p.codes[i] = make(map[float64]uint32, len(p.own[i]))
		for code, value := range p.own[i] {
			p.codes[i][value] = uint32(code)
		}
	}
	*p.row = row
	code, found := p.codes[i][p.theirs[i]()]
	return code, found
}

// RowsWith returns the partner's rows whose value is that of a code of the i-th dimension.
func (p *Partner) RowsWith(i int, code uint32) []int32 {
	if p.rows[i] == nil {
		p.rows[i] = map[float64][]int32{}
		// A sample of a large partner is enough to choose from.
		for *p.row = 0; int(*p.row) < p.Rows; *p.row += int32(1 + p.Rows/sampledPartners) {
			if value := p.theirs[i](); !math.IsNaN(value) {
				p.rows[i][value] = append(p.rows[i][value], *p.row)
			}
		}
	}
	return p.rows[i][p.own[i][code]]
}

// partners finds them in the occurrence's block and in its subqueries.
func (s *State) partners(at site) []*Partner {
	blocks := []*view.Block{at.around}
	at.home.Walk(func(e *view.Expr) bool {
		blocks = append(blocks, e.Parts...)
		return true
	})
	var found []*Partner
	for _, b := range blocks {
		for _, other := range b.Sources {
			if other.Table == s.changing.Def || s.tables[other.Table].Rows == 0 {
				continue
			}
			if p := s.partner(b, at.source, other); len(p.Dims) > 1 {
				found = append(found, p)
			}
		}
	}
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

func (s *State) partner(b *view.Block, source, other *view.Source) *Partner {
	bound, row := scope{}.with(other)
	p := &Partner{Rows: s.tables[other.Table].Rows, row: row}
	for _, cond := range equalities(b.Conds) {
		leafOf := func(source *view.Source) int {
			return slices.IndexFunc(cond.Args, func(e *view.Expr) bool { return e.Op == view.Leaf && e.Source == source })
		}
		own, theirs := leafOf(source), leafOf(other)
		if own < 0 || theirs < 0 || slices.Contains(p.Dims, s.field(cond.Args[own]).Dim) {
			continue
		}
		p.Dims, p.own = append(p.Dims, s.field(cond.Args[own]).Dim), append(p.own, s.values(cond.Args[own]))
		p.theirs, p.codes = append(p.theirs, s.expr(cond.Args[theirs], bound)), append(p.codes, nil)
		p.rows = append(p.rows, nil)
	}
	return p
}
