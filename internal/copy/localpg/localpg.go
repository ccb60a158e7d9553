// Package localpg runs a private PostgreSQL server from installed binaries.
//
// A server lives in one folder: its files in data/, and in server.json the
// binaries that made it. Unless a port is asked for, it listens only on a Unix
// socket in a folder that is closed to other users, so it needs no password.
// It outlives the process that started it.
package localpg

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// Superuser is the role that every server starts with.
const Superuser = "postgres"

const (
	recordFile   = "server.json"
	logFile      = "server.log"
	settingsFile = "pgrepro.conf"
	socketPrefix = "pgrepro-socket-"
	// maxSocketDir leaves room for /.s.PGSQL.5432 in the 104 bytes that every system allows.
	maxSocketDir = 85
)

// ErrNoServer says that a folder holds no private server.
var ErrNoServer = errors.New("no private server")

// Options says how to create a server.
type Options struct {
	// Bin is the folder of the binaries. If empty, an installation is looked for.
	Bin string
	// Major is the version to prefer among several installations.
	Major int
	// Port, if set, also opens the server on 127.0.0.1, to every local user.
	Port int
	// Settings go into the configuration file.
	Settings map[string]string
	// Files are written to the data folder.
	Files map[string][]byte
}

// Server is a private server, running or not.
type Server struct {
	Dir      string
	Binaries Binaries
	Port     int // 0 if it listens on its socket only

	account *syscall.Credential
	release func() // ends a temporary server's watchdog
}

type record struct {
	Bin   string `json:"bin"`
	Major int    `json:"major"`
	Port  int    `json:"port,omitempty"`
}

// Create makes a server in dir, which must be empty or absent. It does not start it.
func Create(ctx context.Context, dir string, options Options) (*Server, error) {
	binaries, err := Find(options.Bin, options.Major)
	if err != nil {
		return nil, err
	}
	s, err := newServer(dir, binaries, options.Port)
	if err != nil {
		return nil, err
	}
	if entries, _ := os.ReadDir(s.Dir); len(entries) > 0 {
		return nil, fmt.Errorf("%s is not empty, and a private server needs a folder of its own", dir)
	}
	if err := os.MkdirAll(s.Dir, 0o755); err != nil {
		return nil, err
	}
	if err := s.initialise(ctx, options); err != nil {
		return nil, errors.Join(fmt.Errorf("creating a server in %s: %w", dir, err), os.RemoveAll(s.DataDir()))
	}
	return s, nil
}

// Open returns the server that Create made in dir. If bin is empty it uses the binaries that made it.
func Open(dir, bin string) (*Server, error) {
	text, err := os.ReadFile(filepath.Join(dir, recordFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w in %s", ErrNoServer, dir)
	} else if err != nil {
		return nil, err
	}
	var made record
	if err := json.Unmarshal(text, &made); err != nil {
		return nil, fmt.Errorf("reading %s: %w", filepath.Join(dir, recordFile), err)
	}
	if _, err := os.Stat(made.Bin); bin == "" && err == nil {
		bin = made.Bin
	}
	binaries, err := Find(bin, made.Major)
	if err != nil {
		return nil, err
	}
	if binaries.Major != made.Major {
		return nil, fmt.Errorf("the server in %s needs PostgreSQL %d, but %s holds %d: name other binaries with --pg-bin", dir, made.Major, binaries.Dir, binaries.Major)
	}
	return newServer(dir, binaries, made.Port)
}

func newServer(dir string, binaries Binaries, port int) (*Server, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	account, err := serverAccount()
	return &Server{Dir: dir, Binaries: binaries, Port: port, account: account}, err
}

func (s *Server) initialise(ctx context.Context, options Options) error {
	if err := os.Mkdir(s.DataDir(), 0o700); err != nil {
		return err
	}
	if err := s.givePath(s.DataDir()); err != nil {
		return err
	}
	err := s.run(ctx, "initdb", func(string) []string {
		args := []string{"-U", Superuser, "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync"}
		if s.Binaries.Major >= 18 { // with checksums, merely reading new rows writes them to the WAL
			args = append(args, "--no-data-checksums")
		}
		return args
	})
	if err != nil {
		return err
	}
	main, err := os.ReadFile(filepath.Join(s.DataDir(), "postgresql.conf"))
	if err != nil {
		return err
	}
	main = append(main, configuration(map[string]string{"timezone": "UTC", "log_timezone": "UTC"})...)
	main = append(main, "include '"+settingsFile+"'\n"...)
	main = append(main, configuration(options.Settings)...)
	files := map[string][]byte{"postgresql.conf": main}
	maps.Copy(files, options.Files)
	for name, content := range files {
		if err := s.writeFile(name, content); err != nil {
			return err
		}
	}
	text, err := json.Marshal(record{Bin: s.Binaries.Dir, Major: s.Binaries.Major, Port: s.Port})
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(s.Dir, recordFile), append(text, '\n'), 0o644)
}

func configuration(settings map[string]string) []byte {
	var text []byte
	escape := strings.NewReplacer(`\`, `\\`, `'`, `''`, "\n", `\n`)
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		text = fmt.Appendf(text, "%s = '%s'\n", name, escape.Replace(settings[name]))
	}
	return text
}

// DataDir returns the server's data folder.
func (s *Server) DataDir() string { return filepath.Join(s.Dir, "data") }

// LogPath returns the server's log file.
func (s *Server) LogPath() string { return filepath.Join(s.DataDir(), logFile) }

// writeFile writes a file in the data folder that only the server may read.
func (s *Server) writeFile(name string, content []byte) error {
	folder, err := os.OpenRoot(s.DataDir()) // the server's account may have left a link there
	if err != nil {
		return err
	}
	defer func() { _ = folder.Close() }()
	if err := folder.WriteFile(name, content, 0o600); err != nil {
		return err
	}
	return s.givePath(filepath.Join(s.DataDir(), name))
}

// Remove kills the server and deletes its files, and its folder if that leaves it empty.
func (s *Server) Remove() error {
	if s.release != nil {
		defer s.release()
	}
	err := errors.Join(s.Kill(context.Background()), os.RemoveAll(s.DataDir()), os.RemoveAll(filepath.Join(s.Dir, recordFile)))
	_ = os.Remove(s.Dir) // it may be a mount point
	return err
}
