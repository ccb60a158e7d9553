package sqltext

import (
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// Tokens splits SQL into tokens, without its comments. The scanner does not
// recurse, so the text may be of any depth, and need not parse.
func Tokens(sql string) ([]*pg.ScanToken, error) {
	if len(sql) > MaxBytes {
		return nil, fmt.Errorf("the text has %d bytes; the limit is %d", len(sql), MaxBytes)
	}
	var scanned pg.ScanResult
	err := callInto(&scanned, scan, sql)
	return slices.DeleteFunc(scanned.GetTokens(), func(token *pg.ScanToken) bool {
		return token.Token == pg.Token_SQL_COMMENT || token.Token == pg.Token_C_COMMENT
	}), err
}

// Words is a text with its tokens.
type Words struct {
	Text   string
	Tokens []*pg.ScanToken
}

// Scan is Tokens for a caller that looks at a token's neighbours.
func Scan(text string) (Words, error) {
	tokens, err := Tokens(text)
	return Words{text, tokens}, err
}

// At returns a token as it is written, or "" beyond either end.
func (w Words) At(i int) string {
	if i < 0 || i >= len(w.Tokens) {
		return ""
	}
	return w.Text[w.Tokens[i].GetStart():w.Tokens[i].GetEnd()]
}

// Fingerprint returns what statements have in common that differ only in constants, spacing and comments.
func Fingerprint(sql string) (string, error) {
	if err := Check(sql); err != nil {
		return "", err
	}
	hash, err := call(fingerprint, []byte(sql))
	return string(hash), err
}
