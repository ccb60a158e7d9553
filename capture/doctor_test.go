package capture_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

// examine returns the checks that are not "ok", and their fixes.
func examine(t *testing.T, url string) (summary string, fixes []string) {
	t.Helper()
	findings, fit, err := capture.Examine(t.Context(), capture.Options{Upstream: url})
	if err != nil {
		t.Fatal(err)
	}
	summary = fmt.Sprint("fit ", fit)
	for _, finding := range findings {
		if t.Log(finding); finding.Level != "ok" && finding.Check != "login" {
			summary += fmt.Sprintf(", %s %s", finding.Check, finding.Level)
			fixes = append(fixes, finding.Fix...)
		}
	}
	return summary, fixes
}

func TestDoctorsFixesWork(t *testing.T) {
	t.Parallel()
	// Doctor lists every role of the server, so this test has its own.
	admin := pgtest.Start(t, pgtest.Options{TLS: true}).Database(t)
	pgtest.Exec(t, admin, `CREATE TABLE t (n int); ALTER TABLE t ENABLE ROW LEVEL SECURITY;
		CREATE ROLE "Web app" LOGIN; GRANT SELECT ON t TO "Web app"; ALTER ROLE "Web app" SET session_preload_libraries = pg_trgm;
		CREATE ROLE watcher LOGIN; ALTER ROLE watcher SET work_mem = '1MB'`)

	summary, fixes := examine(t, as(admin, "watcher"))
	equal(t, "at first", summary, "fit false, statistics problem, tables warning, client roles warning, settings warning, auto_explain note")
	pgtest.Exec(t, admin, fixes...)
	summary, _ = examine(t, as(admin, "watcher"))
	equal(t, "after the fixes", summary, "fit true")

	application := as(admin, "Web app")
	summary, _ = examine(t, application)
	if strings.Contains(summary, "auto_explain warning") {
		t.Errorf("no plan arrived for the application: %s", summary)
	}
	// Its settings still show, but the module is gone.
	pgtest.Exec(t, admin, `ALTER ROLE "Web app" RESET session_preload_libraries; ALTER ROLE "Web app" SET auto_explain.log_min_duration = 0`)
	if summary, _ = examine(t, application); !strings.Contains(summary, "auto_explain warning") {
		t.Errorf("a missing module went unnoticed: %s", summary)
	}

	summary, fixes = examine(t, admin)
	equal(t, "a superuser", summary, "fit true, role warning, auto_explain note")
	pgtest.Exec(t, admin, fixes...)
	summary, _ = examine(t, as(admin, "pgrepro_capture"))
	equal(t, "the suggested role", summary, "fit true")
}
