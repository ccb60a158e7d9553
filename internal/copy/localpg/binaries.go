package localpg

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
)

// Binaries is one installation of PostgreSQL. It needs only initdb, pg_ctl and postgres.
type Binaries struct {
	Dir   string
	Major int
}

// installations lists where packages put the server, which is seldom on PATH.
var installations = []string{
	"/usr/lib/postgresql/*/bin",
	"/usr/pgsql-*/bin",
	"/usr/libexec/postgresql*",
	"/usr/local/pgsql/bin",
	"/opt/homebrew/opt/postgresql*/bin",
	"/usr/local/opt/postgresql*/bin",
	"/Applications/Postgres.app/Contents/Versions/*/bin",
}

// Find returns the binaries in dir. If dir is empty it looks for the installation
// of that major version, and settles for the newest.
func Find(dir string, major int) (Binaries, error) {
	if dir != "" {
		return inspect(dir)
	}
	var candidates []string
	if path, err := exec.LookPath("pg_ctl"); err == nil {
		if path, err = filepath.EvalSymlinks(path); err == nil {
			candidates = append(candidates, filepath.Dir(path))
		}
	}
	for _, pattern := range installations {
		matches, _ := filepath.Glob(pattern) // the patterns are well formed
		candidates = append(candidates, matches...)
	}
	var newest Binaries
	for _, candidate := range candidates {
		found, err := inspect(candidate)
		switch {
		case err != nil:
		case found.Major == major:
			return found, nil
		case found.Major > newest.Major:
			newest = found
		}
	}
	if newest.Dir == "" {
		return newest, errors.New("no PostgreSQL server is installed: install one (Debian: apt install postgresql), or name the folder that holds initdb with --pg-bin")
	}
	return newest, nil
}

func inspect(dir string) (Binaries, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return Binaries{}, err
	}
	for _, name := range []string{"initdb", "pg_ctl", "postgres"} {
		if _, err := os.Stat(filepath.Join(dir, name)); err != nil {
			return Binaries{}, fmt.Errorf("%s is not a folder of PostgreSQL's server programs: it has no %s", dir, name)
		}
	}
	out, err := exec.Command(filepath.Join(dir, "pg_ctl"), "--version").CombinedOutput()
	if err != nil {
		return Binaries{}, fmt.Errorf("running pg_ctl in %s: %w: %s", dir, err, strings.TrimSpace(string(out)))
	}
	major := parseMajor(string(out))
	if major == 0 {
		return Binaries{}, fmt.Errorf("pg_ctl in %s prints no version: %q", dir, out)
	}
	return Binaries{Dir: dir, Major: major}, nil
}

// parseMajor reads "pg_ctl (PostgreSQL) 15.4 (Debian ...)" and "... 19beta1".
func parseMajor(banner string) int {
	_, version, _ := strings.Cut(banner, ") ")
	digits := version[:len(version)-len(strings.TrimLeft(version, "0123456789"))]
	major, _ := strconv.Atoi(digits)
	return major
}
