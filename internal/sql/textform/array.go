package textform

import "strings"

// SplitArray reads an array of one dimension that starts at index 1.
func SplitArray(text string) (elements []Element, ok bool) {
	if text == "{}" || !strings.HasPrefix(text, "{") {
		return nil, text == "{}"
	}
	for text != "}" {
		if text[0] == '}' || strings.HasPrefix(text[1:], "{") {
			return nil, false
		}
		var value string
		var quoted bool
		if value, text, quoted = readElement(strings.TrimLeft(text[1:], " "), ",}", false); text == "" {
			return nil, false
		}
		if !quoted && strings.EqualFold(value, "NULL") {
			elements = append(elements, Element{Null: true})
		} else {
			elements = append(elements, Element{Text: value})
		}
	}
	return elements, true
}

// JoinArray writes an array as the server prints it.
func JoinArray(elements []Element) string {
	text := []byte{'{'}
	for i, e := range elements {
		if i > 0 {
			text = append(text, ',')
		}
		switch {
		case e.Null:
			text = append(text, "NULL"...)
		case strings.EqualFold(e.Text, "NULL") || needsQuotes(e.Text, "{},"):
			text = AppendQuoted(text, e.Text)
		default:
			text = append(text, e.Text...)
		}
	}
	return string(append(text, '}'))
}

// ArrayOf is JoinArray for values that are not null.
func ArrayOf(values []string) string {
	elements := make([]Element, len(values))
	for i, value := range values {
		elements[i].Text = value
	}
	return JoinArray(elements)
}
