// Package textform takes apart and puts together the text forms of values that hold others:
// arrays, ranges, records and text search vectors.
//
// SplitArray and SplitRange give the elements of the plain forms, and refuse the rest.
// Items reads any form, to put other values in the same places.
package textform

import "strings"

// Element is a member of an array, or a bound of a range. A missing bound is Null.
type Element struct {
	Text string
	Null bool
}

// readElement reads one element, quoted or not, up to a stop byte or the end of the text.
func readElement(text, stops string, doubledQuotes bool) (value, rest string, quoted bool) {
	if end := strings.IndexAny(text, stops+`"\`); end >= 0 && text[end] != '"' && text[end] != '\\' {
		return text[:end], text[end:], false
	}
	var out strings.Builder
	inside := false
	for at := 0; at < len(text); at++ {
		switch c := text[at]; {
		case at+1 < len(text) && (c == '\\' || doubledQuotes && inside && c == '"' && text[at+1] == '"'):
			at++
			out.WriteByte(text[at])
		case c == '"':
			inside, quoted = !inside, true
		case !inside && strings.IndexByte(stops, c) >= 0:
			return out.String(), text[at:], quoted
		default:
			out.WriteByte(c)
		}
	}
	return out.String(), "", quoted
}

// needsQuotes reports whether an element would be misread in a form that has this punctuation.
func needsQuotes(text, punctuation string) bool {
	return text == "" || strings.ContainsAny(text, punctuation) || strings.ContainsAny(text, "\"\\ \t\n\r\v\f")
}

// AppendQuoted writes an element in quotes, as arrays and ranges read it.
func AppendQuoted[Text string | []byte](dst []byte, text Text) []byte {
	dst = append(dst, '"')
	for i := range len(text) {
		if text[i] == '"' || text[i] == '\\' {
			dst = append(dst, '\\')
		}
		dst = append(dst, text[i])
	}
	return append(dst, '"')
}
