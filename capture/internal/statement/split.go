package statement

import (
	"errors"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"github.com/pganalyze/pg_query_go/v6/parser"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Piece is the text of one statement of a script.
type Piece struct {
	SQL  string
	Line int
}

// Split cuts a script at its semicolons without parsing it, so that one bad
// statement does not hide the others. It drops psql's backslash commands.
func Split(script string) ([]Piece, error) {
	tokens, err := sqltext.Tokens(script)
	if err != nil {
		return nil, err
	}
	var pieces []Piece
	start, end, line, counted, skipTo := -1, 0, 1, 0, 0
	flush := func() {
		if start >= 0 {
			line, counted = line+strings.Count(script[counted:start], "\n"), start
			pieces = append(pieces, Piece{script[start:end], line})
		}
		start = -1
	}
	for _, token := range tokens {
		switch at := int(token.Start); {
		case at < skipTo:
		case script[at] == '\\':
			command, _, _ := strings.Cut(script[at:], "\n")
			skipTo = at + len(command)
			flush()
		case token.Token == pg.Token_ASCII_59:
			flush()
		default:
			if start < 0 {
				start = at
			}
			end = int(token.End)
		}
	}
	flush()
	return pieces, nil
}

// LinesBefore returns how many line breaks of sql precede its character at position, counted from 1.
func LinesBefore(sql string, position int) (lines int) {
	for _, character := range sql {
		if position--; position <= 0 {
			break
		}
		if character == '\n' {
			lines++
		}
	}
	return lines
}

// ErrorPosition returns where the parser found an error, or 0.
func ErrorPosition(err error) int {
	if syntax, ok := errors.AsType[*parser.Error](err); ok {
		return syntax.Cursorpos
	}
	return 0
}
