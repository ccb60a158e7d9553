// Package names finds the objects that a piece of SQL mentions, and looks them
// up in the catalogs. It errs on the side of too many: it knows no argument
// types, so a function's name stands for all its overloads.
package names

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Kind says in which catalog a name is to be looked up.
type Kind string

// The kinds of name.
const (
	Relation   Kind = "relation"
	Function   Kind = "function"
	Operator   Kind = "operator"
	Type       Kind = "type"
	Collation  Kind = "collation"
	TextSearch Kind = "text_search"
	Sequence   Kind = "sequence"
	// Field is the b of a.b, which calls the function b(a) if there is no such column.
	Field Kind = "field"
	// Keyword is a word before a bracket, which is a function's name where it is not yet reserved.
	Keyword Kind = "keyword"
	// Construction stands for no object. It says that the text makes an array or a row of its own.
	Construction Kind = "construction"
)

// Ref is one mention of an object. An empty Schema leaves it to the search path.
type Ref struct {
	Kind         Kind
	Schema, Name string
}

// maxNameBytes is the length of the longest schema-qualified name.
const maxNameBytes = 2*63 + 5

type collector struct {
	refs []Ref
	seen map[Ref]bool
}

func (c *collector) add(kind Kind, parts ...string) {
	if len(parts) == 0 || parts[len(parts)-1] == "" {
		return
	}
	ref := Ref{Kind: kind, Name: parts[len(parts)-1]}
	if len(parts) > 1 {
		ref.Schema = parts[len(parts)-2]
	}
	if c.seen == nil {
		c.seen = map[Ref]bool{}
	}
	if !c.seen[ref] {
		c.seen[ref] = true
		c.refs = append(c.refs, ref)
	}
}

// In returns the names that a parse tree mentions.
func In(tree proto.Message) []Ref {
	var c collector
	sqltext.Walk(tree, func(message proto.Message) bool {
		c.visit(message)
		return true
	})
	if usesWholeRow(tree) {
		c.add(Construction, "row")
	}
	return c.refs
}

// usesWholeRow reports whether a column reference may stand for a table's row, other than to select its columns.
func usesWholeRow(tree proto.Message) bool {
	var tables, columns []string
	selected := map[*pg.ColumnRef]bool{}
	star := false
	sqltext.Walk(tree, func(message proto.Message) bool {
		switch node := message.(type) {
		case *pg.RangeVar:
			tables = append(tables, node.Relname)
		case *pg.Alias:
			tables = append(tables, node.Aliasname)
		case *pg.ResTarget:
			selected[node.Val.GetColumnRef()] = true
		case *pg.ColumnRef:
			name := sqltext.LastName(node.Fields)
			columns, star = append(columns, name), star || name == "" && !selected[node]
		}
		return true
	})
	slices.Sort(tables)
	return star || slices.ContainsFunc(columns, func(name string) bool {
		_, found := slices.BinarySearch(tables, name)
		return found
	})
}

func (c *collector) visit(message proto.Message) {
	switch node := message.(type) {
	case *pg.RangeVar:
		c.add(Relation, node.Schemaname, node.Relname)
	case *pg.FuncCall:
		c.add(Function, Strings(node.Funcname)...)
		if len(node.Args) == 1 { // a cast may be written as a call
			c.add(Type, Strings(node.Funcname)...)
		}
		if len(node.Args) > 0 {
			c.addQuoted(node.Args[0])
		}
	case *pg.RangeTableSample:
		c.add(Function, Strings(node.Method)...)
	case *pg.TypeCast:
		c.addQuoted(node.Arg)
	case *pg.TypeName:
		c.add(Type, Strings(node.Names)...)
	case *pg.CollateClause:
		c.add(Collation, Strings(node.Collname)...)
	case *pg.A_Expr:
		c.add(Operator, Strings(node.Name)...)
		if node.Kind >= pg.A_Expr_Kind_AEXPR_BETWEEN {
			for _, operator := range []string{"<", "<=", ">=", ">"} {
				c.add(Operator, operator)
			}
		}
	case *pg.SubLink:
		c.add(Operator, Strings(node.OperName)...)
		c.add(Operator, "=")
		if node.SubLinkType == pg.SubLinkType_ARRAY_SUBLINK {
			c.add(Construction, "array")
		}
	case *pg.A_ArrayExpr:
		c.add(Construction, "array")
	case *pg.JoinExpr, *pg.CaseExpr: // USING and CASE x WHEN compare without naming an operator
		c.add(Operator, "=")
	case *pg.SortBy:
		c.add(Operator, Strings(node.UseOp)...)
	case *pg.ColumnRef:
		if fields := Strings(node.Fields); len(fields) > 1 {
			c.add(Field, fields[len(fields)-1])
		}
	case *pg.A_Indirection:
		for _, field := range Strings(node.Indirection) {
			c.add(Field, field)
		}
	}
}

