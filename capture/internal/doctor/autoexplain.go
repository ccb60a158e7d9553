package doctor

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/text/units"
)

// wanted lists auto_explain's settings, with the value to suggest and those that serve too.
var wanted = []struct {
	name string
	good []string
}{
	{"auto_explain.log_analyze", []string{"on", "true", "1", "yes"}},
	{"auto_explain.log_verbose", []string{"on", "true", "1", "yes"}},
	{"auto_explain.log_buffers", []string{"on", "true", "1", "yes"}},
	{"auto_explain.log_settings", []string{"on", "true", "1", "yes"}},
	{"auto_explain.log_format", []string{"json", "text", ""}},
	{"auto_explain.log_level", []string{"info"}},
}

const threshold = "auto_explain.log_min_duration"

// autoExplain looks for a real plan where this login should get one, since SHOW
// answers even when the module is not loaded. Other roles can only be judged by their settings.
func (e *examiner) autoExplain(ctx context.Context) error {
	own, err := e.settingsOf(ctx, e.conn.User)
	if err != nil {
		return err
	}
	arrived, tried, err := e.lookForPlan(ctx, own)
	if err != nil {
		return err
	}
	loaded := arrived != nil || own["loaded"] == "server-wide"
	switch {
	case arrived != nil:
		e.judgePlan(arrived, own)
	case tried:
		e.report("auto_explain", Warning, "it is configured for "+e.conn.User+", but a slow statement brought no plan: the module is not loaded, or samples",
			setup(e.conn.User, own, own["loaded"] != "")...)
	}
	var bare, fix []string
	for _, client := range e.clients {
		values, err := e.settingsOf(ctx, client)
		if err != nil {
			return err
		}
		if missing := setup(client, values, loaded && own["session_preload_libraries"] == ""); len(missing) > 0 {
			bare, fix = append(bare, client), append(fix, missing...)
		}
	}
	const cost = "auto_explain would give the proxy the plan that ran, also of writes. It slows every statement a little, and clients that bypass the proxy see the plans"
	switch {
	case len(bare) > 0:
		e.report("auto_explain", Note, "the statements of "+some(bare)+" will be re-run or estimated. "+cost, fix...)
	case len(e.clients) > 0:
		e.report("auto_explain", OK, "it is configured for "+some(e.clients)+". To see a real plan arrive, run doctor with the application's URL")
	case arrived == nil && !tried:
		e.report("auto_explain", Note, "statements will be re-run or estimated. "+cost, setup(e.conn.User, own, loaded)...)
	}
	return nil
}

// settingsOf returns what bears on auto_explain in a role's sessions. The key "loaded" is set if this session has the module.
func (e *examiner) settingsOf(ctx context.Context, role string) (map[string]string, error) {
	values := map[string]string{}
	var name, value string
	rows, _ := e.tx.Query(ctx, `
		SELECT name, value FROM (
		  SELECT 0, name, current_setting(name) FROM pg_settings
		  WHERE name LIKE 'auto\_explain.%' AND (source NOT IN ('user', 'database user', 'client') OR $1 = session_user)
		  UNION ALL
		  SELECT 0, 'loaded', CASE WHEN EXISTS (SELECT FROM pg_db_role_setting, unnest(setconfig) c WHERE c LIKE 'session\_preload\_libraries=%'
		                                        AND setrole = (SELECT oid FROM pg_roles WHERE rolname = session_user)) THEN 'own' ELSE 'server-wide' END
		  FROM pg_settings WHERE name = 'auto_explain.log_analyze'
		  UNION ALL
		  SELECT 1 + (setdatabase <> 0)::int + 2 * (setrole <> 0)::int, split_part(c, '=', 1), substr(c, strpos(c, '=') + 1)
		  FROM pg_db_role_setting, unnest(setconfig) c
		  WHERE setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
		    AND setrole IN (0, (SELECT oid FROM pg_roles WHERE rolname = $1))
		) s(strength, name, value) ORDER BY strength`, role)
	_, err := pgx.ForEachRow(rows, []any{&name, &value}, func() error {
		values[strings.ToLower(name)] = value
		return nil
	})
	return values, err
}

