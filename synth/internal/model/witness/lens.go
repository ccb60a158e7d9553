package witness

import (
	"math"
	"strconv"
	"strings"
	"unicode"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// absent stands for NULL. No value of PostgreSQL's has a zero byte.
const absent = "\x00"

// lens looks at a value through a function.
type lens struct {
	kind kind // of the function's result
	get  func(whole string) string
	// set returns a value like whole for which the function gives part.
	set func(whole, part string, d *draw) string
}

func identity(k kind) lens {
	return lens{k, func(whole string) string { return whole }, func(_, part string, _ *draw) string { return part }}
}

// unknown is the get of a lens whose result no edit needs.
func unknown(string) string { return "" }

// then looks through l, and at the result through outer.
func (l lens) then(outer lens) lens {
	return lens{outer.kind,
		func(whole string) string { return outer.get(l.get(whole)) },
		func(whole, part string, d *draw) string {
			inner := l.get(whole)
			if inner == absent {
				inner = ""
			}
			return l.set(whole, outer.set(inner, part, d), d)
		}}
}

// application is a call, with what is known of the argument that holds the column.
type application struct {
	call
	kind    kind
	compute Compute
}

// constant returns the text of another argument, or an empty one.
func (a application) constant(i int) string {
	if i >= len(a.arguments) || a.arguments[i] == nil || sqltext.HasColumn(a.arguments[i]) {
		return ""
	}
	text, _ := constant(a.arguments[i], a.compute)
	return text
}

// lenses lists the lenses. Each returns false for a call that is not its own.
var lenses = []func(application) (lens, bool){
	jsonLens, arrayLens, rangeLens, documentLens, similarityLens, timeLens, arithmeticLens, stringLens,
}

// lensOf takes a function that no lens knows to change nothing, which is right for casts, coalesce, trim and many more.
func (p *proposer) lensOf(node *pg.Node) lens {
	c, ok := callOf(node)
	if !ok {
		return identity(kindOf(p.Type))
	}
	inner := p.lensOf(c.arguments[c.at])
	for _, lensFor := range lenses {
		if outer, ok := lensFor(application{c, inner.kind, p.Compute}); ok {
			return inner.then(outer)
		}
	}
	if c.cast != "" {
		inner.kind = kindOf(c.cast)
	}
	return inner
}

func arithmeticLens(a application) (lens, bool) {
	if len(a.name) != 1 && a.name != "mod" {
		return lens{}, false
	}
	k, _, ok := parseNumber(a.constant(1 - min(a.at, 1)))
	inverses := map[string][2]func(x, y float64) float64{
		"+":   {func(_, y float64) float64 { return y - k }, func(_, y float64) float64 { return y - k }},
		"-":   {func(_, y float64) float64 { return y + k }, func(_, y float64) float64 { return k - y }},
		"*":   {func(_, y float64) float64 { return y / k }, func(_, y float64) float64 { return y / k }},
		"/":   {func(_, y float64) float64 { return y * k }, func(_, y float64) float64 { return k / y }},
		"%":   {func(x, y float64) float64 { return x - math.Mod(x, k) + y }},
		"mod": {func(x, y float64) float64 { return x - math.Mod(x, k) + y }},
		"&": {func(x, y float64) float64 {
			if int64(y)&^int64(k) != 0 {
				// No value gives y, which only had to be other than zero.
				y = k
			}
			return float64(int64(x)&^int64(k) | int64(y))
		}},
	}
	invert := inverses[a.name][min(a.at, 1)]
	return lens{scalarKind, unknown, func(whole, part string, d *draw) string {
		if _, _, isTime := parseTime(part); isTime && a.name == "+" {
			return step(part, -int(k))
		} else if isTime {
			return step(part, int(k))
		}
		x, _, _ := parseNumber(whole)
		y, _, _ := parseNumber(part)
		return formatNumber(invert(x+float64(d.serial)*k, y))
	}}, ok && invert != nil
}

// stringLens covers case, length, and the functions that take a part of a string or look for one.
func stringLens(a application) (lens, bool) {
	number := func(i int) int {
		n, _ := strconv.Atoi(a.constant(i))
		return min(n, maxResize)
	}
	window := func(from int, toEnd bool) (lens, bool) {
		lead := make([]rune, max(from, 0))
		for i := range lead {
			lead[i] = anyRune
		}
		return lens{textKind,
			func(whole string) string { return string([]rune(whole)[min(len(lead), len([]rune(whole))):]) },
			func(whole, part string, d *draw) string {
				pieces := [][]rune{append(lead[:len(lead):len(lead)], []rune(part)...), nil}
				if toEnd {
					pieces = pieces[:1]
				}
				return overlay(whole, pieces, d)
			}}, true
	}
	switch a.name {
	case "lower", "upper":
		return lens{textKind, identity(textKind).get, func(_, part string, d *draw) string { return recase(part, d.serial) }}, true
	case "left":
		return window(0, false)
	case "substring", "substr":
		return window(number(1)-1, len(a.arguments) < 3 && number(1) > 0)
	case "right":
		return lens{textKind, unknown, func(whole, part string, d *draw) string { return overlay(whole, [][]rune{nil, []rune(part)}, d) }}, true
	case "length", "char_length", "character_length", "octet_length":
		return lens{scalarKind, unknown, func(whole, part string, d *draw) string {
			return string(resize([]rune(whole), part, func(int) rune { return rune(letters[d.IntN(len(letters))]) }))
		}}, a.kind == textKind
	case "position", "strpos":
		sought := a.constant(1)
		return lens{scalarKind, unknown, func(whole, part string, d *draw) string {
			before := resize([]rune(strings.ReplaceAll(whole, sought, "")), step(part, -1), func(int) rune { return 'x' })
			if n, _, _ := parseNumber(part); n < 1 {
				return strings.ReplaceAll(whole, sought, "")
			}
			return overlay(whole, [][]rune{append(before, []rune(sought)...), nil}, d)
		}}, a.at == 0
	case "split_part":
		return fieldLens(a.constant(1), number(2)), a.at == 0 && number(2) > 0
	}
	return lens{}, false
}

func fieldLens(separator string, field int) lens {
	split := func(whole string) []string {
		fields := strings.Split(whole, separator)
		return append(fields, make([]string, max(0, field-len(fields)))...)
	}
	return lens{textKind,
		func(whole string) string { return split(whole)[field-1] },
		func(whole, part string, d *draw) string {
			fields := split(whole)
			fields[0] += tag(d.serial, letters)
			if fields[field-1] = part; field == 1 && d.serial > 0 {
				fields = append(fields, tag(d.serial, letters))
			}
			return strings.Join(fields, separator)
		}}
}

// recase changes the case of the letters that the bits of n pick.
func recase(text string, n int) string {
	return strings.Map(func(r rune) rune {
		if r > unicode.MaxASCII || !unicode.IsLetter(r) {
			return r
		}
		r, n = r^rune(n&1)<<5, n>>1
		return r
	}, text)
}
