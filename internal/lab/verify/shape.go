package verify

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/plan"
)

// Match says how far two plans agree.
type Match string

// The degrees of agreement.
const (
	// Identical plans have the same operators, tables, indexes and join types in the same tree.
	Identical Match = "identical"
	// SameJoinOrder plans join the same sets of tables, by other methods. Plans without joins count too.
	SameJoinOrder Match = "same_join_order"
	Different     Match = "different"
)

// Difference is the first place, from the top, at which two plans part.
type Difference struct {
	Production string `json:"production"`
	Copy       string `json:"copy"`
	// The nodes are nil on a side that has no operator there.
	ProductionNode *plan.Node `json:"-"`
	CopyNode       *plan.Node `json:"-"`
}

// SameOperator reports whether two nodes do the same thing, whatever is below them. It reads
// past what only some EXPLAIN formats and options print.
func SameOperator(a, b *plan.Node) bool {
	// Only VERBOSE prints schemas, and a temporary table's depends on the session.
	named := func(schema string) bool { return schema != "" && !strings.HasPrefix(schema, "pg_temp") }
	if named(a.Schema) && named(b.Schema) && a.Schema != b.Schema {
		return false
	}
	return identityOf(a) == identityOf(b)
}

type identity struct {
	operator, joinType, strategy, partialMode, command string
	relation, alias, index, subplan                    string
	parallel, backward                                 bool
}

func identityOf(n *plan.Node) identity {
	id := identity{
		operator: n.Type, command: n.Command,
		joinType: cmp.Or(n.JoinType, "Inner"), partialMode: cmp.Or(n.PartialMode, "Simple"),
		strategy: cmp.Or(n.Strategy, "Plain"),
		relation: n.Relation, alias: aliasOf(n), index: n.Index,
		parallel: n.ParallelAware, backward: n.Direction == "Backward",
	}
	if n.Type == "SetOp" {
		id.strategy = cmp.Or(n.Strategy, "Sorted")
	}
	if isSubplan(n) {
		id.subplan = n.Relationship
	}
	return id
}

// aliasOf fills in the alias that the text format leaves out when it repeats the name.
func aliasOf(n *plan.Node) string { return cmp.Or(n.Alias, n.Relation, n.CTE, n.Function) }

func firstDifference(production, replica *plan.Node) *Difference {
	if production == nil || replica == nil || !SameOperator(production, replica) {
		return &Difference{describe(production, replica), describe(replica, production), production, replica}
	}
	child := func(n *plan.Node, i int) *plan.Node {
		if i < len(n.Children) {
			return n.Children[i]
		}
		return nil
	}
	for i := range max(len(production.Children), len(replica.Children)) {
		if difference := firstDifference(child(production, i), child(replica, i)); difference != nil {
			return difference
		}
	}
	return nil
}

// describe names n so that it can be told from other.
func describe(n, other *plan.Node) string {
	switch {
	case n == nil:
		return "no further operator"
	case other == nil || Title(n) != Title(other):
		return Title(n)
	case n.Schema != other.Schema && n.Schema != "" && other.Schema != "":
		return Title(n) + " in schema " + n.Schema
	}
	return Title(n) + " as " + cmp.Or(n.Relationship, "the root")
}

func sameJoinOrder(a, b *plan.Node) bool { return maps.Equal(joinedSets(a), joinedSets(b)) }

// joinedSets returns, for each join, the tables below it.
func joinedSets(root *plan.Node) map[string]bool {
	sets := map[string]bool{}
	root.Walk(func(join *plan.Node) {
		if !isJoin(join) {
			return
		}
		var aliases []string
		join.Walk(func(n *plan.Node) {
			if n.Relation != "" {
				aliases = append(aliases, aliasOf(n))
			}
		})
		slices.Sort(aliases)
		sets[strings.Join(slices.Compact(aliases), "\x00")] = true
	})
	return sets
}

// portable returns the tree without what major versions print differently for the same work:
// operators that only pass rows on, the numbering of aliases, and the alternative to a subplan
// that PostgreSQL 13 plans and never runs.
func portable(n *plan.Node) *plan.Node {
	node := *n
	node.Children = nil
	unused := unusedAlternatives(n)
	for _, child := range n.Children {
		if !slices.Contains(unused, child) {
			node.Children = append(node.Children, portable(child))
		}
	}
	relay := node.Type == "Subquery Scan" && node.Filter == "" || node.Type == "Append" && node.SubplansRemoved == 0
	if relay && len(node.Children) == 1 {
		only := node.Children[0]
		only.Relationship, only.SubplanName = node.Relationship, node.SubplanName
		return only
	}
	// Before 18, both inputs of a set operation come through one Append.
	if node.Type == "SetOp" && len(node.Children) == 1 && node.Children[0].Type == "Append" {
		node.Children = node.Children[0].Children
	}
	if node.Relation == "" {
		node.Alias = ""
	} else if stem := strings.TrimRight(node.Alias, "0123456789"); stem != node.Alias && strings.HasSuffix(stem, "_") {
		node.Alias = strings.TrimSuffix(stem, "_")
	} else {
		node.Alias = aliasOf(&node)
	}
	return &node
}

func unusedAlternatives(n *plan.Node) (unused []*plan.Node) {
	named := func(number int) *plan.Node {
		for _, child := range n.Children {
			if fields := strings.Fields(child.SubplanName); len(fields) > 1 && fields[0] == "SubPlan" && fields[1] == fmt.Sprint(number) {
				return child
			}
		}
		return nil
	}
	conditions := strings.Join(append([]string{n.Filter, n.JoinFilter}, n.Output...), " ")
	for _, text := range strings.Split(conditions, "alternatives: ")[1:] {
		var plain, hashed int
		if _, err := fmt.Sscanf(text, "SubPlan %d or hashed SubPlan %d", &plain, &hashed); err != nil {
			continue
		}
		if first := named(plain); first != nil && first.Loops > 0 {
			unused = append(unused, named(hashed))
		} else {
			unused = append(unused, first)
		}
	}
	return unused
}
