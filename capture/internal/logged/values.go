package logged

import (
	"math"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// comparison is a column, without its table, and an operator.
type comparison struct {
	column, operator string
	array            bool
}

// operand is what a column is compared with: a parameter, a constant, or something else.
type operand struct {
	param    int
	constant bool
	value    string
}

// RecoverValues fills in unknown parameters from a custom plan, in which their
// values stand as constants. Before 16, auto_explain logs them nowhere else.
// It takes a value only where statement and plan each compare that column, with that operator, to one thing.
func RecoverValues(params []workload.Param, s *statement.Statement, root *plan.Node) {
	set := func(n int, value string) {
		if n >= 1 && n <= len(params) && params[n-1].Unknown {
			params[n-1].Value, params[n-1].Unknown = value, false
		}
	}
	inPlan := planComparisons(root)
	for key, written := range comparisons(s.Tree) {
		if found := inPlan[key]; len(written) == 1 && len(found) == 1 && found[0].constant {
			set(written[0].param, found[0].value)
		}
	}
	query := s.Tree.GetSelectStmt()
	if root.Type != "Limit" || query.GetLimitCount() == nil || query.LimitOffset != nil {
		return
	}
	input := slices.IndexFunc(root.Children, func(n *plan.Node) bool { return n.SubplanName == "" })
	if input < 0 {
		return
	}
	// A Limit's estimate is its count, unless its input has fewer rows. A generic plan assumes a tenth of them.
	if rows, available := root.EstimatedRows, root.Children[input].EstimatedRows; rows < available && math.Abs(rows-max(1, available/10)) > 0.5 {
		set(operandOf(query.LimitCount).param, strconv.FormatFloat(rows, 'f', 0, 64))
	}
}

func planComparisons(root *plan.Node) map[comparison][]operand {
	found := map[comparison][]operand{}
	root.Walk(func(n *plan.Node) {
		for _, condition := range []string{n.Filter, n.JoinFilter, n.IndexCond, n.RecheckCond} {
			if tree, err := sqltext.Parse("SELECT " + condition); err == nil && condition != "" {
				collect(found, tree)
			}
		}
	})
	return found
}

func comparisons(tree proto.Message) map[comparison][]operand {
	found := map[comparison][]operand{}
	collect(found, tree)
	return found
}

func collect(found map[comparison][]operand, tree proto.Message) {
	add := func(column *pg.Node, operator string, array bool, other *pg.Node) {
		key := comparison{columnName(column), operator, array}
		// Joins are left out: the plan rewrites them, and they hold no value.
		if value := operandOf(other); key.column != "" && columnName(other) == "" && !slices.Contains(found[key], value) {
			found[key] = append(found[key], value)
		}
	}
	sqltext.Walk(tree, func(message proto.Message) bool {
		e, ok := message.(*pg.A_Expr)
		if !ok {
			return true
		}
		operator, items := strings.Join(names.Strings(e.Name), "."), e.Rexpr.GetList().GetItems()
		switch e.Kind {
		case pg.A_Expr_Kind_AEXPR_BETWEEN:
			add(e.Lexpr, ">=", false, items[0])
			add(e.Lexpr, "<=", false, items[1])
		case pg.A_Expr_Kind_AEXPR_OP_ANY, pg.A_Expr_Kind_AEXPR_OP_ALL:
			add(e.Lexpr, operator, true, e.Rexpr)
		case pg.A_Expr_Kind_AEXPR_IN:
			if len(items) == 1 {
				add(e.Lexpr, operator, false, items[0])
			} else {
				add(e.Lexpr, operator, true, e.Rexpr)
			}
		case pg.A_Expr_Kind_AEXPR_OP, pg.A_Expr_Kind_AEXPR_LIKE, pg.A_Expr_Kind_AEXPR_ILIKE:
			add(e.Lexpr, operator, false, e.Rexpr)
			if mirror := sqltext.Mirror(operator); mirror != "" {
				add(e.Rexpr, mirror, false, e.Lexpr)
			}
		}
		return true
	})
}

func columnName(node *pg.Node) string {
	return sqltext.LastName(sqltext.Uncast(node).GetColumnRef().GetFields())
}

func operandOf(node *pg.Node) operand {
	node = sqltext.Uncast(node)
	value, constant := statement.Constant(node)
	return operand{int(node.GetParamRef().GetNumber()), constant && !node.GetAConst().GetIsnull(), value}
}
