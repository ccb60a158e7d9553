package advise

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// leastShare is the part of a plan's work from which a scan is worth an index.
const leastShare = 0.02

// scan is what a plan asks of one table. The scans of a table's partitions are one.
type scan struct {
	node *plan.Node
	// stored is the table that the node reads, and table the top of its partition tree.
	stored, table *catalog.Table
	aliases       []string
	share         float64

	conditions []condition
	// orders holds the orders in which operators above want its rows, as index keys.
	orders [][]string
	// needed lists the columns that the plan uses, and returned those that it uses outside conditions.
	needed, returned []*catalog.Column
}

func parse(text string) *pg.Node {
	sql, err := plan.ExpressionToSQL(text, func(kind plan.Phrase, text string) string {
		if kind == plan.SubplanName {
			return "$9999"
		}
		return "subplan"
	})
	if err != nil || text == "" {
		return nil
	}
	tree, _ := sqltext.ParseExpression(sql) // what cannot be read yields no candidate
	return tree
}

// split returns the operands of nested ANDs, or of nested ORs.
func split(tree *pg.Node, op pg.BoolExprType) (parts []*pg.Node) {
	if tree == nil {
		return nil
	} else if tree.GetBoolExpr().GetBoolop() != op {
		return []*pg.Node{tree}
	}
	for _, arg := range tree.GetBoolExpr().GetArgs() {
		parts = append(parts, split(arg, op)...)
	}
	return parts
}

func conjuncts(n *plan.Node) (all []*pg.Node) {
	for _, text := range []string{n.IndexCond, n.RecheckCond, n.Filter, n.HashCond, n.MergeCond, n.JoinFilter} {
		all = append(all, split(parse(text), pg.BoolExprType_AND_EXPR)...)
	}
	return all
}

var aliasNumber = regexp.MustCompile(`_\d+$`)

func newScan(n *plan.Node, snapshot *catalog.Snapshot) *scan {
	s := &scan{node: n, stored: snapshot.Table(catalog.Name{Schema: n.Schema, Name: n.Relation}), aliases: []string{n.Alias}}
	if s.stored == nil || n.Type == "ModifyTable" {
		return nil
	}
	s.table = s.stored
	for range snapshot.Tables {
		if s.table.PartitionBound == "" || len(s.table.Parents) == 0 || snapshot.Table(s.table.Parents[0]) == nil {
			break
		}
		s.table, s.aliases = snapshot.Table(s.table.Parents[0]), []string{aliasNumber.ReplaceAllString(n.Alias, ""), n.Alias}
	}
	return s
}

// readScans returns a plan's scans, the costliest first.
func readScans(p *plan.Plan, snapshot *catalog.Snapshot) (scans []*scan) {
	operators, whole := verify.Operators(p.Root), 0.0
	for _, o := range operators {
		s := newScan(o.Node, snapshot)
		if s == nil {
			continue
		}
		o.Walk(func(below *plan.Node) {
			if below == o.Node || strings.HasPrefix(below.Type, "Bitmap") {
				s.share += effort(verify.Operator{Node: below}, p.Measured())
			}
		})
		whole += s.share
		if at := slices.IndexFunc(scans, func(other *scan) bool { return other.aliases[0] == s.aliases[0] && other.table == s.table }); at >= 0 {
			scans[at].share += s.share
		} else {
			scans = append(scans, s)
		}
	}
	for _, o := range operators {
		conds := conjuncts(o.Node)
		for _, s := range scans {
			s.read(o.Node, conds)
		}
	}
	for _, s := range scans {
		s.share /= max(whole, 1)
	}
	slices.SortStableFunc(scans, func(a, b *scan) int { return cmp.Compare(b.share, a.share) })
	return scans
}

// read takes from an operator what bears on the scan.
func (s *scan) read(n *plan.Node, conds []*pg.Node) {
	for _, tree := range conds {
		s.addCondition(tree, false)
	}
	for _, keys := range [][]string{n.SortKey, n.GroupKey} {
		s.addOrder(keys)
	}
	if n == s.node {
		s.addIndexOrder()
	}
	texts := slices.Concat(n.SortKey, n.GroupKey)
	if n.Relation == "" || len(n.Output) < len(s.stored.Columns) { // a scan may list all columns, needed or not
		texts = append(texts, n.Output...)
	}
	for _, text := range texts {
		s.returned = s.addColumns(s.returned, parse(text))
		conds = append(conds, parse(text))
	}
	for _, tree := range conds {
		s.needed = s.addColumns(s.needed, tree)
	}
}

func (s *scan) addColumns(columns []*catalog.Column, tree *pg.Node) []*catalog.Column {
	if tree != nil {
		sqltext.WalkNodes(tree, func(node *pg.Node) bool {
			if column := s.column(node); column != nil && !slices.Contains(columns, column) {
				columns = append(columns, column)
			}
			return true
		})
	}
	return columns
}

// column returns the scan's column that a node names, or nil.
func (s *scan) column(node *pg.Node) *catalog.Column {
	if node.GetColumnRef() == nil {
		return nil
	}
	if alias, name := sqltext.SplitName(node.GetColumnRef().GetFields()); alias == "" || slices.Contains(s.aliases, alias) {
		return s.table.Column(name)
	}
	return nil
}

var direction = regexp.MustCompile(`( DESC)?( NULLS (FIRST|LAST))?$`)

func (s *scan) addOrder(texts []string) {
	var keys []string
	for _, text := range texts {
		suffix := direction.FindString(text)
		tree := parse(strings.TrimSuffix(text, suffix))
		if sqltext.LastName(tree.GetAExpr().GetName()) == "<->" && len(keys) == 0 {
			s.addCondition(tree, false)
			return
		}
		key, _ := s.key(tree)
		if key == "" {
			break
		}
		keys = append(keys, key+suffix)
	}
	if len(keys) > 0 && !slices.ContainsFunc(s.orders, func(other []string) bool { return slices.Equal(other, keys) }) {
		s.orders = append(s.orders, keys)
	}
}

// addIndexOrder notes the order of an index that is walked for its order's sake.
func (s *scan) addIndexOrder() {
	walked := s.stored.Index(s.node.Index)
	if walked == nil || s.node.IndexCond != "" {
		return
	}
	var texts []string
	for _, key := range walked.Keys {
		texts = append(texts, cmp.Or(key.Expression, catalog.Quote(key.Column))+map[bool]string{true: " DESC"}[key.Descending])
	}
	s.addOrder(texts)
}
