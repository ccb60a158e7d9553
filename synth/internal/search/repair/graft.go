package repair

import (
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

// outside is the level of a row that the walk does not reach.
const outside = -1

// walk is a table that refers to itself, as a recursive query goes down it. The search cannot give it its size and depth:
// each trial would count a join of as many tables as there are levels. So whole subtrees are moved, by arithmetic of their own.
type walk struct {
	dim *table.Dim
	// start picks the rows where it begins, and step those that it goes on to.
	start, step *livecount.Occurrence
	// wanted and deepest are the rows below the start, and the levels of them, that the plan showed.
	wanted  float64
	deepest int32
	// size and height are those of each row's subtree.
	level, size, height []int32
}

// graft shapes the tree of a recursive query, and keeps the result if the counts are the better for it.
func (p *pursuit) graft(counted func(*livecount.Tally) bool) {
	w := p.walkOf(p.tally)
	if w == nil {
		return
	}
	before := p.burden(counted, 1, math.Inf(1))
	undo := p.state.Rearrange([]*table.Dim{w.dim}, func() {
		w.prune(p.search)
		for range w.deepest + 64 {
			if !w.moveBest() {
				break
			}
		}
	})
	if p.burden(counted, 1, before) > before {
		undo()
	}
	p.state.Start(counted)
	delete(p.crowds, w.dim)
}

// walkOf returns the walk whose last level a count is, or nil.
func (s *search) walkOf(tally *livecount.Tally) *walk {
	block := tally.Terms[0].Block
	if tally.Descendants == 0 || len(tally.Terms) > 1 || len(tally.Occurrences) != len(block.Sources) {
		return nil
	}
	for _, dim := range s.state.Table.Dims {
		if dim.Ref == nil || !dim.Ref.Self || len(dim.Ref.Parents) > 1 || dim.Frozen || dim.Unique {
			continue
		}
		w := &walk{dim: dim, wanted: tally.Descendants}
		for _, o := range tally.Occurrences {
			if joinsBy(block, o.Source, dim) {
				w.step, w.deepest = o, w.deepest+1
			} else {
				w.start = o
			}
		}
		if rows := s.state.Table.Rows; w.deepest > 0 && int(w.deepest) == len(block.Sources)-1 && len(w.start.Factors) > 0 {
			w.level, w.size, w.height = make([]int32, rows), make([]int32, rows), make([]int32, rows)
			return w
		}
	}
	return nil
}

func joinsBy(block *view.Block, source *view.Source, dim *table.Dim) bool {
	return slices.ContainsFunc(block.Conds, func(cond *view.Expr) bool {
		return cond.Op == view.Equal && slices.ContainsFunc(cond.Args, func(e *view.Expr) bool { return e.Source == source && e.Column == dim.Column.Name })
	})
}

// parent returns the row from which the walk comes to this one, or -1. It lies earlier, or has no parent itself.
func (w *walk) parent(row int32) int32 {
	if parent := int32(w.dim.Codes.Get(row)) - 1; parent != row && w.level[row] != 0 && w.step.Weight(row) != 0 {
		return parent
	}
	return -1
}

// descend finds each row's level. It calls reached for each below the start, which may give the row another parent.
func (w *walk) descend(reached func(row int32)) {
	for row := range w.level {
		if w.level[row] = outside; w.start.Weight(int32(row)) != 0 {
			w.level[row] = 0
		}
	}
	for row := range int32(len(w.level)) {
		if parent := w.parent(row); parent >= 0 && w.level[parent] != outside {
			w.level[row] = w.level[parent] + 1
			reached(row)
		}
	}
}

// prune hangs each row that lies too deep below some higher one.
func (w *walk) prune(s *search) {
	var higher []int32
	w.descend(func(row int32) {
		if w.level[row] > w.deepest && len(higher) > 0 {
			if parent := higher[s.random.IntN(len(higher))]; w.dim.Allows(row, uint32(parent+1)) {
				w.dim.Codes.Set(row, uint32(parent+1))
				w.level[row] = w.level[parent] + 1
			}
		}
		if w.level[row] < w.deepest {
			higher = append(higher, row)
		}
	})
}

// measure returns the rows below the start, and the last level.
func (w *walk) measure() (rows, last int32) {
	w.descend(func(row int32) { rows, last = rows+1, max(last, w.level[row]) })
	clear(w.size)
	clear(w.height)
	for row := int32(len(w.level)) - 1; row >= 0; row-- {
		w.size[row]++
		if parent := w.parent(row); parent >= 0 {
			w.size[parent], w.height[parent] = w.size[parent]+w.size[row], max(w.height[parent], w.height[row]+1)
		}
	}
	return rows, last
}

// moveBest moves the one subtree that brings the size and the depth nearest, and reports whether any does.
func (w *walk) moveBest() bool {
	rows, last := w.measure()
	distance := func(rows, last int32) float64 {
		return math.Abs(float64(rows)-w.wanted)/w.wanted + float64(w.deepest-last)/float64(w.deepest)
	}
	least, moved, below := distance(rows, last), int32(-1), int32(-1)
	consider := func(row, parent int32, d float64) {
		if d < least && parent >= 0 && w.dim.Allows(row, uint32(parent+1)) {
			least, moved, below = d, row, parent
		}
	}
	// latest holds the last row so far of each level, and apart the last that lies outside.
	var latest []int32
	apart := int32(-1)
	for row, level := range w.level {
		row, others := int32(row), rows
		if level > 0 {
			others -= w.size[row]
		}
		if w.parent(row) >= 0 {
			if under := min(int32(len(latest)), w.deepest-w.height[row]) - 1; under >= 0 {
				consider(row, latest[under], distance(others+w.size[row], max(last, under+1+w.height[row])))
			}
			if level > 0 && level+w.height[row] < last {
				consider(row, apart, distance(others, last))
			} else if level > 0 { // the last level may go with it
				consider(row, apart, distance(others, max(level-1, last/2)))
			}
		}
		switch {
		case level == outside:
			apart = row
		case int(level) == len(latest):
			latest = append(latest, row)
		case int(level) < len(latest):
			latest[level] = row
		}
	}
	if moved >= 0 {
		w.dim.Codes.Set(moved, uint32(below+1))
	}
	return moved >= 0
}
