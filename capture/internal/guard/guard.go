// Package guard decides whether a client's statement may be run again, or even planned.
//
// READ ONLY does not make a statement harmless: under it a function can still
// end backends, write through dblink or take a lock that outlives the rollback.
// So the guard follows everything that a statement can reach, through views,
// policies, operators, casts, domains and the bodies of SQL functions, and judges
// each function. It reads catalogs only. Where a name could mean several
// functions, all of them must pass.
package guard

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Subject is a statement in its session.
type Subject struct {
	Statement  *statement.Statement
	ParamTypes []uint32
	Role       string
	Path       []string
	// Allowed names functions to trust: name, schema.name or schema.*.
	Allowed []string
}

// Verdict is what the guard found.
type Verdict struct {
	// NoRun says why the statement must not be run. NoPlan says why it must not
	// even be planned, since the planner calls STABLE and IMMUTABLE functions.
	NoRun, NoPlan string
	// Pure is set if nothing but the statement's own writes speaks against running it.
	Pure bool
	// RowSecurity marks a statement whose rows depend on who runs it.
	RowSecurity bool
	// Settings are the parameters that it reads with current_setting.
	Settings []string
	// Tables are those that it can scan.
	Tables []catalog.Name
}

// scope is where a name was met.
type scope struct {
	path []string
	// callers is the search path that an enclosing function put in force, or nil for the session's.
	callers []string
	// via tells the reader how the statement gets there.
	via string
	// inFunction is set below a user's function, which the planner itself may call.
	inFunction bool
}

// printed returns the scope of a definition that the server prints with qualified names.
func (s scope) printed(via string) scope {
	return scope{path: []string{"pg_catalog"}, callers: s.callers, via: via, inFunction: s.inFunction}
}

type mention struct {
	scope
	refs    []names.Ref
	objects []names.Object
}

// visit is an object with all of a scope that bears on its verdict.
type visit struct {
	names.Object
	inFunction bool
	callers    string
}

func (s scope) visit(object names.Object) visit {
	return visit{object, s.inFunction, fmt.Sprintf("%q", s.callers)}
}

type overload struct {
	names.Match
	scope
}

type checker struct {
	tx      pgx.Tx
	subject Subject
	verdict Verdict

	queue   []mention
	visited map[visit]bool
	// types holds the user's types that occur, and waiting the overloads for types that do not yet.
	types   map[uint32]bool
	waiting []overload
}

// maxMentions bounds the work on a statement that reaches a great many definitions.
const maxMentions = 2000

// Check judges a statement, in a transaction that side.Conn.Catalog began.
func Check(ctx context.Context, tx pgx.Tx, subject Subject) (*Verdict, error) {
	c := &checker{tx: tx, subject: subject, visited: map[visit]bool{}, types: map[uint32]bool{}}
	c.verdict.Settings = names.Settings(subject.Statement.SQL)
	top := mention{scope: scope{path: subject.Path}, refs: subject.Statement.Refs}
	for _, oid := range subject.ParamTypes {
		top.objects = append(top.objects, names.Object{Class: names.PgType, OID: oid})
	}
	c.queue = []mention{top}
	for step := 0; len(c.queue) > 0; step++ {
		if step == maxMentions {
			c.forbidPlanning(top.scope, fmt.Sprintf("it reaches more than %d definitions", maxMentions))
			break
		}
		next := c.queue[0]
		c.queue = c.queue[1:]
		err := c.follow(ctx, next)
		if err == nil && len(c.queue) == 0 {
			err = c.followOccurringTypes(ctx)
		}
		if err != nil {
			return nil, fmt.Errorf("checking what the statement reaches: %w", err)
		}
	}
	c.verdict.Pure = c.verdict.NoRun == ""
	if statement.Writes(subject.Statement.Tree) {
		c.verdict.NoRun = "it changes or locks rows"
	}
	return &c.verdict, nil
}

func (c *checker) forbidRunning(at scope, reason string) {
	if at.inFunction {
		c.forbidPlanning(at, reason)
	} else if c.verdict.NoRun == "" {
		c.verdict.NoRun = at.explain(reason)
	}
}

func (c *checker) forbidPlanning(at scope, reason string) {
	if c.verdict.NoPlan == "" {
		c.verdict.NoPlan, c.verdict.NoRun = at.explain(reason), at.explain(reason)
	}
}

func (s scope) explain(reason string) string {
	if s.via == "" {
		return reason
	}
	return "through " + s.via + ", " + reason
}

// addSQL queues what a definition mentions.
func (c *checker) addSQL(at scope, sql string) {
	tree, err := sqltext.Parse(sql)
	if err != nil {
		c.forbidPlanning(at, "it reaches a definition that cannot be parsed")
		return
	}
	if statement.Writes(tree) {
		c.forbidRunning(at, "it changes or locks rows")
	}
	c.verdict.Settings = append(c.verdict.Settings, names.Settings(sql)...)
	c.queue = append(c.queue, mention{scope: at, refs: names.In(tree)})
}

func (c *checker) addObjects(at scope, class uint32, oids ...uint32) {
	next := mention{scope: at}
	for _, oid := range oids {
		if oid != 0 && (class != names.PgType || oid >= names.FirstUserOID) {
			next.objects = append(next.objects, names.Object{Class: class, OID: oid})
		}
	}
	if len(next.objects) > 0 {
		c.queue = append(c.queue, next)
	}
}

func (c *checker) follow(ctx context.Context, m mention) error {
	matches, err := names.Resolve(ctx, c.tx, m.refs, m.path)
	if err != nil {
		return err
	}
	for _, match := range matches {
		// An overload for a user's types alone cannot be chosen where none of them occurs.
		if len(match.Operands) > 0 && slices.Min(match.Operands) >= names.FirstUserOID {
			c.waiting = append(c.waiting, overload{match, m.scope})
		} else {
			m.objects = append(m.objects, match.Object)
		}
	}
	byClass := map[uint32][]uint32{}
	for _, object := range m.objects {
		if key := m.visit(object); !c.visited[key] {
			c.visited[key] = true
			byClass[object.Class] = append(byClass[object.Class], object.OID)
		}
	}
	for _, step := range []struct {
		class  uint32
		follow func(context.Context, scope, []uint32) error
	}{
		{names.PgClass, c.followRelations}, {names.PgProc, c.followFunctions},
		{names.PgOperator, c.followOperators}, {names.PgType, c.followNamedTypes},
	} {
		if oids := byClass[step.class]; len(oids) > 0 {
			if err := step.follow(ctx, m.scope, oids); err != nil {
				return err
			}
		}
	}
	return nil
}