// addQuoted notes a name inside a string, as in nextval('s') or 'english'::regconfig.
func (c *collector) addQuoted(node *pg.Node) {
	if text := node.GetAConst().GetSval().GetSval(); text != "" && len(text) <= maxNameBytes {
		parts := catalog.SplitIdentifiers(text, '.')
		c.add(TextSearch, parts...)
		c.add(Sequence, parts...)
	}
}

// InBody returns the names that the body of a function may mention. For a body
// that is not plain SQL, every word counts as a name of every kind.
func InBody(body string) []Ref {
	if tree, err := sqltext.Parse(body); err == nil {
		return append(In(tree), Keywords(body)...)
	}
	var c collector
	c.addWords(body, true)
	return c.refs
}

func (c *collector) addWords(text string, intoStrings bool) {
	tokens, err := sqltext.Tokens(text)
	if err != nil {
		return
	}
	var chain []string
	dotted := false
	for _, token := range tokens {
		word := text[token.Start:token.End]
		switch {
		case token.Token == pg.Token_ASCII_46:
			dotted = true
			continue
		case token.Token == pg.Token_SCONST && intoStrings: // dynamic SQL
			c.addWords(unquote(word), false)
		case token.Token == pg.Token_Op:
			c.add(Operator, word)
		case token.Token == pg.Token_IDENT || token.KeywordKind != pg.KeywordKind_NO_KEYWORD:
			if !dotted {
				chain = nil
			}
			chain = append(chain, catalog.SplitIdentifiers(word, '.')...)
			for _, kind := range []Kind{Relation, Function, Type, TextSearch} {
				c.add(kind, chain...)
			}
		}
		dotted = false
	}
}

// Strings returns the texts of a list of name parts. Any other part is empty.
func Strings(nodes []*pg.Node) []string {
	parts := make([]string, len(nodes))
	for i, node := range nodes {
		parts[i] = node.GetString_().GetSval()
	}
	return parts
}

// Keywords returns the names that the grammar here reads as syntax, and an older server as a user's object.
func Keywords(sql string) []Ref {
	var c collector
	words, _ := sqltext.Scan(sql) // the caller has parsed it
	for i, token := range words.Tokens {
		switch word := strings.ToLower(words.At(i)); {
		case token.Token == pg.Token_SYSTEM_USER:
			c.add(Relation, word)
		case token.KeywordKind > pg.KeywordKind_UNRESERVED_KEYWORD && words.At(i+1) == "(":
			c.add(Keyword, word)
		}
	}
	return c.refs
}

// unquote returns the inside of a string constant, leaving backslash escapes as they are.
func unquote(constant string) string {
	if strings.HasPrefix(constant, "$") {
		tag := strings.IndexByte(constant[1:], '$') + 2
		return constant[tag : len(constant)-tag]
	}
	_, inside, _ := strings.Cut(constant, "'")
	return strings.ReplaceAll(strings.TrimSuffix(inside, "'"), "''", "'")
}
