package e2e

import (
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/adminapi"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestCtlSteersOpenConnections(t *testing.T) {
	direct, captures := oneTable(t)
	p := launch(t, proxyCommand("--upstream", direct, "--store", captures, "--threshold", "1h"))
	conn := p.connect(direct, "application_name=shop")
	for _, step := range []struct{ command, shown, sql string }{
		{"status", "1h0m0s", "SELECT min(n) FROM items"},
		{"set threshold 0", "0s", "SELECT count(n) FROM items"},
		{"pause", "paused", "SELECT max(n) FROM items"},
		{"set threshold off application shop", "off for application shop", "SELECT avg(n) FROM items"},
		{"resume", "capturing", "SELECT avg(n) FROM items"},
		{"set sample 0", "sample       0", "SELECT avg(n) FROM items"},
		{"set threshold default application shop", "6 timed", "SELECT avg(n) FROM items"},
		{"set sample 1", "3 slow", "SELECT sum(n) FROM items"},
	} {
		p.ctl(strings.Fields(step.command)...).want(t, 0, step.shown)
		runSQL(t, conn, step.sql)
	}
	p.await("two captures", func(s adminapi.Status) bool { return s.Captures == adminapi.Captures{Stored: 2} })
	for _, query := range listed(t, captures) {
		if !strings.Contains(query.SQL, "count") && !strings.Contains(query.SQL, "sum") {
			t.Errorf("captured %s", query.SQL)
		}
	}

	p.ctl("set", "threshold", "5").want(t, exitUsage, "unit")
	p.ctl("set", "threshold", "5s", "table", "items").want(t, exitUsage, "database, user or application")
	p.ctl("puase").want(t, exitUsage, `did you mean "pause"`)
	if status := decode[adminapi.Status](t, p.ctl("status", "--json").want(t, 0)); status.Connections != 1 {
		t.Errorf("%d connections", status.Connections)
	}
	p.kill()
	p.ctl("status").want(t, 1, "no proxy's admin API answers")
}

func TestConfigEditsApplyOrAreRefusedWhole(t *testing.T) {
	direct, captures := oneTable(t)
	dir := t.TempDir()
	base := fmt.Sprintf("upstream: %s\nstore: %s\n", direct, captures)
	path := write(t, dir, "pgrepro.yaml", base+"threshold: 1h")
	p := launch(t, proxyCommand("--config", path))
	conn := p.connect(direct)
	p.ctl("pause").want(t, 0)

	write(t, dir, "pgrepro.yaml", base+"threshold: 2h\nthreshold_by_user: {Etl: 5s}\ncool-down: 1s")
	p.await("the edit", func(s adminapi.Status) bool { return s.Threshold == "2h0m0s" && s.ByUser["Etl"] == "5s" && s.Paused })
	p.awaitLog(`"key":"cool-down"`)

	for text, want := range map[string]string{
		base + "treshold: 3h":                     `did you mean "threshold"`,
		base + "threshold: 3h\nsample: 7":         "from 0 to 1",
		base + "threshold: 3h\nplans: sometimes":  "auto, notice, rerun or off",
		base + "threshold: 3h\ntls-cert: missing": "tls-key",
		base + "threshold: [":                     "pgrepro.yaml",
		"":                                        "upstream and store",
	} {
		// An editor saves by renaming.
		if err := os.Rename(write(t, dir, "draft", text), path); err != nil {
			t.Fatal(err)
		}
		p.await("a refusal", func(s adminapi.Status) bool { return strings.Contains(s.ConfigError, want) && s.Threshold == "2h0m0s" })
	}
	p.ctl("reload").want(t, 1)

	write(t, dir, "pgrepro.yaml", base+"threshold: 4h")
	p.await("the repair", func(s adminapi.Status) bool {
		return s.Threshold == "4h0m0s" && s.ConfigError == "" && len(s.ByUser) == 0
	})
	runSQL(t, conn, "SELECT 1")
}

func TestHangupLoadsARenewedCertificate(t *testing.T) {
	direct, captures := oneTable(t)
	dir := t.TempDir()
	renew := func() {
		certificate, key, err := pgtest.Certificate()
		if err != nil {
			t.Fatal(err)
		}
		write(t, dir, "crt", string(certificate))
		write(t, dir, "key", string(key))
	}
	renew()
	certificate := filepath.Join(dir, "crt")
	p := launch(t, proxyCommand("--upstream", direct, "--store", captures, "--tls-cert", certificate, "--tls-key", filepath.Join(dir, "key")))
	before := p.connect(direct, "sslmode=verify-full", "sslrootcert="+certificate)

	renew()
	p.signal(syscall.SIGHUP)
	p.awaitLog("reloaded the configuration")
	after := p.connect(direct, "sslmode=verify-full", "sslrootcert="+certificate)
	runSQL(t, before, "SELECT 1")
	if before.PgConn().Conn().(*tls.Conn).ConnectionState().PeerCertificates[0].Equal(after.PgConn().Conn().(*tls.Conn).ConnectionState().PeerCertificates[0]) {
		t.Error("the old certificate is still served")
	}
}

func TestTerminationFinishesTransactionsAndCaptures(t *testing.T) {
	direct, captures := oneTable(t)
	pgtest.Exec(t, direct, "ALTER DATABASE "+pgtest.Value[string](t, direct, "SELECT current_database()::text")+" SET session_preload_libraries = auto_explain")
	p := launch(t, proxyCommand("--upstream", direct, "--store", captures, "--threshold", "0", "--drain-timeout", "5m"))
	conn := p.connect(direct, "auto_explain.log_min_duration=0", "auto_explain.log_level=info", "auto_explain.log_analyze=on",
		"auto_explain.log_verbose=on", "auto_explain.log_format=json")
	runSQL(t, conn, "BEGIN")
	p.signal(syscall.SIGTERM)
	p.await("the drain", func(s adminapi.Status) bool { return s.Draining })
	runSQL(t, conn, "DELETE FROM items WHERE n > 10")
	runSQL(t, conn, "COMMIT")
	<-p.exited

	if code := p.cmd.ProcessState.ExitCode(); code != 0 {
		t.Errorf("exit code %d\n%s", code, p.logged())
	}
	if left := pgtest.Value[int](t, direct, "SELECT count(*) FROM items"); left != 10 {
		t.Errorf("%d rows are left", left)
	}
	if queries := listed(t, captures); len(queries) != 1 || queries[0].Source != workload.FromNotice {
		t.Errorf("captured %+v", queries)
	}
}

func TestProxyRefusesToStartOnABadSetting(t *testing.T) {
	direct, captures := oneTable(t)
	for flags, want := range map[string]string{
		"--admin :0":                 "needs a token",
		"--threshold 100":            "unit",
		"--threshold-by-user etl":    "name=duration",
		"--sample 50":                "from 0 to 1",
		"--plans all":                "auto, notice, rerun or off",
		"--tls-cert a --tls-key b":   "no such file",
		"--max-statement-size 10":    "from 1kB to 1GB",
		"--listen postgres://a:1/db": "host:port",
	} {
		execute(t, proxyCommand(append([]string{"--upstream", direct, "--store", captures}, strings.Fields(flags)...)...)).want(t, exitUsage, want)
	}
}
