package column

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/synth/internal/model/witness"
)

const (
	// exactLimit is the number of values up to which a condition is evaluated on every one.
	exactLimit = 300_000
	// probesPerStretch is how many values of a longer list's stretch are tried first.
	probesPerStretch = 64
)

// Eval returns the value of an expression over Variable for every code. NULL is NaN, as is an error
// that one value raises. Booleans are 0 and 1. Numbers are themselves. Dates, times and intervals
// are in days. Any other value is a 52-bit hash that equal values share.
//
// On more than 300,000 values, a condition other than a comparison is taken to hold throughout
// a run in which 64 probes agree.
func (o *Oracle) Eval(ctx context.Context, d *Domain, sql string) ([]float64, error) {
	results, err := o.eval(ctx, d, sql)
	if err != nil {
		return nil, fmt.Errorf("evaluate %.200s: %w", sql, err)
	}
	return results, nil
}

func (o *Oracle) eval(ctx context.Context, d *Domain, sql string) ([]float64, error) {
	if sql == Variable {
		return d.numbers(d.typ.builtin()), nil
	}
	expression, err := witness.Parse(sql, Variable, domainVariable)
	if err != nil {
		return nil, err
	}
	if cast, ok := expression.Cast(); ok && (cast == "" || cast == d.typ.builtin() || slices.Contains(losslessCasts[d.typ.builtin()], cast)) {
		if _, isText := d.family.(*textual); !isText || cast == "" {
			cast = d.typ.builtin()
		}
		return d.numbers(cast), nil
	}
	typeName, err := o.resultType(ctx, d.typ, sql)
	if err != nil {
		return nil, err
	}
	e := &evaluation{oracle: o, domain: d, sql: sql, read: numberReader(typeName), results: make([]float64, d.Len())}
	stepwise := expression.OnlyCompares() && d.orderedLikeServer(expression.Casts()) ||
		slices.Contains([]string{"date", "timestamp", "timestamptz"}, d.typ.builtin()) && expression.ComparesPeriods()
	switch {
	case typeName != "bool" || d.Len() <= 4*probesPerStretch:
		return e.results, e.all(ctx, []stretch{{0, uint32(d.Len())}})
	case d.Len() <= exactLimit && !stepwise:
		return e.results, e.remembering(ctx)
	}
	constants, err := o.constants(ctx, d.typ, d.family, expression)
	if err != nil {
		return nil, err
	}
	if stepwise {
		return e.results, e.narrow(ctx, d.stretches([]uint32{0, 1}, constants))
	}
	var starts []uint32
	for _, s := range d.segments {
		starts = append(starts, s.First)
	}
	return e.results, e.probe(ctx, d.stretches(starts, constants))
}

// orderedLikeServer reports whether codes are certain to ascend as the server sees them through these casts.
func (d *Domain) orderedLikeServer(casts []string) bool {
	for _, cast := range casts {
		if own := d.typ.builtin(); cast != own && (own == "uuid" || !slices.Contains(losslessCasts[own], cast)) {
			return false
		}
	}
	switch f := d.family.(type) {
	case *linear:
		switch f.axis.(type) {
		case *inetAxis, *vectorAxis:
			return false
		}
		return true
	case *floats:
		return true
	case *textual:
		s, ok := f.syntax.(*stringSyntax)
		return ok && s.collation == collation{} && !slices.Contains(casts, "citext") && !slices.Contains(casts, "bpchar")
	}
	return false
}

// Constant returns the value of an expression that has no variable, as Eval would report it.
func (o *Oracle) Constant(ctx context.Context, sql string) (float64, error) {
	result, err := o.scalar(ctx, sql)
	if err != nil {
		return 0, fmt.Errorf("evaluate %.200s: %w", sql, err)
	}
	if result == nil {
		return math.NaN(), nil
	}
	typeName, err := o.resultType(ctx, textType, sql)
	return numberReader(typeName)(result), err
}

// constants returns, in order, the values with which an expression compares the column.
func (o *Oracle) constants(ctx context.Context, t *columnType, f family, expression *witness.Expression) ([]point, error) {
	var failure error
	texts := expression.Constants(o.computer(ctx, &failure))
	if failure != nil {
		return nil, failure
	}
	texts, err := o.canonical(ctx, t, roundForIntegers(f, texts))
	return sortPoints(parseAll(f, texts)), err
}

// computer evaluates expressions for package witness. It keeps any error other than a refusal in failure.
func (o *Oracle) computer(ctx context.Context, failure *error) witness.Compute {
	return func(sql string) (string, bool) {
		result, err := o.scalar(ctx, sql)
		if err != nil && !o.refused(ctx, err) {
			*failure = err
		}
		return string(result), err == nil && result != nil
	}
}

// stretch is the codes from, up to but not including to.
type stretch struct{ from, to uint32 }

// stretches cuts the codes at those starts, and on both sides of each constant.
func (d *Domain) stretches(starts []uint32, constants []point) []stretch {
	cuts := append(starts, uint32(d.Len()))
	for _, constant := range constants {
		code, _ := d.search(constant.key)
		cuts = append(cuts, code, min(code+1, uint32(d.Len())))
	}
	slices.Sort(cuts)
	cuts = slices.Compact(cuts)
	stretches := make([]stretch, len(cuts)-1)
	for i := range stretches {
		stretches[i] = stretch{cuts[i], cuts[i+1]}
	}
	return stretches
}

