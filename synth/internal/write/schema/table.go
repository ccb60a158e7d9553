package schema

import (
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// table adds a table on its own, with its columns in production's order. It joins its parents later.
// A foreign table becomes a plain one, and an unlogged table a logged one, which a crash does not empty.
func (b *builder) table(table *catalog.Table) {
	name, what := table.Name.SQL(), "table "+table.Name.String()
	create := Statement{What: what, SQL: "CREATE TABLE " + name + " (" + columnsSQL(table) + ")", Required: true}
	switch table.Kind {
	case catalog.PartitionedTable:
		create.SQL += " PARTITION BY " + table.PartitionKey
	case catalog.MaterializedView:
		create.What, create.Instead = "materialized view "+table.Name.String(), create.SQL
		create.SQL = "CREATE MATERIALIZED VIEW " + name + " AS " + b.rewriter.Rewrite(table.Definition) + " WITH NO DATA"
	}
	b.statements = append(b.statements, create)
	if table.HoldsRows() {
		// Autovacuum would overwrite the statistics, and VACUUM would cut off the padding.
		kept := slices.DeleteFunc(slices.Clone(table.Options), func(option string) bool {
			return strings.HasPrefix(option, "autovacuum_enabled=") || strings.HasPrefix(option, "vacuum_truncate=")
		})
		guards := []string{"autovacuum_enabled=false", "vacuum_truncate=false"}
		b.statements = append(b.statements, Statement{What: "the options of " + what, Required: true,
			SQL:     "ALTER TABLE " + name + " SET " + optionsSQL(append(kept, guards...)),
			Instead: "ALTER TABLE " + name + " SET " + optionsSQL(guards)})
	}
	b.columnDetails(table)
	for _, constraint := range table.Constraints {
		if constraint.Kind == catalog.Check && !constraint.NotValid {
			b.constraint(table, constraint)
		}
	}
	for _, index := range table.Indexes {
		b.index(table, index)
	}
	for _, extended := range table.Extended {
		b.add("statistics "+extended.Name.String(), extended.Definition)
	}
}

func columnsSQL(table *catalog.Table) string {
	var columns []string
	for _, column := range table.Columns {
		sql := catalog.Quote(column.Name) + " " + column.TypeSQL
		if column.Collation.Name != "" {
			sql += " COLLATE " + column.Collation.SQL()
		}
		if column.NotNull {
			sql += " NOT NULL"
		}
		switch {
		case column.Generated != "" && column.Virtual:
			sql += " GENERATED ALWAYS AS (" + column.Generated + ") VIRTUAL"
		case column.Generated != "":
			sql += " GENERATED ALWAYS AS (" + column.Generated + ") STORED"
		case column.Identity != "" && table.PartitionBound == "": // a partition shares its parent's
			sql += " GENERATED " + column.Identity + " AS IDENTITY"
		}
		columns = append(columns, sql)
	}
	return strings.Join(columns, ", ")
}

func (b *builder) columnDetails(table *catalog.Table) {
	for _, column := range table.Columns {
		alter := "ALTER TABLE ONLY " + table.Name.SQL() + " ALTER " + catalog.Quote(column.Name)
		of := " of " + table.Name.String() + "." + column.Name
		if column.Default != "" {
			b.add("the default"+of, alter+" SET DEFAULT "+b.rewriteCalls(column.Default))
		}
		if column.Storage != "" {
			b.add("the storage"+of, alter+" SET STORAGE "+column.Storage)
		}
	}
}

// rewriteCalls pins the clock only where the definition will still print as production's.
func (b *builder) rewriteCalls(sql string) string {
	return copydb.Rewriter{Calls: b.rewriter.Calls}.Rewrite(sql)
}

func optionsSQL(options []string) string {
	var items []string
	for _, option := range options {
		name, value, _ := strings.Cut(option, "=")
		items = append(items, catalog.Quote(name)+" = "+catalog.Literal(value))
	}
	return "(" + strings.Join(items, ", ") + ")"
}

func (b *builder) constraint(table *catalog.Table, constraint catalog.Constraint) {
	b.add("constraint "+constraint.Name+" of "+table.Name.String(),
		"ALTER TABLE "+table.Name.SQL()+" ADD CONSTRAINT "+catalog.Quote(constraint.Name)+" "+b.rewriteCalls(constraint.Definition))
}

func (b *builder) index(table *catalog.Table, index *catalog.Index) {
	name := plannerinputs.IndexName(table, index)
	i := slices.IndexFunc(table.Constraints, func(c catalog.Constraint) bool { return c.Kind != catalog.ForeignKey && c.Index == index.Name })
	if i < 0 {
		b.add("index "+name.String(), index.Definition)
		return
	}
	b.constraint(table, table.Constraints[i])
	if len(index.Options) > 0 && table.HoldsRows() { // a key's definition leaves them out
		b.add("the options of index "+name.String(), "ALTER INDEX "+name.SQL()+" SET "+optionsSQL(index.Options))
	}
}

// attach joins a table to its parents, which adopt its indexes and CHECKs.
func (b *builder) attach(table *catalog.Table) {
	for _, parent := range table.Parents {
		what := "making " + table.Name.String() + " a child of " + parent.String()
		switch {
		case b.record.Catalog.Table(parent) == nil:
		case table.PartitionBound != "":
			b.require(what, "ALTER TABLE "+parent.SQL()+" ATTACH PARTITION "+table.Name.SQL()+" "+table.PartitionBound)
		default:
			b.require(what, "ALTER TABLE "+table.Name.SQL()+" INHERIT "+parent.SQL())
		}
	}
}

// inherits reports whether a constraint that is added to a parent reaches the table by itself.
func (b *builder) inherits(table *catalog.Table, constraint catalog.Constraint) bool {
	return constraint.Inherited && len(table.Parents) > 0 && b.record.Catalog.Table(table.Parents[0]) != nil
}

func (b *builder) foreignKeys(table *catalog.Table) {
	for _, constraint := range table.Constraints {
		if constraint.Kind == catalog.ForeignKey && !b.inherits(table, constraint) {
			b.constraint(table, constraint)
		}
	}
}

func (b *builder) rowSecurity(table *catalog.Table) {
	name, of := table.Name.SQL(), " of "+table.Name.String()
	if table.RowSecurity {
		b.require("row security"+of, "ALTER TABLE "+name+" ENABLE ROW LEVEL SECURITY")
	}
	if table.ForceRowSecurity {
		b.require("row security"+of, "ALTER TABLE "+name+" FORCE ROW LEVEL SECURITY")
	}
	for _, policy := range table.Policies {
		sql := "CREATE POLICY " + catalog.Quote(policy.Name) + " ON " + name
		if policy.Restrictive {
			sql += " AS RESTRICTIVE"
		}
		sql += " FOR " + policy.Command
		var roles []string
		for _, role := range policy.Roles {
			roles = append(roles, b.record.Roles[role])
		}
		if len(roles) > 0 {
			sql += " TO " + catalog.QuoteAll(roles)
		}
		if policy.Using != "" {
			sql += " USING (" + b.rewriter.Rewrite(policy.Using) + ")"
		}
		if policy.WithCheck != "" {
			sql += " WITH CHECK (" + b.rewriter.Rewrite(policy.WithCheck) + ")"
		}
		b.add("policy "+policy.Name+of, sql)
	}
}