// limit returns auto_explain's threshold, or false if it is off.
func limit(values map[string]string) (time.Duration, bool) {
	text := values[threshold]
	if text == "" || strings.HasPrefix(text, "-") {
		return 0, false
	}
	if strings.Trim(text, "0123456789") == "" {
		text += "ms"
	}
	duration, err := units.ParseDuration(text)
	return duration, err == nil
}

// lookForPlan runs a statement that is just slow enough, and returns the plan that comes back.
func (e *examiner) lookForPlan(ctx context.Context, values map[string]string) (arrived *plan.Plan, tried bool, err error) {
	const longestWait = 5 * time.Second
	wait, on := limit(values)
	if !on || wait > longestWait {
		return nil, false, nil
	}
	if _, err := e.tx.Exec(ctx, "SET LOCAL client_min_messages = log"); err != nil {
		return nil, false, err
	}
	// With no arguments this is a simple query, whose plan comes before its reply.
	if _, err := e.tx.Exec(ctx, fmt.Sprintf("SELECT pg_sleep(%f)", (wait+10*time.Millisecond).Seconds())); err != nil {
		return nil, false, err
	}
	_, text, _ := strings.Cut(e.conn.LastPlanNotice(), "\n")
	if !strings.Contains(text, "pg_sleep") {
		return nil, true, nil
	}
	if converted, err := plan.ToJSON([]byte(text)); err == nil {
		arrived, _ = plan.Parse(converted) // a plan that cannot be read is reported as one without counts
	}
	return cmp.Or(arrived, &plan.Plan{Root: &plan.Node{}}), true, nil
}

func (e *examiner) judgePlan(arrived *plan.Plan, values map[string]string) {
	fix := setup(e.conn.User, values, true)
	switch level := strings.ToLower(values["auto_explain.log_level"]); {
	case !arrived.Measured():
		e.report("auto_explain", Warning, "a plan arrived for "+e.conn.User+", but with no row counts or in a format other than json and text", fix...)
	case level == "log":
		e.report("auto_explain", OK, "plans go to the server's log, where pgrepro import can read them. The proxy needs log_level info", fix...)
	case level != "info":
		e.report("auto_explain", Warning, "at log_level "+level+", plans may reach neither the log nor a client that sets client_min_messages", fix...)
	case len(fix) > 0:
		e.report("auto_explain", Note, "a plan with row counts arrived for "+e.conn.User+". More detail would make a closer copy", fix...)
	default:
		e.report("auto_explain", OK, "a plan with row counts arrived for "+e.conn.User+". At log_level info, plans do not reach the log")
	}
}

// setup returns the statements that a role still needs.
func setup(role string, values map[string]string, loaded bool) (fix []string) {
	missing := map[string]string{}
	if libraries := values["session_preload_libraries"]; !loaded && !strings.Contains(libraries, "auto_explain") {
		list := []string{}
		for library := range strings.SplitSeq(libraries+",auto_explain", ",") {
			if library = strings.Trim(library, ` "`); library != "" {
				list = append(list, catalog.Literal(library))
			}
		}
		missing["session_preload_libraries"] = strings.Join(list, ", ")
	}
	if _, on := limit(values); !on {
		missing[threshold] = "'1s'"
	}
	for _, setting := range wanted {
		if !slices.Contains(setting.good, strings.ToLower(values[setting.name])) {
			missing[setting.name] = setting.good[0]
		}
	}
	if len(missing) > 0 && values["auto_explain.log_format"] == "" {
		missing["auto_explain.log_format"] = "json"
	}
	for _, name := range slices.Sorted(maps.Keys(missing)) {
		fix = append(fix, fmt.Sprintf("ALTER ROLE %s SET %s = %s;", catalog.Quote(role), name, missing[name]))
	}
	return fix
}
