package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestDemoRunsFromThePackage(t *testing.T) {
	dist, root, scratch := t.TempDir(), t.TempDir(), folder(t)
	made := strings.Fields(execute(t, exec.Command("../scripts/dist", binary, "v1.2.3", dist)).want(t, 0).stdout)
	archive, deb := made[0], made[1]
	execute(t, exec.Command("tar", "-tf", archive)).want(t, 0, "/pgrepro\n", "configs/pgrepro.service", "configs/pgrepro.yaml", "completions/pgrepro.zsh")
	execute(t, exec.Command("dpkg-deb", "--field", deb)).want(t, 0, "Version: 1.2.3\n", "libc6 (>= 2.")
	execute(t, exec.Command("dpkg-deb", "--vextract", deb, root)).want(t, 0,
		"lib/systemd/system/pgrepro.service", "etc/pgrepro/pgrepro.yaml", "bash-completion/completions/pgrepro")

	demo := exec.Command(filepath.Join(root, "usr/bin/pgrepro"), "demo", "--html", "report.html")
	demo.Dir = dist
	// Settings meant for the user's own servers must not reach the demo's commands.
	demo.Env = []string{"TMPDIR=" + scratch, "PGREPRO_TARGET=postgres:///app?host=" + dist, "PGREPRO_PLANS=off"}
	execute(t, demo).want(t, 0, "CREATE INDEX CONCURRENTLY ON public.scans (parcel_id", "Production got the plan that the copy predicted.")
	if page := read(t, filepath.Join(dist, "report.html")); !strings.Contains(page, `<h1 class="good">`) {
		t.Error("the report does not say that every query was reproduced")
	}
	if left, err := os.ReadDir(scratch); err != nil || len(left) > 0 {
		t.Errorf("the demo left %v behind (%v)", left, err)
	}
}
