package witness

import "github.com/pgrepro/pgrepro/internal/sql/textform"

// rangeEdits covers containment, overlap and position. It moves a range, and keeps its length where it can.
func rangeEdits(s subject) (e edits) {
	if s.kind != rangeKind || len(s.constants) == 0 {
		return e
	}
	other, isRange := textform.SplitRange(s.constants[0])
	low, high := s.constants[0], s.constants[0]
	if isRange {
		if low, high = other.Lower.Text, other.Upper.Text; other.Lower.Null {
			low = step(high, -openEnd)
		} else if other.Upper.Null {
			high = step(low, openEnd)
		}
	}
	span := max(distance(low, high), 0)
	// place gives ranges whose bounds are steps from low.
	place := func(bounds func(length int, d *draw) (from, to int)) edit {
		return func(value string, d *draw) string {
			length := 1
			if own, ok := textform.SplitRange(value); ok {
				length = max(distance(own.Lower.Text, own.Upper.Text), 1)
			}
			from, to := bounds(length, d)
			return textform.Range{Lower: textform.Element{Text: step(low, from)}, Upper: textform.Element{Text: step(low, to)}, WithLower: true}.String()
		}
	}
	before := place(func(length int, d *draw) (int, int) { return -length - 1 - d.serial, -1 - d.serial })
	after := place(func(length int, d *draw) (int, int) { return span + 1 + d.serial, span + 1 + d.serial + length })
	e.fail = []edit{before, after}
	switch s.operator {
	case "@>":
		e.pass = []edit{place(func(length int, d *draw) (int, int) {
			lead := d.IntN(max(length-span, 1))
			return -lead, max(length-lead, span+1) + d.serial
		})}
	case "&&":
		e.pass = []edit{place(func(length int, d *draw) (int, int) {
			from := d.IntN(max(span+length-1, 1)) - length + 1
			return from, from + length + d.serial
		})}
	case "<@":
		e.pass = []edit{place(func(length int, d *draw) (int, int) {
			length = min(length, 1+d.IntN(max(span, 1)))
			from := d.IntN(max(span-length, 0) + 1)
			return from, from + length
		})}
	case "<<", "&<":
		return edits{[]edit{before}, []edit{after}}
	case ">>", "&>":
		return edits{[]edit{after}, []edit{before}}
	case "-|-":
		e.pass = []edit{place(func(length int, d *draw) (int, int) { return -length - d.serial, 0 })}
	default:
		return edits{}
	}
	return e
}

// openEnd is how many steps stand in for a missing bound.
const openEnd = 1000

// rangeLens covers a range's bounds, and the tests for emptiness and for a missing bound.
func rangeLens(a application) (lens, bool) {
	change := func(apply func(r *textform.Range, part string, length int)) (lens, bool) {
		return lens{scalarKind, unknown, func(whole, part string, _ *draw) string {
			r, _ := textform.SplitRange(whole)
			apply(&r, part, max(distance(r.Lower.Text, r.Upper.Text), 1))
			return r.String()
		}}, a.kind == rangeKind
	}
	switch a.name {
	case "lower":
		return change(func(r *textform.Range, part string, length int) {
			if r.Lower = (textform.Element{Text: part, Null: part == absent}); !r.Lower.Null {
				r.Upper.Text = step(part, length)
			}
		})
	case "upper":
		return change(func(r *textform.Range, part string, length int) {
			if r.Upper = (textform.Element{Text: part, Null: part == absent}); !r.Upper.Null {
				r.Lower.Text = step(part, -length)
			}
		})
	case "lower_inf":
		return change(func(r *textform.Range, part string, _ int) { r.Lower.Null = part == "true" })
	case "upper_inf":
		return change(func(r *textform.Range, part string, _ int) { r.Upper.Null = part == "true" })
	case "isempty":
		return change(func(r *textform.Range, part string, _ int) {
			if part == "true" {
				r.Upper, r.WithUpper = r.Lower, false
			}
		})
	}
	return lens{}, false
}
