package capture

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/capture/internal/names"
	"github.com/pgrepro/pgrepro/capture/internal/session"
	"github.com/pgrepro/pgrepro/capture/internal/settings"
	"github.com/pgrepro/pgrepro/capture/internal/side"
	"github.com/pgrepro/pgrepro/capture/internal/snapshot"
	"github.com/pgrepro/pgrepro/capture/internal/statement"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

// probe is one capture under way: a statement, the session it ran in, and a connection to its database.
type probe struct {
	conn      *side.Conn
	options   Options
	statement *statement.Statement
	query     *workload.Query

	defaults *settings.Defaults
	// inForce is the defaults, overridden by what the session chose.
	inForce map[string]string
	role    string
	// path is the search path as the role sees it.
	path []string
	// types are those of the parameters.
	types []uint32
	// refs and objects are where the snapshot starts.
	refs    []names.Ref
	objects []names.Object
}

// newProbe connects to the query's database. An empty database or user stands for the URL's.
func newProbe(ctx context.Context, server *side.Server, options Options, parsed *statement.Statement, query *workload.Query, state *session.State) (*probe, error) {
	conn, err := options.dial(ctx, server, query.Session.Database)
	if err != nil {
		return nil, err
	}
	query.Session.Database, query.Session.User = conn.Database, cmp.Or(query.Session.User, conn.User)
	p := &probe{conn: conn, options: options, statement: parsed, query: query, refs: slices.Clone(parsed.Refs)}
	if err := conn.Plain(ctx, func(tx pgx.Tx) (err error) {
		p.defaults, err = settings.Read(ctx, tx, query.Session.User)
		return err
	}); err != nil {
		conn.Close()
		return nil, err
	}
	chosen, _ := state.Settings()
	p.inForce = maps.Clone(p.defaults.Values)
	maps.Copy(p.inForce, chosen)
	if parsed.Cursor { // a cursor's plan is never parallel
		p.inForce["max_parallel_workers_per_gather"] = "0"
	}
	p.role = cmp.Or(p.inForce[session.Authorization], query.Session.User)
	if role := p.inForce[session.Role]; role != "" && role != "none" {
		p.role = role
	}
	if p.role != query.Session.User {
		query.Session.Role = p.role
	}
	if err := conn.Catalog(ctx, func(tx pgx.Tx) (err error) {
		p.path, err = names.UsableFirst(ctx, tx, names.Path(p.inForce["search_path"], p.role), p.role)
		return err
	}); err != nil {
		conn.Close()
		return nil, err
	}
	return p, nil
}

func (p *probe) caveat(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(p.query.Caveats, text) {
		p.query.Caveats = append(p.query.Caveats, text)
	}
}

// disguise returns the client's role, and those of its settings that bear on a plan.
// The others, such as its timeouts, must not displace capture's own.
func (p *probe) disguise() side.Disguise {
	values := maps.Clone(p.inForce)
	maps.DeleteFunc(values, func(name, _ string) bool {
		return !settings.Steers(name) && (!settings.Custom(name) || settings.Extension(name) == "auto_explain")
	})
	return side.Disguise{Role: p.role, Settings: values, Timeout: p.options.StatementTimeout}
}

// explain gets the plan, by running the statement if analyze is set.
func (p *probe) explain(ctx context.Context, s *side.Session, analyze bool) error {
	q := p.query
	explained, err := s.Explain(ctx, side.Query{SQL: q.SQL, Types: p.types, Params: q.Params, Generic: q.Generic}, analyze)
	if err != nil {
		return err
	}
	q.Plan, q.CapturedAt, q.Source = explained.Plan, explained.Now, workload.FromEstimate
	if analyze {
		q.Source = workload.FromRerun
	}
	for _, oid := range explained.Relations {
		p.objects = append(p.objects, names.Object{Class: names.PgClass, OID: oid})
	}
	return nil
}

// noteCatalogs warns of a plan that no copy can have.
func (p *probe) noteCatalogs() {
	if parsed, err := plan.Parse(p.query.Plan); err == nil && parsed.SystemTable() != "" {
		p.caveat("it reads the system catalog %s, which cannot be rebuilt; try it on a restore of pg_dump --schema-only", parsed.SystemTable())
	}
}

