package witness

import (
	"slices"
	"strings"
)

// anyRune stands for the wildcard _ in a piece of a pattern.
const anyRune = rune(-1)

// likeEdits covers LIKE, ILIKE and starts_with.
func likeEdits(s subject) (e edits) {
	if s.operator != "~~" && s.operator != "~~*" && s.operator != "^@" {
		return e
	}
	for _, pattern := range s.constants {
		pieces := likePieces(pattern)
		if s.operator == "^@" {
			pieces = [][]rune{[]rune(pattern), nil}
		}
		e.pass = append(e.pass, func(value string, d *draw) string { return overlay(value, pieces, d) })
	}
	e.fail = []edit{scramble}
	return e
}

// likePieces cuts a pattern at each %.
func likePieces(pattern string) [][]rune {
	pieces, escaped := [][]rune{nil}, false
	for _, r := range pattern {
		last := &pieces[len(pieces)-1]
		switch {
		case escaped:
			*last, escaped = append(*last, r), false
		case r == '\\':
			escaped = true
		case r == '%':
			pieces = append(pieces, nil)
		case r == '_':
			*last = append(*last, anyRune)
		default:
			*last = append(*last, r)
		}
	}
	return pieces
}

// overlay writes the pieces over a value in order, the first at its start and the last at its end. The value
// keeps its length if they fit, and as much of its start as it can, so that it sorts where it did.
func overlay(value string, pieces [][]rune, d *draw) string {
	under := []rune(value)
	needed := 0
	for _, piece := range pieces {
		needed += len(piece)
	}
	mark := []rune(tag(d.serial, letters))
	if strings.Trim(value, digits) == "" {
		mark = []rune(tag(d.serial, digits))
	}
	free := max(len(under)-needed, len(mark))
	if d.maxLength > 0 {
		free = max(0, min(free, d.maxLength-needed))
	}
	mark = mark[max(0, len(mark)-free):]
	var out []rune
	original := func() rune {
		if len(out) < len(under) {
			return under[len(out)]
		}
		return 'x'
	}
	for i, piece := range pieces {
		for _, r := range piece {
			if r == anyRune && d.serial > 0 {
				r = rune(digits[d.IntN(len(digits))])
			} else if r == anyRune {
				r = original()
			}
			out = append(out, r)
		}
		gap := 0
		if i == len(pieces)-2 {
			gap = free
		} else if i < len(pieces)-2 {
			gap = max(len(mark), free-d.IntN(free/2+1))
		}
		for range gap {
			out = append(out, original())
		}
		copy(out[len(out)-min(gap, len(mark)):], mark)
		free, mark = free-gap, nil
	}
	return string(out)
}

// embed puts a text somewhere in a value.
func embed(value, text string, d *draw) string {
	return overlay(value, [][]rune{nil, []rune(text), nil}, d)
}

// embedWords puts words in a value, set off by spaces.
func embedWords(value string, words []string, d *draw) string {
	return embed(value, strings.Join(slices.Concat([]string{""}, words, []string{""}), " "), d)
}
