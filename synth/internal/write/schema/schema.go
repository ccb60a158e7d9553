// Package schema turns a catalog snapshot into the steps that create it in a copy.
//
// Everything is created before any row exists, indexes and foreign keys too. So errors
// come early, indexes get their OIDs in production's order, and no constraint needs a
// scan. While a table is loaded, Suspend hides what would slow COPY down.
package schema

import (
	_ "embed"
	"fmt"
	"maps"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

//go:embed routines.sql
var routines string

// Statement is DDL for the owner to run. Unless it is required, its failure is a warning.
type Statement struct {
	What     string `json:"what"`
	SQL      string `json:"sql"`
	Instead  string `json:"instead,omitempty"` // what to run if SQL cannot be
	Required bool   `json:"required,omitempty"`
}

// Run returns the step that runs statements in an order that works.
func Run(what string, statements []Statement) copydb.Step {
	return copydb.Step{What: what, SQL: "CALL pgrepro.copy_run(" + copydb.JSON(append([]Statement{}, statements...)) + ")"}
}

// Install returns the superuser's step: the copy's records, roles, schemas and extensions.
// It holds no SQL from the bundle, only quoted names.
func Install(record *copydb.Record, extensions []catalog.Extension) copydb.Step {
	sql := copydb.Install(record) + plannerinputs.Routines + routines
	sql += "GRANT SELECT, INSERT ON pgrepro.copy_step TO " + catalog.Quote(record.Owner) + ";\n"
	users := catalog.QuoteAll(append(standIns(record), record.Owner))
	for _, name := range Schemas(record.Catalog) {
		sql += fmt.Sprintf("CREATE SCHEMA IF NOT EXISTS %[1]s;\nGRANT USAGE, CREATE ON SCHEMA %[1]s TO %[2]s;\n", catalog.Quote(name), users)
	}
	for _, extension := range extensions {
		sql += "CREATE EXTENSION IF NOT EXISTS " + catalog.Quote(extension.Name) + " SCHEMA " + catalog.Quote(extension.Schema) + " CASCADE;\n"
	}
	return copydb.Step{Admin: true, What: "creating the copy's records, roles and extensions", SQL: sql}
}

// Schemas returns the schemas that the snapshot's objects lie in.
func Schemas(snapshot *catalog.Snapshot) []string {
	names := map[string]bool{}
	for _, table := range snapshot.Tables {
		names[table.Name.Schema] = true
		for _, extended := range table.Extended {
			names[extended.Name.Schema] = true
		}
	}
	for _, object := range snapshot.Objects {
		names[object.Name.Schema] = true
	}
	for _, extension := range snapshot.Extensions {
		names[extension.Schema] = true
	}
	return slices.DeleteFunc(slices.Sorted(maps.Keys(names)), Reserved)
}

// Reserved reports whether a schema belongs to the server or to pgrepro.
func Reserved(schema string) bool {
	return strings.HasPrefix(schema, "pg_") || schema == "information_schema" || schema == "pgrepro"
}

// Create returns the steps that create the snapshot's objects, all empty.
func Create(record *copydb.Record) []copydb.Step {
	b := builder{record: record, rewriter: record.Rewriter()}
	if roles := catalog.QuoteAll(standIns(record)); roles != "" {
		b.require("privileges", "ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO "+roles+"; ALTER DEFAULT PRIVILEGES GRANT ALL ON SEQUENCES TO "+roles)
	}
	tables := record.Catalog.Tables
	b.objects(false)
	for _, table := range tables {
		b.table(table)
	}
	for _, table := range tables {
		b.attach(table)
	}
	b.objects(true)
	for _, table := range tables {
		b.foreignKeys(table)
		b.rowSecurity(table)
	}
	b.owners()
	steps := []copydb.Step{Run("creating the schema", b.statements), {Admin: true, What: "marking functions", SQL: b.leakproof}}
	for _, role := range slices.Sorted(maps.Keys(record.Roles)) {
		steps = append(steps, copydb.Step{Admin: true, What: "admitting role " + role,
			SQL: "SELECT pgrepro.copy_admit_namesake(" + catalog.Literal(role) + ", " + catalog.Literal(record.Roles[role]) + ")"})
	}
	return steps
}

// Suspend returns the step after which a table is a bare heap, with that fillfactor.
func Suspend(table *catalog.Table, fillfactor int) copydb.Step {
	return copydb.Step{Admin: true, What: "preparing " + table.Name.String(),
		SQL: "SELECT pgrepro.copy_suspend(" + copydb.Regclass(table.Name) + "); " + plannerinputs.SetFillfactor(table.Name, fillfactor).SQL}
}

// Resume returns the step that undoes Suspend, once the table's indexes are built.
func Resume(table *catalog.Table) copydb.Step {
	return copydb.Step{Admin: true, What: "finishing " + table.Name.String(),
		SQL: "SELECT pgrepro.copy_resume(" + copydb.Regclass(table.Name) + "); " + plannerinputs.SetFillfactor(table.Name, plannerinputs.Fillfactor(table.Options)).SQL}
}

// Finish returns the steps that must wait for the rows: they add the triggers and the CHECKs that rows
// need not meet, and set each column's sequence past the loaded values.
func Finish(record *copydb.Record) []copydb.Step {
	b := builder{record: record, rewriter: record.Rewriter()}
	for _, table := range record.Catalog.Tables {
		for _, constraint := range table.Constraints {
			if constraint.Kind == catalog.Check && constraint.NotValid && !b.inherits(table, constraint) {
				b.constraint(table, constraint)
			}
		}
	}
	for _, object := range record.Catalog.Objects {
		if object.Kind == catalog.TriggerObject {
			b.add("trigger "+object.Arguments+" of "+object.Name.String(), object.DDL)
		}
	}
	return []copydb.Step{Run("adding constraints", b.statements), {What: "setting sequences", SQL: "CALL pgrepro.copy_advance_sequences()"}}
}

type builder struct {
	record     *copydb.Record
	rewriter   copydb.Rewriter
	statements []Statement
	leakproof  string // the superuser's SQL
}

func (b *builder) add(what, sql string) {
	b.statements = append(b.statements, Statement{What: what, SQL: sql})
}

func (b *builder) require(what, sql string) {
	b.statements = append(b.statements, Statement{What: what, SQL: sql, Required: true})
}

// objects adds the objects that come before the tables, or those that come after.
// The server refuses the owner a function in C or in an untrusted language.
func (b *builder) objects(late bool) {
	for _, object := range b.record.Catalog.Objects {
		if object.NeedsTables != late || object.Kind == catalog.TriggerObject {
			continue
		}
		ddl := object.DDL
		switch object.Kind {
		case catalog.FunctionObject:
			ddl = b.rewriter.Rewrite(b.withoutLeakproof(object))
		case catalog.ViewObject:
			ddl = b.rewriter.Rewrite(ddl)
		}
		b.add(strings.ReplaceAll(string(object.Kind), "_", " ")+" "+object.Name.String(), ddl)
	}
}

// withoutLeakproof moves a mark that only a superuser may give from a function's DDL to a step of its own.
func (b *builder) withoutLeakproof(function catalog.Object) string {
	tokens, _ := sqltext.Tokens(function.DDL) // the server will say what is wrong
	for i, token := range tokens {
		if token.GetToken() == pg.Token_LEAKPROOF && i > 0 && tokens[i-1].GetToken() != pg.Token_NOT {
			b.leakproof += fmt.Sprintf(`UPDATE pg_proc SET proleakproof = true WHERE proname = %s AND pronamespace = to_regnamespace(%s)
				AND oidvectortypes(proargtypes) = %s AND proowner NOT IN (SELECT oid FROM pg_roles WHERE rolsuper);`,
				catalog.Literal(function.Name.Name), catalog.Literal(catalog.Quote(function.Name.Schema)), catalog.Literal(function.Arguments))
			return function.DDL[:token.GetStart()] + function.DDL[token.GetEnd():]
		}
	}
	return function.DDL
}

// owners hands objects to the stand-ins of their owners, which row security treats differently.
func (b *builder) owners() {
	give := func(kind string, name catalog.Name, arguments, owner string) {
		if standIn, ok := b.record.Roles[owner]; ok {
			b.add("the owner of "+name.String(), "ALTER "+kind+" "+name.SQL()+arguments+" OWNER TO "+catalog.Quote(standIn))
		}
	}
	for _, table := range b.record.Catalog.Tables {
		give("TABLE", table.Name, "", table.Owner)
	}
	for _, object := range b.record.Catalog.Objects {
		switch object.Kind {
		case catalog.ViewObject:
			give("VIEW", object.Name, "", object.Owner)
		case catalog.FunctionObject:
			give("ROUTINE", object.Name, "("+object.Arguments+")", object.Owner)
		}
	}
}

func standIns(record *copydb.Record) []string { return slices.Sorted(maps.Values(record.Roles)) }
