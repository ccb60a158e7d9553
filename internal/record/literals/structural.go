package literals

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// wordArguments lists the arguments of built-in functions that name a unit, a format, a zone or an option.
var wordArguments = map[string][]int{
	"extract": {0}, "date_part": {0}, "date_trunc": {0, 2}, "timezone": {0},
	"to_char": {1}, "to_date": {1}, "to_timestamp": {1}, "to_number": {1},
	"current_setting": {0}, "nextval": {0}, "currval": {0}, "encode": {1}, "decode": {1}, "digest": {1},
	"convert_from": {1}, "convert_to": {1}, "normalize": {1}, "is_normalized": {1}, "like_escape": {1}, "setweight": {1},
	"regexp_replace": {3}, "regexp_match": {2}, "regexp_matches": {2}, "regexp_like": {2},
	"round": {1}, "trunc": {1}, "left": {1}, "right": {1}, "substr": {1, 2}, "lpad": {1}, "rpad": {1}, "split_part": {2},
	"lag": {1}, "lead": {1}, "ntile": {0}, "nth_value": {1}, "percentile_cont": {0}, "percentile_disc": {0},
	"array_length": {1}, "array_lower": {1}, "array_upper": {1},
}

// configured lists the functions whose first of two arguments is a text search configuration.
var configured = []string{"to_tsvector", "to_tsquery", "plainto_tsquery", "phraseto_tsquery", "websearch_to_tsquery"}

// structuralParts returns the parts of a node that give the query its shape, and are not data.
func structuralParts(message proto.Message) []*pg.Node {
	switch m := message.(type) {
	case *pg.SelectStmt:
		parts := slices.Concat(m.GetGroupClause(), m.GetDistinctClause())
		for _, key := range m.GetSortClause() {
			parts = append(parts, key.GetSortBy().GetNode())
		}
		return append(integers(parts), simple(m.GetLimitCount(), m.GetLimitOffset())...)
	case *pg.GroupingSet:
		return integers(m.GetContent())
	case *pg.TypeName:
		return m.GetTypmods()
	case *pg.WindowDef:
		return simple(m.GetStartOffset(), m.GetEndOffset())
	case *pg.A_Indices:
		return integers([]*pg.Node{m.GetLidx(), m.GetUidx()})
	case *pg.RangeTableSample:
		return m.GetArgs()
	case *pg.FuncCall:
		if name := m.GetFuncname(); len(name) == 1 || sqltext.LastName(name[:1]) == "pg_catalog" {
			return structuralArguments(sqltext.LastName(name), m.GetArgs())
		}
	}
	return nil
}

func structuralArguments(function string, arguments []*pg.Node) (parts []*pg.Node) {
	switch {
	case function == "substring" && len(arguments) > 1: // a text in second place is a pattern
		return integers(arguments[1:])
	case function == "timezone" && len(arguments) == 1: // AT LOCAL
		return nil
	case slices.Contains(configured, function) && len(arguments) == 2:
		return simple(arguments[0])
	}
	for _, i := range wordArguments[function] {
		if i < len(arguments) {
			parts = append(parts, arguments[i])
		}
	}
	return simple(parts...)
}

// simple keeps the nodes that are constants, since a subquery or a CASE in such a place may hold data.
func simple(nodes ...*pg.Node) []*pg.Node {
	return slices.DeleteFunc(nodes, func(node *pg.Node) bool { return ConstantOf(sqltext.Uncast(node)) == nil })
}

func integers(nodes []*pg.Node) []*pg.Node {
	return slices.DeleteFunc(slices.Clone(nodes), func(node *pg.Node) bool { return node.GetAConst().GetIval() == nil })
}
