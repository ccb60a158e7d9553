package textform

// Range is a range that is not empty.
type Range struct {
	Lower, Upper         Element
	WithLower, WithUpper bool
}

// SplitRange reads a range that is not empty.
func SplitRange(text string) (r Range, ok bool) {
	if text == "" || text[0] != '[' && text[0] != '(' {
		return r, false
	}
	r.WithLower = text[0] == '['
	var quoted bool
	if r.Lower.Text, text, quoted = readElement(text[1:], ",", true); text == "" {
		return r, false
	}
	r.Lower.Null = r.Lower.Text == "" && !quoted
	r.Upper.Text, text, quoted = readElement(text[1:], ")]", true)
	r.Upper.Null, r.WithUpper = r.Upper.Text == "" && !quoted, text == "]"
	return r, len(text) == 1
}

func (r Range) String() string {
	text := []byte{'('}
	if r.WithLower {
		text[0] = '['
	}
	for _, bound := range [...]Element{r.Lower, r.Upper} {
		if !bound.Null && needsQuotes(bound.Text, "()[],") {
			text = AppendQuoted(text, bound.Text)
		} else if !bound.Null {
			text = append(text, bound.Text...)
		}
		text = append(text, ',')
	}
	if text[len(text)-1] = ')'; r.WithUpper {
		text[len(text)-1] = ']'
	}
	return string(text)
}
