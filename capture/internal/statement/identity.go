package statement

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Identity tells statements apart.
type Identity struct {
	// Fingerprint is shared by statements that differ only in constants, spacing and comments.
	Fingerprint string
	// Family is also shared by those that differ in a table's schema or number.
	Family string
}

var digits = regexp.MustCompile(`\d+`)

// Identify adds to the parser's fingerprint what that ignores: numbers in tables' names, and the body of a DO block.
// A statement that has neither keeps the parser's, and so its ID in existing stores.
func (s *Statement) Identify() (Identity, error) {
	parsers, err := sqltext.Fingerprint(s.SQL)
	if err != nil {
		return Identity{}, err
	}
	if block := s.Tree.GetDoStmt(); block != nil {
		body := withoutConstants(block)
		return Identity{hash(parsers, body), hash(parsers, digits.ReplaceAllString(body, ""))}, nil
	}
	var numbered []string
	qualified, bare := false, proto.CloneOf(s.Tree)
	sqltext.Walk(bare, func(message proto.Message) bool {
		if table, ok := message.(*pg.RangeVar); ok {
			if ignoredDigits.MatchString(table.Relname) {
				numbered = append(numbered, table.Relname)
			}
			short := digits.ReplaceAllString(table.Relname, "00")
			qualified = qualified || table.Schemaname != "" || short != table.Relname
			table.Catalogname, table.Schemaname, table.Relname = "", "", short
		}
		return true
	})
	slices.Sort(numbered)
	identity := Identity{parsers, parsers}.Resolved(slices.Compact(numbered))
	if qualified {
		if sql, err := sqltext.Deparse(&pg.RawStmt{Stmt: bare}); err == nil { // or else it is a family of its own
			if family, err := sqltext.Fingerprint(sql); err == nil {
				identity.Family = family
			}
		}
	}
	return identity, nil
}

var ignoredDigits = regexp.MustCompile(`\d\d`)

// Resolved returns the identity of the statement where its names mean these objects.
func (i Identity) Resolved(objects []string) Identity {
	if len(objects) > 0 {
		i.Fingerprint = hash(append([]string{i.Fingerprint}, objects...)...)
	}
	return i
}

// Unreadable returns the identity of a text that cannot be parsed.
func Unreadable(sql string) Identity {
	return Identity{hash(sql), hash(digits.ReplaceAllString(sql, ""))}
}

func hash(parts ...string) string {
	return fmt.Sprintf("%.8x", sha256.Sum256([]byte(strings.Join(parts, "\x00"))))
}

// withoutConstants returns a block's words. A string after EXECUTE or format( is a statement, and stays.
func withoutConstants(block *pg.DoStmt) string {
	var kept []string
	for _, argument := range block.Args {
		body := argument.GetDefElem().GetArg().GetString_().GetSval()
		words, err := sqltext.Scan(body)
		if err != nil {
			kept = append(kept, body)
			continue
		}
		for i, token := range words.Tokens {
			dynamic := strings.EqualFold(words.At(i-1), "execute") || strings.EqualFold(words.At(i-2), "format")
			if token.Token != pg.Token_ICONST && token.Token != pg.Token_FCONST && (token.Token != pg.Token_SCONST || dynamic) {
				kept = append(kept, strings.ToLower(words.At(i)))
			}
		}
	}
	return strings.Join(kept, " ")
}