// describe fills in the types of the parameters, whose values stay unknown.
func (p *probe) describe(ctx context.Context, s *side.Session, declared []uint32) (err error) {
	if p.statement.Placeholders()+len(declared)+len(p.statement.Types) == 0 {
		return nil
	}
	if p.types, err = s.Describe(ctx, p.statement, declared); err != nil {
		return err
	}
	printed, err := s.TypeNames(ctx, p.types)
	p.query.Params = nil
	for i, name := range printed {
		p.query.Params = append(p.query.Params, workload.Param{Type: name, Unknown: true})
		p.objects = append(p.objects, names.Object{Class: names.PgType, OID: p.types[i]})
	}
	return err
}

// bindArguments takes the parameters' values from an EXECUTE. It computes those
// that are not plain constants only if evaluate is set.
func (p *probe) bindArguments(ctx context.Context, s *side.Session, evaluate bool) (err error) {
	arguments := p.statement.Arguments
	if len(arguments) > 0 && len(arguments) != len(p.query.Params) {
		return fmt.Errorf("EXECUTE gives %d arguments for %d parameters", len(arguments), len(p.query.Params))
	}
	for i, argument := range arguments {
		switch param := &p.query.Params[i]; {
		case evaluate:
			if *param, err = s.Evaluate(ctx, argument, param.Type); err != nil {
				return err
			}
		case argument.Constant:
			*param = workload.Param{Type: param.Type, Value: argument.Value, Null: argument.Null}
		}
	}
	return nil
}

func (p *probe) lacksValues() bool {
	return slices.ContainsFunc(p.query.Params, func(param workload.Param) bool { return param.Unknown })
}

// snapshot reads the catalogs, and divides the settings between the snapshot and the query.
func (p *probe) snapshot(ctx context.Context) (taken *catalog.Snapshot, err error) {
	request := snapshot.Request{
		Refs: p.refs, Path: p.path, Objects: p.objects,
		Roles: []string{p.role, p.query.Session.User}, AllTables: p.options.AllTables,
	}
	request.Written, request.Deletes = p.statement.Targets()
	p.noteCatalogs()
	if err := p.conn.Catalog(ctx, func(tx pgx.Tx) error {
		if taken, err = snapshot.Take(ctx, tx, request); err != nil {
			return err
		}
		return p.fileSettings(ctx, tx, taken)
	}); err != nil {
		return nil, err
	}
	taken.Gaps = append(taken.Gaps, p.defaults.Gaps...)
	if p.query.CapturedAt.IsZero() {
		p.query.CapturedAt = taken.TakenAt
	}
	return taken, nil
}

// fileSettings keeps a custom setting only if an extension or a definition reads it:
// applications put all sorts of things there.
func (p *probe) fileSettings(ctx context.Context, tx pgx.Tx, taken *catalog.Snapshot) error {
	read := names.Settings(p.query.SQL)
	for _, object := range taken.Objects {
		read = append(read, names.Settings(object.DDL)...)
	}
	for _, table := range taken.Tables {
		for _, policy := range table.Policies {
			read = append(read, names.Settings(policy.Using+" "+policy.WithCheck)...)
		}
		for _, column := range table.Columns {
			read = append(read, names.Settings(column.Default)...)
		}
	}
	if err := p.defaults.AddServerWide(ctx, tx, read); err != nil {
		return err
	}
	keep := func(name string) bool {
		needed := settings.Custom(name) && (slices.Contains(read, name) ||
			slices.ContainsFunc(taken.Extensions, func(e catalog.Extension) bool { return e.Name == settings.Extension(name) }))
		if needed && safetext.SecretSetting(name, p.inForce[name]+" "+p.defaults.Values[name]) {
			p.caveat("the setting %s is not stored, since it may be a secret", name)
			return false
		}
		return needed || settings.Steers(name)
	}
	taken.Settings, p.query.Session.Settings = map[string]string{}, map[string]string{}
	for name, value := range p.defaults.Values {
		if keep(name) {
			taken.Settings[name] = value
		}
	}
	for name, value := range p.inForce {
		if base, ok := taken.Settings[name]; (!ok || base != value) && keep(name) {
			p.query.Session.Settings[name] = value
		}
	}
	slices.Sort(p.query.Caveats)
	return nil
}

func fromMilliseconds(ms float64) time.Duration { return time.Duration(ms * float64(time.Millisecond)) }
