package textform

import "strings"

// Items is the text form of an array, a record, a range or a multirange, cut at its values.
type Items struct {
	// Values leaves out nulls and missing bounds.
	Values []string
	frame  []string // the text before each value, and after the last
}

// ArrayItems reads an array of any number of dimensions.
func ArrayItems(text string) Items {
	bounds := ""
	if end := strings.Index(text, "={"); strings.HasPrefix(text, "[") && end > 0 {
		bounds, text = text[:end+1], text[end+1:]
	}
	items := cutItems(text, "{},", true)
	items.frame[0] = bounds + items.frame[0]
	return items
}

// RecordItems reads a record, and tells for each field whether it is null.
func RecordItems(text string) (items Items, nulls []bool) {
	rest := strings.TrimSuffix(strings.TrimPrefix(text, "("), ")")
	for items.frame = []string{"("}; ; {
		value, after, _ := readElement(rest, ",", true)
		isNull := len(after) == len(rest)
		if nulls = append(nulls, isNull); !isNull {
			items.Values, items.frame = append(items.Values, value), append(items.frame, "")
		}
		if after == "" {
			items.frame[len(items.Values)] += ")"
			return items, nulls
		}
		items.frame[len(items.Values)] += ","
		rest = after[1:]
	}
}

// RangeItems reads a range or a multirange.
func RangeItems(text string) Items {
	if text == "empty" {
		return Items{frame: []string{text}}
	}
	if strings.HasPrefix(text, "{") {
		return cutItems(text, "{}[](),", false)
	}
	return cutItems(text, "[](),", false)
}

func cutItems(text, punctuation string, hasNulls bool) Items {
	items := Items{frame: []string{""}}
	for text != "" {
		value, rest, _ := readElement(text, punctuation, true)
		length := len(text) - len(rest)
		if length == 0 || hasNulls && text[:length] == "NULL" {
			length = max(length, 1)
			items.frame[len(items.Values)] += text[:length]
		} else {
			items.Values, items.frame = append(items.Values, value), append(items.frame, "")
		}
		text = text[length:]
	}
	return items
}

// Join prints the same shape with other values.
func (items Items) Join(values []string) string {
	var text []byte
	for i, value := range values {
		text = append(text, items.frame[i]...)
		if strings.EqualFold(value, "NULL") || needsQuotes(value, "{}[](),") {
			text = AppendQuoted(text, value)
		} else {
			text = append(text, value...)
		}
	}
	return string(text) + items.frame[len(values)]
}
