package pgtest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Options configures a server of a test's own.
type Options struct {
	Settings map[string]string
	// HBA holds pg_hba.conf lines. They come before those that trust everyone.
	HBA string
	// TLS turns TLS on, with a self-signed certificate for localhost and 127.0.0.1.
	TLS bool
	// Files are written to the data folder, where settings can name them without a path.
	Files map[string][]byte
}

// Server is a running test server.
type Server struct{ local *localpg.Server }

// Start starts a server that is removed when the test ends.
func Start(t testing.TB, options Options) *Server {
	t.Helper()
	NeedsServer(t)
	local, err := start(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := local.Remove(); err != nil {
			t.Error(err)
		}
	})
	return &Server{local: local}
}

const trustEveryone = `
local all all trust
host all all 127.0.0.1/32 trust
local replication all trust
host replication all 127.0.0.1/32 trust
`

func start(options Options) (*localpg.Server, error) {
	settings := map[string]string{"jit": "off", "autovacuum": "off", "shared_buffers": "64MB", "max_connections": "200"}
	files := map[string][]byte{"pg_hba.conf": []byte(options.HBA + trustEveryone)}
	if options.TLS {
		certificate, key, err := Certificate()
		if err != nil {
			return nil, err
		}
		settings["ssl"], files["server.crt"], files["server.key"] = "on", certificate, key
	}
	maps.Copy(settings, options.Settings)
	maps.Copy(files, options.Files)
	// Another process may take the port between its choice and its use.
	for attempt := 1; ; attempt++ {
		port, err := freePort()
		if err != nil {
			return nil, err
		}
		local, err := localpg.Temporary(context.Background(), localpg.Options{Bin: Bin(), Port: port, Settings: settings, Files: files})
		if err == nil || attempt == 3 || !strings.Contains(err.Error(), "could not bind") {
			return local, err
		}
	}
}

func freePort() (int, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	return listener.Addr().(*net.TCPAddr).Port, listener.Close()
}

// Database creates an empty UTF-8 database and returns the superuser's URL for it.
func (s *Server) Database(t testing.TB) string {
	t.Helper()
	name := fmt.Sprintf("test%d", shared.databases.Add(1))
	_, err := s.local.CreateDatabase(context.Background(), name, catalog.Database{Encoding: "UTF8", Collate: "C.UTF-8", CType: "C.UTF-8"})
	check(t, err)
	return s.URL(name)
}

// URL returns the superuser's URL for a database.
func (s *Server) URL(database string) string { return s.local.URL(database) }

// Addr returns the server's host and port.
func (s *Server) Addr() string { return "127.0.0.1:" + strconv.Itoa(s.local.Port) }

// Port returns the server's port.
func (s *Server) Port() int { return s.local.Port }

// SocketDir returns the folder of the server's Unix socket.
func (s *Server) SocketDir() string { return s.local.SocketDir() }

// DataDir returns the data folder. With TLS it holds server.crt, which clients can take as their root.
func (s *Server) DataDir() string { return s.local.DataDir() }

// Log returns what the server has logged to stderr.
func (s *Server) Log(t testing.TB) string {
	t.Helper()
	text, err := os.ReadFile(s.local.LogPath())
	check(t, err)
	return string(text)
}

// Stop shuts the server down cleanly.
func (s *Server) Stop(t testing.TB) {
	t.Helper()
	check(t, s.local.Stop(context.Background()))
}

// Kill stops the server as a crash would.
func (s *Server) Kill(t testing.TB) {
	t.Helper()
	check(t, s.local.Kill(context.Background()))
}

// Restart stops the server if it runs, and starts it on the same port.
func (s *Server) Restart(t testing.TB) {
	t.Helper()
	check(t, errors.Join(s.local.Stop(context.Background()), s.local.Start(context.Background())))
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
