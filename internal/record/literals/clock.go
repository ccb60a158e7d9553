package literals

import (
	"time"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Clock returns what a node such as now() or CURRENT_DATE gave at some time, or nil for any other node.
func Clock(node *pg.Node, at time.Time) *pg.Node {
	var cast string
	switch sqltext.LastName(node.GetFuncCall().GetFuncname()) {
	case "now", "transaction_timestamp", "statement_timestamp", "clock_timestamp":
		cast = "timestamptz"
	}
	switch node.GetSqlvalueFunction().GetOp() {
	case pg.SQLValueFunctionOp_SVFOP_CURRENT_TIMESTAMP, pg.SQLValueFunctionOp_SVFOP_CURRENT_TIMESTAMP_N:
		cast = "timestamptz"
	case pg.SQLValueFunctionOp_SVFOP_LOCALTIMESTAMP, pg.SQLValueFunctionOp_SVFOP_LOCALTIMESTAMP_N:
		cast = "timestamp"
	case pg.SQLValueFunctionOp_SVFOP_CURRENT_DATE:
		cast = "date"
	}
	if cast == "" {
		return nil
	}
	now := pg.MakeAConstStrNode(at.UTC().Format("2006-01-02 15:04:05.999999+00"), 0)
	return sqltext.Cast(sqltext.Cast(now, sqltext.ParseType("timestamptz")), sqltext.ParseType(cast))
}
