package capture

import (
	"context"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/capture/internal/guard"
	"github.com/pgrepro/pgrepro/capture/internal/side"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// inspection is a probe of a statement that someone else ran, with the guard's view of it.
type inspection struct {
	*probe
	subject guard.Subject
	verdict *guard.Verdict
	// clientIsSuperuser is about the client's login, whatever role it took on.
	clientIsSuperuser bool
	mayTakeRole       bool
}

const standingSQL = `
SELECT coalesce((SELECT rolsuper FROM pg_roles WHERE rolname = $1), false),
       coalesce((SELECT pg_has_role(session_user, oid, CASE WHEN current_setting('server_version_num')::int >= 160000 THEN 'SET' ELSE 'MEMBER' END)
                 FROM pg_roles WHERE rolname = $2), false)`

func inspect(ctx context.Context, p *probe, paramTypes []uint32, allowed []string) (*inspection, error) {
	i := &inspection{probe: p}
	return i, p.conn.Catalog(ctx, func(tx pgx.Tx) (err error) {
		if err := tx.QueryRow(ctx, standingSQL, p.query.Session.User, p.role).Scan(&i.clientIsSuperuser, &i.mayTakeRole); err != nil {
			return err
		}
		i.subject = guard.Subject{
			Statement: p.statement, ParamTypes: paramTypes, Roles: []string{p.role}, SearchPath: p.inForce["search_path"], Path: p.path,
			LooseStrings: !isOn(p.inForce["standard_conforming_strings"]), Allowed: allowed,
		}
		if !i.mayTakeRole {
			i.subject.Roles = append(i.subject.Roles, p.conn.User)
		}
		i.verdict, err = guard.Check(ctx, tx, i.subject)
		return err
	})
}

// maxRechecked bounds the statements whose tree is asked for, since the server logs it.
const maxRechecked = 16 << 10

// recheck lets the server say what the names mean, if the guard objects only to a meaning that is in doubt.
// Where that fails, the objection stands.
func (i *inspection) recheck(ctx context.Context) {
	if !i.verdict.Unsure || len(i.statement.SQL) > maxRechecked || i.outranksClient(i.conn) {
		return
	}
	subject := i.subject
	if i.conn.As(ctx, i.disguise(), func(s *side.Session) (err error) {
		subject.Rewritten, err = s.Rewritten(ctx, i.statement, subject.ParamTypes)
		return err
	}) != nil {
		return
	}
	_ = i.conn.Catalog(ctx, func(tx pgx.Tx) error {
		exact, err := guard.Check(ctx, tx, subject)
		if err == nil {
			i.verdict.Objections = exact.Objections
		}
		return err
	})
}

// outranksClient reports whether code that escaped the client's role on that connection would gain a superuser's rights.
func (i *inspection) outranksClient(conn *side.Conn) bool {
	return conn.Superuser && !i.clientIsSuperuser
}

// mayDescribe reports whether the server may parse the statement and its parameters, which can run a domain's checks.
func (i *inspection) mayDescribe() bool {
	return !i.verdict.NoParse && (i.verdict.NoPlan == "" || !i.outranksClient(i.conn))
}

// disguise falls back on the login's own role where it may not take on the client's.
func (i *inspection) disguise() side.Disguise {
	disguise := i.probe.disguise()
	if !i.mayTakeRole {
		disguise.Role = ""
		if strings.Contains(disguise.Settings["search_path"], "$user") {
			disguise.Settings["search_path"] = catalog.QuoteAll(i.path)
		}
	}
	return disguise
}
