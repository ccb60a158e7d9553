package column

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// collation orders strings well enough to lay out buckets with no server.
// Whether a string passes a comparison is always the server's decision.
type collation struct {
	linguistic bool // as the Unicode root collation orders it; otherwise bytewise
	foldCase   bool // strings that differ only in case are equal
}

func bytewiseLocale(locale string) bool {
	return locale == "" || locale == "C" || locale == "POSIX" || strings.HasPrefix(locale, "C.") ||
		locale == "ucs_basic" || locale == "pg_c_utf8" || locale == "pg_unicode_fast"
}

func collationOf(snapshot *catalog.Snapshot, name catalog.Name) collation {
	if name.Name == "" || name.Name == "default" {
		database := snapshot.Database
		return collation{linguistic: database.LocaleProvider == "icu" ||
			database.LocaleProvider != "builtin" && !bytewiseLocale(database.Collate)}
	}
	c := collation{linguistic: !bytewiseLocale(name.Name)}
	for _, object := range snapshot.Objects {
		if object.Kind == catalog.CollationObject && object.Name == name {
			c.foldCase = strings.Contains(strings.ToLower(strings.ReplaceAll(object.DDL, " ", "")), "deterministic=false")
		}
	}
	return c
}

// asciiWeights holds each ASCII character's first-level weight in the root collation.
var asciiWeights = func() (weights [utf8.RuneSelf]byte) {
	const order = "\t\n\v\f\r _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$" + decimalDigits + lowerLetters
	for c := range weights {
		weights[c] = byte(3 + strings.IndexRune(order, unicode.ToLower(rune(c))))
	}
	return weights
}()

// sortKey has no zero byte, so that it can be part of a longer key.
func (c collation) sortKey(text string) string {
	if c.foldCase {
		text = strings.ToLower(text)
	}
	if !c.linguistic {
		return text
	}
	sortKey := make([]byte, 0, 2*len(text)+1)
	for _, r := range norm.NFD.String(text) {
		if r < utf8.RuneSelf {
			sortKey = append(sortKey, asciiWeights[r])
		} else if !unicode.Is(unicode.Mn, r) {
			sortKey = utf8.AppendRune(sortKey, unicode.ToLower(r))
		}
	}
	// Ties go to the lower case, then to the bytes.
	sortKey = append(sortKey, 1)
	for _, b := range []byte(text) {
		if isLower(b) || isUpper(b) {
			b ^= 'a' ^ 'A'
		}
		sortKey = append(sortKey, b)
	}
	return string(sortKey)
}
