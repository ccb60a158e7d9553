package repair

// evenSample keeps items at equal steps from a sequence of unknown length.
type evenSample struct {
	items []int32
	// most is even. Beyond it, every other item is dropped.
	most          int
	seen, halving int
}

func (e *evenSample) add(item int32) {
	if e.seen++; (e.seen-1)%(1<<e.halving) != 0 {
		return
	}
	if len(e.items) == e.most {
		for i := range e.most / 2 {
			e.items[i] = e.items[2*i]
		}
		e.items, e.halving = e.items[:e.most/2], e.halving+1
	}
	e.items = append(e.items, item)
}
