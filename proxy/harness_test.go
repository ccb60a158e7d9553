package proxy

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// Tests never assume that something is fast: only that a sleep of nap takes at least
// slow, and that a pause of the client's is not counted, which they check against the wall clock.
const (
	slow     = 40 * time.Millisecond
	nap      = "pg_sleep(0.05)"
	patience = 60 * time.Second
)

// rig is a proxy in front of a database, with a record of what it handed over and logged.
type rig struct {
	*Server
	t      *testing.T
	direct string // the database's URL
	url    string // the same through the proxy

	mu   sync.Mutex
	seen []*Statement
	logs bytes.Buffer
}

// setup adjusts a proxy before it starts.
type setup func(*Options, *Policy)

func everyStatement(_ *Options, p *Policy) { p.Threshold = 0 }

// eachRelay runs a test on the event loop and on the goroutine relay.
func eachRelay(t *testing.T, test func(t *testing.T, relay setup)) {
	t.Helper()
	t.Parallel()
	for name, portable := range map[string]bool{"loop": false, "goroutines": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, func(o *Options, _ *Policy) { o.portable = portable })
		})
	}
}

// eachRig is eachRelay with a new database on the shared server.
func eachRig(t *testing.T, test func(t *testing.T, r *rig), setups ...setup) {
	t.Helper()
	eachRelay(t, func(t *testing.T, relay setup) {
		test(t, newRig(t, pgtest.Database(t), append([]setup{relay}, setups...)...))
	})
}

func newRig(t *testing.T, direct string, setups ...setup) *rig {
	t.Helper()
	r := &rig{t: t, direct: direct}
	options := Options{
		Upstream: direct, Listen: []string{"127.0.0.1:0"}, PlanWait: patience,
		Log: slog.New(slog.NewTextHandler(r, nil)),
		OnSlow: func(s *Statement) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.seen = append(r.seen, s)
		},
	}
	policy := Policy{Threshold: slow, Sample: 1}
	for _, adjust := range setups {
		adjust(&options, &policy)
	}
	r.Server = must(Start(options, policy))(t)
	t.Cleanup(func() {
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		r.Shutdown(ctx)
		if strings.Contains(r.logged(), "internal error") {
			t.Errorf("the tracker panicked:\n%s", r.logged())
		}
	})
	r.url = editURL(t, direct, func(u *url.URL) { u.Host, u.RawQuery = r.addr(), "sslmode=disable" })
	return r
}

func (r *rig) addr() string { return r.Addrs()[0].String() }

func (r *rig) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.logs.Write(p)
}

func (r *rig) logged() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.logs.String()
}

func (r *rig) awaitLog(text string) {
	r.t.Helper()
	eventually(r.t, "a log line with "+text, func() bool { return strings.Contains(r.logged(), text) })
}

// all returns the statements handed over so far whose SQL contains text.
// One whose outcome a client has seen is among them, unless it waits for its plan.
func (r *rig) all(text string) (found []*Statement) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.seen {
		if strings.Contains(s.SQL, text) {
			found = append(found, s)
		}
	}
	return found
}

// one waits for the only statement whose SQL contains text.
func (r *rig) one(text string) *Statement {
	r.t.Helper()
	eventually(r.t, "a statement with "+text, func() bool { return len(r.all(text)) > 0 })
	found := r.all(text)
	if len(found) != 1 {
		r.t.Fatalf("%d statements contain %q, want 1", len(found), text)
	}
	return found[0]
}

func (r *rig) none(text string) {
	r.t.Helper()
	if found := r.all(text); len(found) > 0 {
		r.t.Errorf("handed over %q after %s", found[0].SQL, found[0].Latency)
	}
}

// stillTracking checks that no connection has been given up.
func (r *rig) stillTracking() {
	r.t.Helper()
	equal(r.t, "untracked connections", r.Stats().Untracked, 0)
}

func (r *rig) steer(edit func(*Policy)) {
	r.t.Helper()
	policy := r.Policy()
	edit(&policy)
	check(r.t, r.SetPolicy(policy))
}

func editURL(t testing.TB, text string, edit func(*url.URL)) string {
	t.Helper()
	u := must(url.Parse(text))(t)
	edit(u)
	return u.String()
}

// with sets parameters of a URL, given as name=value.
func with(t testing.TB, text string, parameters ...string) string {
	t.Helper()
	return editURL(t, text, func(u *url.URL) {
		query := u.Query()
		for _, parameter := range parameters {
			name, value, _ := strings.Cut(parameter, "=")
			query.Set(name, value)
		}
		u.RawQuery = strings.ReplaceAll(query.Encode(), "+", "%20")
	})
}

func as(t testing.TB, text, user, password string) string {
	t.Helper()
	return editURL(t, text, func(u *url.URL) { u.User = url.UserPassword(user, password) })
}

// loginError returns the error of logging in, or nil.
func loginError(t testing.TB, url string) error {
	conn, err := pgconn.Connect(t.Context(), url)
	if err == nil {
		_ = conn.Close(t.Context())
	}
	return err
}

func sqlState(err error) string {
	if failure := (*pgconn.PgError)(nil); errors.As(err, &failure) {
		return failure.Code
	}
	return fmt.Sprint(err)
}

func ownCertificate(t testing.TB) setup {
	certificate, key, err := pgtest.Certificate()
	check(t, err)
	pair := must(tls.X509KeyPair(certificate, key))(t)
	return func(_ *Options, p *Policy) { p.Certificate = &pair }
}

// script starts a server that plays a part which PostgreSQL will not, and returns its URL.
func script(t *testing.T, play func(conn net.Conn)) string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer func() { _ = conn.Close() }()
				play(conn)
			}()
		}
	}()
	return "postgres://postgres@" + listener.Addr().String() + "/postgres?sslmode=disable"
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		check(t, err)
		return value
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %.500v, want %.500v", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func contains(t testing.TB, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("no %q in:\n%.2000s", want, text)
	}
}
