package pgtest

import "testing"

func TestOwnServerWithTLSSurvivesRestart(t *testing.T) {
	server := Start(t, Options{TLS: true, Settings: map[string]string{"work_mem": "5MB"}})
	url := server.Database(t) + "?sslmode=verify-full&sslrootcert=" + server.DataDir() + "/server.crt"
	Exec(t, url, "CREATE TABLE t AS SELECT current_setting('work_mem') AS v", "VACUUM t")
	server.Restart(t)
	if got := Value[string](t, url, "SELECT v FROM t"); got != "5MB" {
		t.Errorf("work_mem = %s", got)
	}
}
