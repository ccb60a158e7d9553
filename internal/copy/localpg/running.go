package localpg

import (
	"context"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// Start starts the server, unless it is running, and waits until it accepts connections.
func (s *Server) Start(ctx context.Context) error {
	if s.Running() {
		return nil
	}
	settings := map[string]string{"listen_addresses": "", "port": strconv.Itoa(s.port())}
	if s.Port != 0 {
		settings["listen_addresses"] = "127.0.0.1"
	}
	sockets, err := s.makeSocketDir()
	if err != nil {
		return err
	}
	settings["unix_socket_directories"] = `"` + sockets + `"`
	if err := s.writeFile(settingsFile, configuration(settings)); err != nil {
		return err
	}
	err = s.run(ctx, "pg_ctl", func(data string) []string {
		return []string{"start", "-w", "-t", "600", "-s", "-l", filepath.Join(data, logFile)}
	})
	if err != nil {
		_ = s.Kill(context.WithoutCancel(ctx)) // it may have come up after ctx ended
		removeSocketDir(sockets)
		return fmt.Errorf("starting the server in %s: %w\n%s", s.Dir, err, s.logTail())
	}
	return nil
}

// makeSocketDir returns the socket's folder as the server names it.
func (s *Server) makeSocketDir() (string, error) {
	if len(s.DataDir()) <= maxSocketDir && !strings.Contains(s.DataDir(), ",") { // clients split hosts at commas
		return ".", nil
	}
	dir, err := os.MkdirTemp("/tmp", socketPrefix)
	if err != nil {
		return "", err
	}
	return dir, s.givePath(dir)
}

func removeSocketDir(dir string) {
	if strings.HasPrefix(filepath.Base(dir), socketPrefix) {
		_ = os.Remove(dir) // at worst an empty folder stays
	}
}

// Stop shuts the server down cleanly, if it is running.
func (s *Server) Stop(ctx context.Context) error { return s.stop(ctx, "fast") }

// Kill shuts the server down at once, as a crash would.
func (s *Server) Kill(ctx context.Context) error { return s.stop(ctx, "immediate") }

func (s *Server) stop(ctx context.Context, mode string) error {
	if !s.Running() {
		return nil
	}
	defer removeSocketDir(s.SocketDir())
	return s.run(ctx, "pg_ctl", func(string) []string { return []string{"stop", "-w", "-t", "600", "-s", "-m", mode} })
}

// Running reports whether the server listens. The process ID in a lock file that
// outlived a reboot may be another program's, so the socket is asked instead.
func (s *Server) Running() bool {
	conn, err := net.Dial("unix", filepath.Join(s.SocketDir(), ".s.PGSQL."+strconv.Itoa(s.port())))
	if err != nil {
		return false
	}
	_ = conn.Close()
	return true
}

// SocketDir returns the folder of a running server's Unix socket.
func (s *Server) SocketDir() string {
	const socketLine = 4
	lock, _ := os.ReadFile(filepath.Join(s.DataDir(), "postmaster.pid"))
	if lines := strings.Split(string(lock), "\n"); len(lines) > socketLine && filepath.IsAbs(lines[socketLine]) {
		return lines[socketLine]
	}
	return s.DataDir()
}

func (s *Server) port() int {
	if s.Port == 0 {
		return 5432
	}
	return s.Port
}

// URL returns the address of a database on the running server, for its superuser.
func (s *Server) URL(database string) string {
	address := url.URL{Scheme: "postgres", User: url.User(Superuser), Path: "/" + database}
	if s.Port != 0 {
		address.Host = "127.0.0.1:" + strconv.Itoa(s.Port)
	} else {
		// libpq reads neither + as a space nor needs the slashes escaped.
		host := strings.NewReplacer("+", "%20", "%2F", "/").Replace(url.QueryEscape(s.SocketDir()))
		address.RawQuery = "host=" + host + "&port=" + strconv.Itoa(s.port())
	}
	return address.String()
}

func (s *Server) logTail() string {
	const tail = 1500
	text, _ := os.ReadFile(s.LogPath())
	return strings.TrimSpace(string(text[max(0, len(text)-tail):]))
}