// evaluation is one expression on one domain.
type evaluation struct {
	oracle  *Oracle
	domain  *Domain
	sql     string
	read    func([]byte) float64
	results []float64
}

func (e *evaluation) some(ctx context.Context, codes []uint32) error {
	value := func(dst []byte, i int) ([]byte, bool) {
		if codes[i] == 0 {
			return dst, false
		}
		return e.domain.AppendText(dst, codes[i]), true
	}
	return e.oracle.ask(ctx, e.domain.typ, e.sql, len(codes), value, func(i int, result []byte) {
		if e.results[codes[i]] = math.NaN(); result != nil {
			e.results[codes[i]] = e.read(result)
		}
	})
}

func (e *evaluation) all(ctx context.Context, stretches []stretch) error {
	var codes []uint32
	for _, s := range stretches {
		for code := s.from; code < s.to; code++ {
			codes = append(codes, code)
		}
	}
	return e.some(ctx, codes)
}

// conditionOn names the answers that the oracle keeps.
type conditionOn struct {
	domain *Domain
	sql    string
}

// truthValues lists what a kept answer can be.
var truthValues = [...]float64{0, 1, math.NaN()}

// remembering evaluates a condition on the values that it has not met yet, in the domain or in one that it grew from.
func (e *evaluation) remembering(ctx context.Context) error {
	d, old := e.domain, e.domain
	for old.grownFrom != nil && e.oracle.answers[conditionOn{old, e.sql}] == nil {
		old = old.grownFrom
	}
	known := e.oracle.answers[conditionOn{old, e.sql}]
	var unknown []uint32
	for code, at := uint32(0), uint32(0); int(code) < d.Len(); code++ {
		if int(at) < len(known) && (old == d || code == 0 || old.key(at) == d.key(code)) {
			e.results[code], at = truthValues[known[at]], at+1
		} else {
			unknown = append(unknown, code)
		}
	}
	if err := e.some(ctx, unknown); err != nil {
		return err
	}
	answers := make([]uint8, d.Len())
	for code, result := range e.results {
		if answers[code] = 2; !math.IsNaN(result) {
			answers[code] = uint8(result)
		}
	}
	e.oracle.answers[conditionOn{d, e.sql}] = answers
	return nil
}

// probes returns up to n ascending codes of the stretch, its ends among them.
// They are unevenly spaced, so as not to fall in step with a pattern in the values.
func (s stretch) probes(n uint32) []uint32 {
	size := uint64(s.to - s.from)
	count := min(uint64(n), size)
	codes := make([]uint32, count)
	for i := range count {
		low, high := i*size/count, (i+1)*size/count
		codes[i] = s.from + uint32(low+mix(uint64(s.from)+i)%(high-low))
	}
	codes[0], codes[count-1] = s.from, s.to-1
	return codes
}

// narrow evaluates a condition that changes only at its constants. Where two probes disagree all the same, it looks between them.
func (e *evaluation) narrow(ctx context.Context, stretches []stretch) error {
	for len(stretches) > 0 {
		var probes [][]uint32
		for _, s := range stretches {
			probes = append(probes, s.probes(uint32(max(2, 4*probesPerStretch/len(stretches)))))
		}
		if err := e.some(ctx, slices.Concat(probes...)); err != nil {
			return err
		}
		stretches = nil
		for _, codes := range probes {
			for i, to := range codes[1:] {
				from := codes[i]
				if e.differ(from, to) && to > from+1 {
					stretches = append(stretches, stretch{from + 1, to})
					continue
				}
				for code := from + 1; code < to; code++ {
					e.results[code] = e.results[from]
				}
			}
		}
	}
	return nil
}

func (e *evaluation) differ(a, b uint32) bool {
	return math.Float64bits(e.results[a]) != math.Float64bits(e.results[b])
}

// probe evaluates a condition in full only on the stretches where a few probes disagree.
func (e *evaluation) probe(ctx context.Context, stretches []stretch) error {
	probes := make([][]uint32, len(stretches))
	for i, s := range stretches {
		if _, spelled := e.domain.segment(s.from).values.(pointList); spelled {
			probes[i] = s.probes(s.to - s.from)
		} else {
			probes[i] = s.probes(probesPerStretch)
		}
	}
	if err := e.some(ctx, slices.Concat(probes...)); err != nil {
		return err
	}
	var mixed, uniform []stretch
	scattered := 0
	for i, s := range stretches {
		if len(probes[i]) == int(s.to-s.from) {
			continue
		}
		changes := 0
		for j, code := range probes[i][1:] {
			if e.differ(code, probes[i][j]) {
				changes++
			}
		}
		if changes == 0 {
			uniform = append(uniform, s)
		} else if mixed = append(mixed, s); changes > 1 {
			scattered++
		}
	}
	// A condition such as id % 100 = 7 passes here and there, also where the probes missed it.
	if scattered > max(1, len(uniform)/20) {
		mixed, uniform = append(mixed, uniform...), nil
	}
	for _, s := range uniform {
		for code := s.from + 1; code < s.to; code++ {
			e.results[code] = e.results[s.from]
		}
	}
	return e.all(ctx, mixed)
}

// roundForIntegers turns 10.5 into 10, which an integer type can read. Its neighbour is on the other side.
func roundForIntegers(f family, texts []string) []string {
	if l, ok := f.(*linear); ok {
		if a, ok := l.axis.(*decimalAxis); ok && a.form <= int64Form {
			for i, text := range texts {
				texts[i], _, _ = strings.Cut(text, ".")
			}
		}
	}
	return texts
}
