package livecount

import (
	"errors"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

const (
	// questionSteps is what a question to the server costs, in rows visited, and tupleSteps each further tuple in it.
	questionSteps, tupleSteps = 1500, 4
	// rowsAhead is how many rows' tuples are asked for at once while a table is read in order.
	rowsAhead = 8192
)

// caller evaluates SQL over several columns, and remembers what the server said.
type caller struct {
	*compiler
	function *column.Function
	fields   []table.Field
	answers  map[uint64]float64
	// row is set if all columns are of one row, and lastAsked is that row at the last question.
	row       *int32
	lastAsked int32
}

func (c *compiler) call(e *view.Expr, s scope) number {
	k := &caller{compiler: c, row: s[e.Args[0].Source]}
	var domains []*column.Domain
	tested := map[*view.Source]int{}
	for _, arg := range e.Args {
		origin := arg.Origin()
		field := c.field(origin)
		if field.Dim == nil || len(field.Domains()) != 1 {
			return c.fail(errors.New("a function of a key to several partitions is not modelled"))
		}
		if arg != origin || arg.Source != e.Args[0].Source {
			k.row = nil
		}
		k.fields, domains, tested[origin.Source] = append(k.fields, field), append(domains, field.Domains()[0]), field.Dim.Table.Rows
	}
	rows := 1
	for _, more := range tested {
		rows = min(rows*2*(more+100), math.MaxInt32)
	}
	var err error
	if k.function, err = c.oracle.Function(c.ctx, domains, e.SQL, rows); err != nil {
		return c.fail(err)
	}
	if c.answers[k.function] == nil {
		c.answers[k.function] = map[uint64]float64{}
	}
	k.answers = c.answers[k.function]
	args, codes := c.exprs(e.Args, s), make([]uint32, len(e.Args))
	return func() float64 {
		for i, arg := range args {
			if codes[i] = 0; !math.IsNaN(arg()) {
				codes[i] = uint32(arg())
			}
		}
		if value, known := k.function.Known(codes); known {
			return value
		}
		if _, known := k.answers[keyOf(codes)]; !known {
			k.ask(codes)
		}
		return k.answers[keyOf(codes)]
	}
}

func keyOf(codes []uint32) (key uint64) {
	for _, code := range codes {
		key = table.Mix(key + uint64(code) + 1)
	}
	return key
}

func (k *caller) ask(codes []uint32) {
	tuples := slices.Clone(codes)
	if k.row != nil {
		rows := int32(k.fields[0].Dim.Table.Rows)
		if gap := *k.row - k.lastAsked; gap > 0 && gap < 64 && !slices.ContainsFunc(k.fields, func(f table.Field) bool { return !f.Dim.Placed }) {
			for k.lastAsked = *k.row + 1; k.lastAsked < min(*k.row+rowsAhead, rows); k.lastAsked++ {
				for _, field := range k.fields {
					_, code := field.Resolve(field.Dim.Code(k.lastAsked))
					tuples = append(tuples, code)
				}
			}
			k.lastAsked--
		} else {
			k.lastAsked = *k.row
		}
	}
	// The question is no reason to refuse the trial that raised it.
	cost := questionSteps + int64(tupleSteps*len(tuples)/len(codes))
	if k.steps += cost; k.inTrial && k.limit < math.MaxInt64-cost {
		k.limit += cost
	}
	results, err := k.function.Ask(k.ctx, tuples)
	if err != nil {
		k.lost, k.limit = err, 0
	}
	for i, result := range results {
		k.answers[keyOf(tuples[i*len(codes):][:len(codes)])] = result
	}
}

// Err returns the failure of a question to the server, after which no count can be trusted.
func (s *State) Err() error { return s.lost }
