// Package admin is the HTTP API that steers and watches a running proxy. Package adminapi has its JSON and its client.
//
//	GET  /healthz        200 while the process runs
//	GET  /readyz         200 if a new client could reach the server
//	GET  /metrics        for Prometheus
//	GET  /v1/status      an adminapi.Status
//	GET  /v1/clients     an adminapi.Connections
//	POST /v1/pause, /v1/resume, /v1/reload
//	PUT  /v1/threshold   an adminapi.ThresholdChange
//	PUT  /v1/sample      an adminapi.SampleChange
//
// Each change is answered with the new status, and each error with {"error": "..."}.
package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/adminapi"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
	"github.com/pgrepro/pgrepro/proxy"
)

const maxRequestBytes = 4 << 10

// API is the state behind the routes.
type API struct {
	Proxy *proxy.Server
	// Captures returns capture's counters.
	Captures func() adminapi.Captures
	// SetPaused, if set, stops or resumes the captures that were already handed over.
	SetPaused func(bool)
	// Reload reads the configuration again, and changes nothing if it returns an error.
	Reload  func() error
	Version string
	Log     *slog.Logger

	started  time.Time
	steering sync.Mutex
	reloads  reloads
	ready    readiness
}

// Listener is an address on which it is safe to serve the API.
type Listener struct {
	net.Listener
	token string
}

// Listen binds an address. Anywhere but on loopback it insists on a token.
func Listen(address, token string) (*Listener, error) {
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("admin: %w", err)
	}
	if token == "" && !resolved.IP.IsLoopback() {
		return nil, errNeedsToken(address)
	}
	listener, err := net.ListenTCP("tcp", resolved)
	if err != nil {
		return nil, fmt.Errorf("admin: %w", err)
	}
	return Adopt(listener, token)
}

// Adopt is Listen for a socket that is bound already. It closes one that it refuses.
func Adopt(listener net.Listener, token string) (*Listener, error) {
	if address, ok := listener.Addr().(*net.TCPAddr); ok && token == "" && !address.IP.IsLoopback() {
		_ = listener.Close()
		return nil, errNeedsToken(address.String())
	}
	return &Listener{listener, token}, nil
}

func errNeedsToken(address string) error {
	return fmt.Errorf("admin address %s is not on loopback, so it needs a token: set PGREPRO_ADMIN_TOKEN or admin-token", address)
}

// Serve answers requests in the background, until stop is called.
func (a *API) Serve(listener *Listener) (stop func()) {
	server := &http.Server{
		Handler:        a.handler(listener.token),
		ReadTimeout:    10 * time.Second,
		WriteTimeout:   30 * time.Second,
		IdleTimeout:    2 * time.Minute,
		MaxHeaderBytes: 16 << 10,
		ErrorLog:       slog.NewLogLogger(a.Log.Handler(), slog.LevelWarn),
	}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			a.Log.Error("the admin API has stopped", "error", err)
		}
	}()
	return func() { _ = server.Close() }
}

func (a *API) handler(token string) http.Handler {
	a.started = time.Now()
	guarded := http.NewServeMux()
	guarded.Handle("GET /metrics", a.metrics())
	guarded.HandleFunc("GET /v1/status", a.answer(func(*http.Request) error { return nil }))
	guarded.HandleFunc("GET /v1/clients", a.listClients)
	guarded.HandleFunc("POST /v1/pause", a.answer(a.setPaused(true)))
	guarded.HandleFunc("POST /v1/resume", a.answer(a.setPaused(false)))
	guarded.HandleFunc("POST /v1/reload", a.answer(func(*http.Request) error { return a.ReloadNow() }))
	guarded.HandleFunc("PUT /v1/threshold", a.answer(a.setThreshold))
	guarded.HandleFunc("PUT /v1/sample", a.answer(a.setSample))

	// An orchestrator's probes carry no token, and learn nothing but yes or no.
	routes := http.NewServeMux()
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	routes.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if a.checkReady() != nil {
			http.Error(w, "not ready", http.StatusServiceUnavailable)
		} else {
			_, _ = fmt.Fprintln(w, "ok")
		}
	})
	routes.Handle("/", requireToken(token, guarded))
	return refuseBrowsers(token == "", http.MaxBytesHandler(routes, maxRequestBytes))
}

func (a *API) answer(act func(*http.Request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if err := act(r); err != nil {
			respond(w, http.StatusBadRequest, adminapi.Failure{Error: safetext.MaskPasswords(err.Error())})
		} else {
			respond(w, http.StatusOK, a.status())
		}
	}
}

func (a *API) listClients(w http.ResponseWriter, _ *http.Request) {
	all := adminapi.Connections{Clients: []adminapi.Connection{}}
	for _, c := range a.Proxy.Clients() {
		all.Clients = append(all.Clients, adminapi.Connection{Address: c.Address, User: c.User, Database: c.Database, Application: c.Application,
			TLS: c.TLS, ProcessID: c.ProcessID, State: c.State, Age: time.Since(c.Opened), InState: c.InState})
	}
	respond(w, http.StatusOK, all)
}

func respond[Body adminapi.Status | adminapi.Connections | adminapi.Failure](w http.ResponseWriter, code int, body Body) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(body)
}

// readiness remembers the last check for a second, so that probes cannot flood the server with connections.
type readiness struct {
	sync.Mutex
	checked time.Time
	err     error
}

func (a *API) checkReady() error {
	a.ready.Lock()
	defer a.ready.Unlock()
	if time.Since(a.ready.checked) > time.Second || a.Proxy.Stats().Draining {
		ctx, cancel := context.WithTimeout(context.Background(), 3*time.Second)
		defer cancel()
		a.ready.err = a.Proxy.Ready(ctx)
		a.ready.checked = time.Now()
	}
	return a.ready.err
}
