// Package guard decides whether a client's statement may be run again, or even planned.
//
// READ ONLY does not make a statement harmless: under it a function can still
// end backends, write through dblink or take a lock that outlives the rollback.
// So the guard follows everything that a statement can reach, and judges each function.
//
// It never decides what a name means. Where the server has decided, in the trees that it
// keeps for views, policies and checks, it reads the OIDs there. Where there is only
// text, every meaning of a name must pass. If a meaning that is in doubt fails, the caller
// may ask the server for the statement's own tree, and have that judged instead.
package guard

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/capture/internal/session"
	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Subject is a statement in its session.
type Subject struct {
	Statement  *statement.Statement
	ParamTypes []uint32
	// Roles are those under which it may be planned, the client's first.
	Roles      []string
	SearchPath string
	// Path is SearchPath as the client's role sees it.
	Path []string
	// LooseStrings is set if standard_conforming_strings is off.
	LooseStrings bool
	// Allowed names functions to trust: name, schema.name or schema.*.
	Allowed []string
	// Rewritten, if set, is the server's tree of the statement, with views and policies expanded.
	Rewritten string
}

// Objections says what must not be done with a statement.
type Objections struct {
	// NoRun says why the statement must not be run. NoPlan says why it must not
	// even be planned, since the planner calls STABLE and IMMUTABLE functions.
	NoRun, NoPlan string
	// NoParse is set if reading its constants could already call such a function.
	NoParse bool
	// Pure is set if nothing but the statement's own writes speaks against running it.
	Pure bool
}

// Verdict is what the guard found.
type Verdict struct {
	Objections
	// Unsure is set if the gravest objection is to a meaning that the server might not choose.
	Unsure bool
	// RowSecurity marks a statement whose rows depend on who runs it.
	RowSecurity bool
	// Settings are the parameters that it reads with current_setting. It fails without the Required ones.
	Settings, Required []string
	// Tables are those that it can scan.
	Tables []catalog.Name
	// Found lists the relations and functions that the search path led to, outside public and pg_catalog.
	Found []string
}

// gravity orders objections.
type gravity int

const (
	noRun gravity = iota + 1
	noPlan
)

// mention is a list of names and objects that occur in one scope.
type mention struct {
	scope
	path    []string
	refs    []names.Ref
	objects []names.Object
}

type visit struct {
	names.Object
	circumstances
}

type checker struct {
	tx      pgx.Tx
	subject Subject
	verdict Verdict
	// sure and doubted are the gravest objections of each kind.
	sure, doubted gravity

	queue   []mention
	visited map[visit]bool
	implicit
}

// maxMentions bounds the work on a statement that reaches a great many definitions.
const maxMentions = 2000

const looseStrings = "with standard_conforming_strings off, the server reads its backslashes otherwise than the guard"

// Check judges a statement, in a transaction that side.Conn.Catalog began.
func Check(ctx context.Context, tx pgx.Tx, subject Subject) (*Verdict, error) {
	c := &checker{tx: tx, subject: subject, visited: map[visit]bool{}}
	top := c.start()
	for step := 0; len(c.queue) > 0; step++ {
		if step == maxMentions {
			top.whileParsing = true
			c.forbidPlanning(top, fmt.Sprintf("it reaches more than %d definitions", maxMentions))
			break
		}
		next := c.queue[0]
		c.queue = c.queue[1:]
		err := c.follow(ctx, next)
		if err == nil && len(c.queue) == 0 {
			err = c.followImplicit(ctx, top)
		}
		if err != nil {
			return nil, fmt.Errorf("checking what the statement reaches: %w", err)
		}
	}
	if c.verdict.Pure = c.verdict.NoRun == ""; top.writes {
		c.verdict.NoRun, c.sure = changesRows, max(c.sure, noRun)
	}
	c.verdict.Unsure = c.doubted > c.sure && !c.verdict.NoParse
	slices.Sort(c.verdict.Found)
	c.verdict.Found = slices.Compact(c.verdict.Found)
	return &c.verdict, nil
}

