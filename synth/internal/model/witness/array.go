package witness

import (
	"slices"
	"strconv"

	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// arrayEdits covers containment and overlap.
func arrayEdits(s subject) (e edits) {
	if s.kind != arrayKind || len(s.constants) == 0 {
		return e
	}
	elements, _ := textform.SplitArray(s.constants[0])
	wanted := present(elements)
	without := func(value string, _ *draw) string {
		elements, _ := textform.SplitArray(value)
		return textform.JoinArray(slices.DeleteFunc(elements, func(e textform.Element) bool { return slices.Contains(wanted, e.Text) }))
	}
	switch s.operator {
	case "@>":
		return edits{[]edit{func(value string, _ *draw) string { return withElements(value, wanted) }}, []edit{without}}
	case "&&":
		for i := range wanted {
			e.pass = append(e.pass, func(value string, _ *draw) string { return withElements(value, wanted[i:i+1]) })
		}
		e.fail = []edit{without}
	case "<@":
		e.pass = []edit{func(_ string, d *draw) string {
			chosen := slices.Clone(elements)
			d.Shuffle(len(chosen), func(i, j int) { chosen[i], chosen[j] = chosen[j], chosen[i] })
			return textform.JoinArray(chosen[:d.IntN(len(chosen)+1)])
		}}
		if len(wanted) > 0 {
			e.fail = []edit{func(value string, d *draw) string {
				return withElements(value, []string{step(slices.Max(wanted), len(wanted)+d.serial)})
			}}
		}
	}
	return e
}

// withElements adds the elements that an array lacks.
func withElements(array string, wanted []string) string {
	elements, _ := textform.SplitArray(array)
	for _, text := range wanted {
		if element := (textform.Element{Text: text}); !slices.Contains(elements, element) {
			elements = append(elements, element)
		}
	}
	return textform.JoinArray(elements)
}

// maxResize bounds the length to which a value is stretched.
const maxResize = 100_000

// resize cuts or extends a list to a length that is given as text.
func resize[T any](list []T, length string, more func(i int) T) []T {
	n, _, _ := parseNumber(length)
	for len(list) < int(min(n, maxResize)) {
		list = append(list, more(len(list)))
	}
	return list[:int(min(max(n, 0), maxResize))]
}

// memberLens looks at some element of an array, for x = ANY (array).
func memberLens() lens {
	return lens{textKind,
		func(whole string) string {
			if elements, _ := textform.SplitArray(whole); len(elements) > 0 {
				return elements[0].Text
			}
			return ""
		},
		func(whole, part string, d *draw) string {
			if d.IntN(4) == 0 {
				// A test on every element needs the others gone.
				whole = "{}"
			}
			return withElements(whole, []string{part})
		}}
}

// arrayLens covers lengths, subscripts and array_to_string.
func arrayLens(a application) (lens, bool) {
	grow := func(whole, length string) []textform.Element {
		elements, _ := textform.SplitArray(whole)
		model := "1"
		if len(elements) > 0 {
			model = elements[0].Text
		}
		return resize(elements, length, func(i int) textform.Element { return textform.Element{Text: step(model, i)} })
	}
	switch {
	case a.kind != arrayKind:
	case a.name == "cardinality" || a.name == "array_length" || a.name == "array_upper":
		return lens{scalarKind, unknown, func(whole, part string, _ *draw) string { return textform.JoinArray(grow(whole, part)) }}, true
	case a.name == "array_to_string":
		return memberLens(), true
	case a.name == "subscript":
		index, err := strconv.Atoi(a.constant(1))
		return lens{textKind, memberLens().get, func(whole, part string, _ *draw) string {
			elements, _ := textform.SplitArray(whole)
			elements = grow(whole, strconv.Itoa(max(index, len(elements))))
			elements[index-1] = textform.Element{Text: part, Null: part == absent}
			return textform.JoinArray(elements)
		}}, err == nil && index >= 1 && index < maxIndex
	}
	return lens{}, false
}
