package copydb

import (
	"strings"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

var everything = Rewriter{Calls: true, Keywords: true, User: true}

var rewrites = map[string]string{
	`SELECT NOW ( ), pg_catalog . "now"(), app.now(), now(1), now`:  `SELECT pgrepro.now ( ), pgrepro.now(), app.now(), now(1), now`,
	`SELECT 'now()', "now()" /* now() */ -- current_date`:           `SELECT 'now()', "now()" /* now() */ -- current_date`,
	`SELECT CURRENT_DATE - 1 AS current_date, t.localtime`:          `SELECT pgrepro."current_date"() - 1 AS current_date, t.localtime`,
	`SELECT current_timestamp(3), LOCALTIMESTAMP`:                   `SELECT pgrepro."current_timestamp"(3), pgrepro."localtimestamp"()`,
	`SELECT age(f(a, b)), age(a, b), age(now())`:                    `SELECT pgrepro.age(f(a, b)), age(a, b), pgrepro.age(pgrepro.now())`,
	`SELECT user, u.user, session_user`:                             `SELECT pgrepro."current_user"(), u.user, pgrepro."current_user"()`,
	`CREATE FUNCTION f() AS $x$ SELECT now(), $$now()$$ $x$ STABLE`: `CREATE FUNCTION f() AS $x$ SELECT pgrepro.now(), $$now()$$ $x$ STABLE`,
	`SELECT $$now()$$, 'é', now() FROM "unfinished`:                 `SELECT $$now()$$, 'é', now() FROM "unfinished`,
	`SELECT 'é', now(`: `SELECT 'é', now(`,
}

func TestRewrite(t *testing.T) {
	for sql, want := range rewrites {
		if got := everything.Rewrite(sql); got != want {
			t.Errorf("%s\n got %s\nwant %s", sql, got, want)
		}
	}
	const mixed = `now() > CURRENT_DATE AND a = CURRENT_USER`
	if got := (Rewriter{Calls: true}).Rewrite(mixed); got != "pgrepro."+mixed {
		t.Errorf("calls only: %s", got)
	}
}

func FuzzRewrite(f *testing.F) {
	for sql := range rewrites {
		f.Add(sql)
	}
	f.Fuzz(func(t *testing.T, sql string) {
		got := everything.Rewrite(sql)
		if got != sql && !strings.Contains(got, "pgrepro.") {
			t.Errorf("%q became %q", sql, got)
		}
	})
}

func TestAllowed(t *testing.T) {
	for want, names := range map[bool]string{
		true: "work_mem TimeZone enable_hashjoin random_page_cost jit_above_cost geqo_seed app.tenant request.jwt.claims pg_trgm.similarity_threshold",
		false: `role session_authorization session_preload_libraries local_preload_libraries dynamic_library_path jit_provider log_statement
			temp_tablespaces statement_timeout shared_buffers session_replication_role auto_explain.log_analyze plperl.on_init
			pg_stat_statements.track pgrepro.now a'b.c_cost`,
	} {
		for name := range strings.FieldsSeq(names) {
			if Allowed(name) != want {
				t.Errorf("Allowed(%s) = %t", name, !want)
			}
		}
	}
}

func TestSearchPath(t *testing.T) {
	record := &Record{Catalog: &catalog.Snapshot{Tables: []*catalog.Table{{Name: catalog.Name{Schema: "ann"}}}}}
	for _, c := range []struct {
		path, user string
		pinned     bool
		want       string
	}{
		{DefaultSearchPath, "ann", false, `"ann", "public"`},
		{DefaultSearchPath, "bob", true, `"pgrepro", "pg_catalog", "$user", "public"`},
		{`App,"a,""b" , pg_catalog`, "", true, `"pgrepro", "app", "a,""b", "pg_catalog"`},
		{`""`, "", false, ``},
		{`ÜBERSICHT`, "", false, `"Übersicht"`},
	} {
		if record.Clock = (time.Time{}); c.pinned {
			record.Clock = time.Unix(1, 0)
		}
		if got := record.SearchPath(c.path, c.user); got != c.want {
			t.Errorf("%s: got %s, want %s", c.path, got, c.want)
		}
	}
}
