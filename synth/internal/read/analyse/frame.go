package analyse

import (
	"cmp"
	"math"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// frame says how many places after a row a window's frame starts and ends. With peers, the rows that sort like it all stand in its place.
type frame struct {
	start, end   float64
	peers, known bool
}

// The bits of a frame's options, from PostgreSQL's parsenodes.h.
const (
	frameRows                            = 0x4
	frameFromFirst, frameToLast          = 0x20, 0x100
	frameFromPreceding, frameToPreceding = 0x800, 0x1000
	frameFromFollowing, frameToFollowing = 0x2000, 0x4000
	frameExcludes                        = 0x8000 | 0x10000 | 0x20000
)

func (s *statement) frameOf(window *pg.WindowDef) frame {
	options := window.GetFrameOptions()
	f := frame{peers: options&frameRows == 0, known: options&frameExcludes == 0}
	edge := func(offset *pg.Node, preceding, following, unbounded int32, far float64) float64 {
		places, known := s.number(offset)
		f.known = f.known && (offset == nil || known && !f.peers)
		switch {
		case options&unbounded != 0:
			return far
		case options&preceding != 0:
			return -places
		case options&following != 0:
			return places
		}
		return 0
	}
	f.start = edge(window.GetStartOffset(), frameFromPreceding, frameFromFollowing, frameFromFirst, math.Inf(-1))
	f.end = edge(window.GetEndOffset(), frameToPreceding, frameToFollowing, frameToLast, math.Inf(1))
	return f
}

// sumOver adds up a value of each row in a frame. With peers, only so many keys order the rows.
func (p partition) sumOver(f frame, orderKeys int, valueOf func(branch) (*view.Expr, error)) (*view.Expr, error) {
	own, err := p.place(p.keys[p.shared:], p.row)
	if err != nil {
		return nil, err
	}
	members, err := p.members()
	if err != nil || len(members) == 0 {
		return nil, cmp.Or(err, errWindow)
	}
	sum := &view.Expr{Op: view.Frame, Args: []*view.Expr{view.Num(f.start), view.Num(f.end)}, Distinct: len(p.row.weights) > 0}
	for _, member := range members {
		place, err := p.place(p.keys[p.shared:], member)
		value, failed := valueOf(member)
		if err != nil || failed != nil || len(place) != len(own) {
			return nil, cmp.Or(err, failed, errWindow)
		}
		member.weights = nil
		sum.Parts = append(sum.Parts, member.block(append(place, value)...))
	}
	if f.peers {
		own = own[:orderKeys]
	}
	sum.Args = append(sum.Args, own...)
	return sum, nil
}

// neighbour models lag and lead. Their default stands for a NULL too.
func (p partition) neighbour(args []*pg.Node, after bool) (*view.Expr, error) {
	places, known := 1.0, true
	if len(args) > 1 {
		places, known = p.statement.number(args[1])
	}
	if !known {
		return nil, errWindow
	} else if !after {
		places = -places
	}
	value, err := p.sumOver(frame{start: places, end: places}, 0, func(member branch) (*view.Expr, error) { return p.lower(args[0], member) })
	if err != nil || len(args) < 3 {
		return value, err
	}
	otherwise, err := p.lower(args[2], p.row)
	return view.Apply(view.Coalesce, value, otherwise), err
}

// edge models first_value and last_value of a column, over a frame that reaches that end of the partition.
func (p partition) edge(arg *pg.Node, shape *windowShape, last bool) (*view.Expr, error) {
	members, err := p.members()
	if err != nil || !shape.known || last && !math.IsInf(shape.end, 1) || !last && !math.IsInf(shape.start, -1) || len(members) != 1 || len(p.row.weights) > 0 {
		return nil, cmp.Or(err, errWindow)
	}
	value, err := p.lower(arg, members[0])
	position, failed := p.position(p.keys[p.shared:], members[0])
	if err != nil || failed != nil || value.Op != view.Leaf {
		return nil, cmp.Or(err, failed, errWindow)
	}
	for i := 0; last && i < len(position); i++ {
		position[i] = negative(position[i])
	}
	return &view.Expr{Op: view.Lookup, Parts: []*view.Block{members[0].block(append([]*view.Expr{value}, position...)...)}}, nil
}

// total is an aggregate over a window's frame.
func (p partition) total(call *pg.FuncCall, shape *windowShape) (*view.Expr, error) {
	op := kindOf(call).op
	if !shape.known || len(p.keys) < p.shared+shape.orderKeys() {
		return nil, errWindow
	}
	fromFirst := math.IsInf(shape.start, -1)
	switch {
	case fromFirst && (math.IsInf(shape.end, 1) || shape.peers && shape.orderKeys() == 0):
		return p.aggregateOver(call, &grouping{members: p.members})
	case op != view.Sum && op != view.Avg && op != view.Count:
		if !fromFirst || shape.end != 0 {
			return nil, errWindow
		}
		return p.aggregateOver(call, &grouping{members: func() ([]branch, error) { return p.upToLastPeer(shape.orderKeys()) }})
	}
	sumOf := func(of func(value *view.Expr) *view.Expr) (*view.Expr, error) {
		return p.sumOver(shape.frame, shape.orderKeys(), func(member branch) (*view.Expr, error) {
			alone, err := p.aggregateOver(call, soleMember(member))
			if err != nil {
				return nil, err
			}
			return of(addendOf(alone)), nil
		})
	}
	rows, err := sumOf(func(value *view.Expr) *view.Expr { return view.Apply(view.Not, view.Apply(view.IsNull, value)) })
	if err != nil || op == view.Count {
		return view.Apply(view.Coalesce, rows, view.Num(0)), err
	}
	sum, err := sumOf(func(value *view.Expr) *view.Expr { return value })
	if op == view.Avg {
		return view.Apply(view.Divide, sum, rows), err
	}
	return sum, err
}
