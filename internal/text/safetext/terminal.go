// Package safetext makes text from elsewhere safe to print: it cannot steer a
// terminal, and it gives away no password.
package safetext

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Block escapes control characters, but keeps line breaks and tabs.
func Block(text string) string {
	var out strings.Builder
	for text = strings.ReplaceAll(text, "\r\n", "\n"); text != ""; {
		r, size := utf8.DecodeRuneInString(text)
		switch {
		case r == '\n' || r == '\t':
			out.WriteRune(r)
		case size == 1 && (r == utf8.RuneError || unicode.IsControl(r)):
			fmt.Fprintf(&out, `\x%02x`, text[0])
		case unicode.IsControl(r) || unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp):
			fmt.Fprintf(&out, `\u%04x`, r)
		default:
			out.WriteRune(r)
		}
		text = text[size:]
	}
	return out.String()
}

// Line escapes control characters and joins the text into one line with single spaces.
func Line(text string) string { return strings.Join(strings.Fields(Block(text)), " ") }

// Short is Line, cut to at most width characters.
func Short(text string, width int) string {
	line := []rune(Line(text))
	if len(line) <= width {
		return string(line)
	}
	return string(line[:max(width-1, 0)]) + "…"
}
