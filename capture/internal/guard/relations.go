package guard

import (
	"context"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// relationsSQL takes the relations, whether the statement writes, the roles, and whether
// the rewriter has been at work. The planner expands virtual columns, and simplifies the
// expressions of indexes, checks, partition keys and statistics.
var relationsSQL = `
WITH RECURSIVE tree(id, named) AS (
  SELECT unnest($1::oid[]), true UNION SELECT inhrelid, false FROM tree JOIN pg_inherits ON inhparent = id
)
SELECT c.oid, nspname::text, relname::text, relkind::text, pg_get_userbyid(relowner)::text, named AND relrowsecurity,
  (SELECT json_agg(d) FROM (
    SELECT false AS policy, concat(ev_action, ' ', ev_qual) AS tree, CASE WHEN ` + readsSettings("ev_action") + ` THEN pg_get_ruledef(r.oid) END AS text
    FROM pg_rewrite r WHERE ev_class = c.oid AND named AND NOT $4 AND CASE ev_type WHEN '1' THEN relkind = 'v' ELSE $2 END
    UNION ALL
    SELECT true, e::text, CASE WHEN ` + readsSettings("e") + ` THEN pg_get_expr(e, c.oid) END
    FROM pg_policy, LATERAL (VALUES (polqual), (CASE WHEN $2 THEN polwithcheck END)) v(e)
    WHERE polrelid = c.oid AND named AND NOT $4 AND relrowsecurity AND e IS NOT NULL AND ($2 OR polcmd IN ('r', '*'))
      AND EXISTS (SELECT FROM unnest(polroles) r LEFT JOIN pg_roles u ON rolname = ANY ($3::text[])
                  WHERE CASE r WHEN 0 THEN true ELSE pg_has_role(u.oid, r, 'MEMBER') END)
    UNION ALL
    SELECT false, adbin::text, CASE WHEN ` + readsSettings("adbin") + ` THEN pg_get_expr(adbin, c.oid) END
    FROM pg_attrdef JOIN pg_attribute ON (attrelid, attnum) = (adrelid, adnum)
    WHERE adrelid = c.oid AND (attgenerated = 'v' OR $2 AND (attgenerated = 's' OR named AND NOT $4))) d),
  ARRAY(SELECT DISTINCT pg_get_expr(e, c.oid) FROM (
    SELECT indexprs, indpred FROM pg_index WHERE indrelid = c.oid
    UNION ALL SELECT conbin, NULL FROM pg_constraint WHERE conrelid = c.oid AND contype = 'c'
    UNION ALL SELECT partexprs, NULL FROM pg_partitioned_table WHERE partrelid = c.oid) x(a, b),
    LATERAL (VALUES (a), (b)) v(e) WHERE e::text ~ ` + callsUsersCode + `)
  || ARRAY(SELECT substring(pg_get_statisticsobjdef(s.oid) FROM ' ON (.*) FROM ') FROM pg_statistic_ext s
           WHERE stxrelid = c.oid AND to_jsonb(s)->>'stxexprs' ~ ` + callsUsersCode + `),
  reltype, CASE WHEN named THEN ARRAY(SELECT DISTINCT atttypid FROM pg_attribute WHERE attrelid = c.oid AND atttypid >= 16384) END
FROM tree JOIN pg_class c ON c.oid = id JOIN pg_namespace n ON n.oid = relnamespace ORDER BY c.oid`

// callsUsersCode matches a tree that may call a function which initdb did not make.
const callsUsersCode = `':(funcid|opfuncid) \d{5}'`

type relation struct {
	OID                       uint32
	Schema, Name, Kind, Owner string
	RowSecurity               bool
	Definitions               []struct {
		Policy     bool
		Tree, Text string
	}
	Simplified  []string
	RowType     uint32
	ColumnTypes []uint32
}

func (c *checker) followRelations(ctx context.Context, at scope, oids []uint32) error {
	rows, _ := c.tx.Query(ctx, relationsSQL, oids, at.writes, at.allRoles(), at.expanded)
	relations, err := pgx.CollectRows(rows, pgx.RowToStructByPos[relation])
	if err != nil {
		return err
	}
	var columnTypes []uint32
	simplified := map[string]bool{} // partitions repeat their parent's
	for _, r := range relations {
		name := catalog.Name{Schema: r.Schema, Name: r.Name}
		inside := at.through("view " + name.String()).as(r.Owner)
		if r.Kind != "v" {
			inside = at.through("the definition of " + name.String())
			c.verdict.Tables, c.tables = append(c.verdict.Tables, name), append(c.tables, r.OID)
		}
		if r.Kind == "f" {
			c.forbidRunning(at, "it reads the foreign table "+name.String())
		}
		c.verdict.RowSecurity = c.verdict.RowSecurity || r.RowSecurity
		c.occurs(at, r.RowType)
		columnTypes = append(columnTypes, r.ColumnTypes...)
		for _, definition := range r.Definitions {
			c.noteSettings(definition.Text)
			if definition.Policy { // an owner is exempt
				c.addTree(inside.inDoubt(), definition.Tree)
			} else {
				c.addTree(inside.as(r.Owner), definition.Tree) // a rule acts as its table's owner
			}
		}
		for _, sql := range r.Simplified {
			if !simplified[sql] {
				simplified[sql] = true
				c.addSimplified(inside, sql)
			}
		}
	}
	return c.followTypes(ctx, at, columnTypes, at.writes)
}

// addSimplified queues an expression over a table's columns that is not evaluated, apart from its constant parts.
func (c *checker) addSimplified(at scope, sql string) {
	at.whilePlanning = true
	expression, err := sqltext.ParseExpression(sql)
	if err != nil {
		c.forbidPlanning(at, unparsable)
		return
	}
	printed := []string{"pg_catalog"}
	constant := mention{scope: at, path: printed}
	sqltext.WalkNodes(expression, func(node *pg.Node) bool {
		varies := sqltext.HasColumn(node)
		if !varies && node.GetAConst() == nil && node.GetString_() == nil {
			constant.refs = append(constant.refs, names.In(node)...)
		}
		return varies
	})
	at.folded = true
	c.queue = append(c.queue, constant, mention{scope: at, path: printed, refs: names.In(expression)})
}
