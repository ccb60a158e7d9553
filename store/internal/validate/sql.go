package validate

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// parserMajor is the version whose grammar the parser knows. SQL from a newer
// server that does not parse is checked by its tokens alone.
const parserMajor = 17

// A form is a kind of SQL fragment.
type form struct {
	what string
	// frame puts the fragment into a statement that holds nothing else.
	frame string
	// heads lists the words with which it may start. None allows any.
	heads []string
	// single forbids a comma outside brackets, which would start another list item.
	single bool
	// fits, if set, checks the framed statement further.
	fits func(*pg.Node) bool
}

var (
	expression = form{what: "expression", frame: "SELECT ROW(%s)", single: true}
	typeName   = form{what: "type name", frame: "SELECT CAST(NULL AS %s)", single: true}
	selection  = form{what: "query", frame: "CREATE VIEW v AS %s", fits: func(n *pg.Node) bool {
		return n.GetViewStmt().GetQuery().GetSelectStmt().GetIntoClause() == nil
	}}
	partitionKey = form{what: "partition key", frame: "CREATE TABLE t () PARTITION BY %s TABLESPACE t",
		heads: []string{"range", "list", "hash"}, single: true}
	partitionBound = form{what: "partition bound", frame: "ALTER TABLE t ATTACH PARTITION p %s",
		heads: []string{"for values", "default"}, single: true}
	indexDefinition = form{what: "CREATE INDEX", frame: "%s", heads: []string{"create index", "create unique index"}}
	statsDefinition = form{what: "CREATE STATISTICS", frame: "%s", heads: []string{"create statistics"}}
)

var constraintHeads = map[catalog.ConstraintKind]string{
	catalog.PrimaryKey: "primary key", catalog.Unique: "unique", catalog.ForeignKey: "foreign key",
	catalog.Check: "check", catalog.Exclusion: "exclude",
}

var objectHeads = map[catalog.ObjectKind][]string{
	catalog.TypeObject:       {"create type", "create domain"},
	catalog.CollationObject:  {"create collation"},
	catalog.SequenceObject:   {"create sequence"},
	catalog.FunctionObject:   {"create function", "create procedure", "create aggregate"},
	catalog.OperatorObject:   {"create operator", "create cast"},
	catalog.TextSearchObject: {"create text search", "alter text search configuration"},
	catalog.TriggerObject:    {"create trigger", "create constraint trigger", "create rule"},
	catalog.ViewObject:       {"create view"},
}

// check makes sure that text is one fragment of this form, which cannot reach into the SQL around it.
func (f form) check(text string, major int) error {
	tokens, err := sqltext.Tokens(text)
	if err != nil {
		return fmt.Errorf("not one %s: %w", f.what, err)
	}
	if len(tokens) == 0 || strings.TrimSpace(text[tokens[len(tokens)-1].GetEnd():]) != "" {
		return fmt.Errorf("not one %s: it is empty or ends in a comment", f.what)
	}
	if !startsWith(text, tokens, f.heads) {
		return fmt.Errorf("not one %s: it starts with %.40q", f.what, text)
	}
	semicolon, err := checkBrackets(tokens, f.single)
	if err != nil {
		return fmt.Errorf("not one %s: %w", f.what, err)
	}
	tree, err := sqltext.Parse(fmt.Sprintf(f.frame, text))
	switch {
	case err != nil && major > parserMajor && !semicolon:
		return nil
	case err != nil:
		return fmt.Errorf("not one %s: %w", f.what, err)
	case len(tree.GetStmts()) != 1 || semicolon && f.frame != "%s" || f.fits != nil && !f.fits(tree.GetStmts()[0].GetStmt()):
		return fmt.Errorf("not one %s: it holds another statement", f.what)
	}
	return nil
}

func startsWith(text string, tokens []*pg.ScanToken, heads []string) bool {
	var words strings.Builder
	for _, token := range tokens[:min(len(tokens), 6)] {
		words.WriteString(strings.ToLower(text[token.GetStart():token.GetEnd()]) + " ")
	}
	start := strings.Replace(words.String(), "create or replace ", "create ", 1)
	return heads == nil || slices.ContainsFunc(heads, func(head string) bool { return strings.HasPrefix(start, head+" ") })
}

func checkBrackets(tokens []*pg.ScanToken, single bool) (semicolon bool, err error) {
	depth := 0
	for _, token := range tokens {
		switch token.GetToken() {
		case pg.Token_ASCII_40, pg.Token_ASCII_91:
			depth++
		case pg.Token_ASCII_41, pg.Token_ASCII_93:
			depth--
		case pg.Token_ASCII_59:
			semicolon = true
		case pg.Token_ASCII_44:
			if single && depth == 0 {
				return false, errors.New("it is a list")
			}
		}
		if depth < 0 {
			break
		}
	}
	if depth != 0 {
		return false, errors.New("its brackets do not match")
	}
	return semicolon, nil
}

// statement checks a captured query. One too deep to parse was captured without a plan, and is kept.
func statement(sql string) error {
	if len(sql) > sqltext.MaxBytes {
		return nil // nothing will parse or plan it
	}
	tokens, err := sqltext.Tokens(sql)
	if err != nil {
		return err
	}
	for len(tokens) > 0 && tokens[len(tokens)-1].GetToken() == pg.Token_ASCII_59 {
		tokens = tokens[:len(tokens)-1]
	}
	if len(tokens) == 0 {
		return errors.New("it is empty")
	}
	if slices.ContainsFunc(tokens, func(t *pg.ScanToken) bool { return t.GetToken() == pg.Token_ASCII_59 }) {
		if tree, err := sqltext.Parse(sql); err != nil || len(tree.GetStmts()) != 1 {
			return errors.New("it holds several statements")
		}
	}
	return nil
}