// start queues the statement itself, and returns its scope.
func (c *checker) start() scope {
	s := c.subject
	top := scope{circumstances: circumstances{searchPath: s.SearchPath, looseStrings: s.LooseStrings, writes: statement.Writes(s.Statement.Tree)}}.as(s.Roles...)
	c.noteSettings(s.Statement.SQL)
	if s.LooseStrings && strings.Contains(s.Statement.SQL, `\`) {
		unread := top
		unread.whileParsing = true
		c.forbidPlanning(unread, looseStrings)
	}
	refs := s.Statement.Refs
	if s.Rewritten != "" {
		expanded := top
		expanded.expanded, refs = true, s.Statement.ArgumentRefs
		c.queue = append(c.queue, mention{scope: expanded, objects: c.readTree(expanded, s.Rewritten).objects})
	}
	c.queue = append(c.queue, mention{scope: top, path: slices.Concat(s.Path, top.path()), refs: refs})
	c.addObjects(top, names.PgType, s.ParamTypes...)
	return top
}

const changesRows = "it changes or locks rows"

func (c *checker) forbidRunning(at scope, reason string) {
	if at.whilePlanning {
		c.forbidPlanning(at, reason)
		return
	}
	c.weigh(at, noRun)
	if c.verdict.NoRun == "" {
		c.verdict.NoRun = at.explain(reason)
	}
}

func (c *checker) forbidPlanning(at scope, reason string) {
	c.weigh(at, noPlan)
	c.verdict.NoParse = c.verdict.NoParse || at.whileParsing
	if c.verdict.NoPlan == "" {
		c.verdict.NoPlan, c.verdict.NoRun = at.explain(reason), at.explain(reason)
	}
}

func (c *checker) weigh(at scope, objection gravity) {
	if at.doubtful {
		c.doubted = max(c.doubted, objection)
	} else {
		c.sure = max(c.sure, objection)
	}
}

func (c *checker) noteSettings(sql string) {
	c.verdict.Settings = append(c.verdict.Settings, names.Settings(sql)...)
	c.verdict.Required = append(c.verdict.Required, names.RequiredSettings(sql)...)
}

// addText queues what a body that the server keeps as text mentions.
func (c *checker) addText(at scope, sql string, tree *pg.ParseResult) {
	if at.looseStrings && strings.Contains(sql, `\`) {
		c.forbidPlanning(at, looseStrings)
	}
	if at.writes = statement.Writes(tree); at.writes {
		c.forbidRunning(at, changesRows)
	}
	c.noteSettings(sql)
	c.queue = append(c.queue, mention{scope: at, path: at.path(), refs: append(names.In(tree), names.Keywords(sql)...)})
}

func (c *checker) addObjects(at scope, class uint32, oids ...uint32) {
	next := mention{scope: at}
	for _, oid := range oids {
		if object := (names.Object{Class: class, OID: oid}); oid != 0 && !c.visited[visit{object, at.circumstances}] {
			next.objects = append(next.objects, object)
		}
	}
	if len(next.objects) > 0 {
		c.queue = append(c.queue, next)
	}
}

// resolve turns a mention's names into objects. Those in doubt are queued apart.
func (c *checker) resolve(ctx context.Context, m *mention) error {
	matches, err := names.Resolve(ctx, c.tx, m.refs, m.path)
	if err != nil {
		return err
	}
	meanings := map[names.Ref]int{}
	for _, match := range matches {
		meanings[match.Ref]++
	}
	for _, ref := range m.refs {
		c.builds = c.builds || ref.Kind == names.Construction && !m.folded
		c.byName = c.byName || !m.folded
		if session.IsTemporary(ref.Schema) && ref.Kind != names.Relation { // behind a pooler, the re-run may find it
			c.forbidPlanning(m.scope, "it uses the temporary "+string(ref.Kind)+" "+ref.Name)
		}
	}
	doubted := mention{scope: m.inDoubt()}
	for _, match := range matches {
		kind := match.Ref.Kind
		if !match.Unlikely && match.Ref.Schema == "" && match.OID >= names.FirstUserOID && match.Schema != "public" && (kind == names.Relation || kind == names.Function) {
			c.verdict.Found = append(c.verdict.Found, match.Schema+"."+match.Ref.Name)
		}
		// The server's tree of the statement settles no name inside a function.
		if !m.whilePlanning && (match.Unlikely || meanings[match.Ref] > 1 || kind == names.Operator || kind == names.Field) {
			doubted.objects = append(doubted.objects, match.Object)
		} else {
			m.objects = append(m.objects, match.Object)
		}
	}
	if len(doubted.objects) > 0 {
		c.queue = append(c.queue, doubted)
	}
	return nil
}

func (c *checker) follow(ctx context.Context, m mention) error {
	if err := c.resolve(ctx, &m); err != nil {
		return err
	}
	byClass := map[uint32][]uint32{}
	for _, object := range m.objects {
		if key := (visit{object, m.circumstances}); !c.visited[key] {
			c.visited[key] = true
			byClass[object.Class] = append(byClass[object.Class], object.OID)
		}
	}
	for _, step := range []struct {
		class  uint32
		follow func(context.Context, scope, []uint32) error
	}{
		{names.PgClass, c.followRelations}, {names.PgProc, c.followFunctions},
		{names.PgOperator, c.followOperators}, {names.PgType, c.followMadeTypes},
	} {
		if oids := byClass[step.class]; len(oids) > 0 {
			if err := step.follow(ctx, m.scope, oids); err != nil {
				return err
			}
		}
	}
	return nil
}
