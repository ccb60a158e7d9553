package admin

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/adminapi"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/proxy"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func newAPI(t *testing.T) *API {
	t.Helper()
	server, err := proxy.Start(
		proxy.Options{Upstream: pgtest.Shared(t).URL("postgres"), Listen: []string{"127.0.0.1:0"}},
		proxy.Policy{Threshold: time.Second, Sample: 1})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Shutdown(context.Background()) })
	return &API{
		Proxy: server, Log: slog.New(slog.DiscardHandler),
		Captures: func() adminapi.Captures { return adminapi.Captures{Dropped: 3} },
		Reload:   func() error { return errors.New("bad postgres://app:hunter2@db") },
	}
}

// call plays a request, written as "METHOD /path body", with headers that alternate names and values.
func call(handler http.Handler, line string, headers ...string) (code int, body string) {
	parts := append(strings.SplitN(line, " ", 3), "")
	request := httptest.NewRequest(parts[0], "http://127.0.0.1"+parts[1], strings.NewReader(parts[2]))
	for i := 0; i < len(headers); i += 2 {
		if request.Header.Set(headers[i], headers[i+1]); headers[i] == "Host" {
			request.Host = headers[i+1]
		}
	}
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, request)
	return response.Code, response.Body.String()
}

func TestRoutes(t *testing.T) {
	api := newAPI(t)
	handler := api.handler("")
	pgtest.Exec(t, "postgres://postgres@"+api.Proxy.Addrs()[0].String(), "SELECT 1")
	for _, c := range []struct {
		request string
		code    int
		want    string
	}{
		{"GET /healthz", 200, "ok"},
		{"GET /readyz", 200, "ok"},
		{"POST /v1/pause", 200, `"paused":true`},
		{"GET /metrics", 200, "pgrepro_paused 1"},
		{"GET /v1/resume", 405, ""},
		{"GET /v1/status", 200, `"paused":true`},
		{"POST /v1/resume", 200, `"paused":false`},
		{`PUT /v1/threshold {"threshold":"250 ms"}`, 200, `"threshold":"250ms"`},
		{`PUT /v1/threshold {"threshold":"off","user":"etl"}`, 200, `"threshold_by_user":{"etl":"off"}`},
		{`PUT /v1/threshold {"threshold":"default","user":"etl"}`, 200, `"threshold_by_user":{}`},
		{`PUT /v1/threshold {"threshold":"1s","user":"etl","database":"etl"}`, 400, "only one of"},
		{`PUT /v1/threshold {"threshold":"5"}`, 400, "unit"},
		{`PUT /v1/threshold {"threshold":"-1s"}`, 400, "not a duration"},
		{`PUT /v1/threshold {"threshold":"1s","usr":"etl"}`, 400, "usr"},
		{`PUT /v1/threshold {"user":"` + strings.Repeat("x", maxRequestBytes), 400, "too large"},
		{`PUT /v1/sample {"sample":0.5}`, 200, `"sample":0.5`},
		{`PUT /v1/sample {"sample":2}`, 400, "from 0 to 1"},
		{`PUT /v1/sample {}`, 400, "from 0 to 1"},
		{"POST /v1/reload", 400, "bad postgres"},
		{"GET /v1/status", 200, `"config_error":"bad postgres`},
		{"GET /metrics", 200, "pgrepro_threshold_seconds 0.25"},
		{"GET /metrics", 200, `pgrepro_captures_total{result="dropped"} 3`},
		{"GET /metrics", 200, `pgrepro_request_duration_seconds_bucket{le="60"} 1`},
	} {
		if code, body := call(handler, c.request); code != c.code || !strings.Contains(body, c.want) || strings.Contains(body, "hunter2") {
			t.Errorf("%.80s: got %d %.400s\nwant %d with %s", c.request, code, body, c.code, c.want)
		}
	}

	api.Proxy.Shutdown(t.Context())
	if code, _ := call(handler, "GET /readyz"); code != http.StatusServiceUnavailable {
		t.Errorf("readiness after Shutdown is %d", code)
	}
}

func TestGuards(t *testing.T) {
	const bearer = "Bearer secret"
	for _, c := range []struct {
		name, token, request string
		headers              []string
		code                 int
	}{
		{"curl on loopback", "", "POST /v1/pause", []string{"Host", "localhost:6544"}, 200},
		{"IPv6 loopback", "", "POST /v1/pause", []string{"Host", "[::1]:6544"}, 200},
		{"typed into the address bar", "", "GET /metrics", []string{"Sec-Fetch-Site", "none"}, 200},
		{"a page's form or fetch", "", "POST /v1/pause", []string{"Origin", "https://page.example"}, 403},
		{"a sandboxed page", "", "POST /v1/pause", []string{"Origin", "null"}, 403},
		{"a page on another local port", "", "GET /v1/status", []string{"Sec-Fetch-Site", "same-site"}, 403},
		{"a preflight", "", "OPTIONS /v1/threshold", []string{"Origin", "https://page.example"}, 403},
		{"a name rebound to loopback", "", "GET /v1/status", []string{"Host", "localhost.page.example:6544"}, 403},
		{"no token", "secret", "POST /v1/pause", nil, 401},
		{"wrong token", "secret", "POST /v1/pause", []string{"Authorization", bearer + "s"}, 401},
		{"metrics need it too", "secret", "GET /metrics", nil, 401},
		{"probes do not", "secret", "GET /readyz", []string{"Host", "pod.example"}, 200},
		{"right token", "secret", "POST /v1/pause", []string{"Authorization", bearer, "Host", "pod.example"}, 200},
		{"a page with the token", "secret", "POST /v1/pause", []string{"Authorization", bearer, "Origin", "https://page.example"}, 403},
	} {
		api := newAPI(t)
		code, body := call(api.handler(c.token), c.request, c.headers...)
		if paused := api.Proxy.Policy().Paused; code != c.code || paused != (c.code == 200 && c.request == "POST /v1/pause") {
			t.Errorf("%s: got %d %.200s, paused %v; want %d", c.name, code, body, paused, c.code)
		}
	}
}

func TestOffLoopbackNeedsAToken(t *testing.T) {
	for _, address := range []string{":0", "0.0.0.0:0", "[::]:0"} {
		if _, err := Listen(address, ""); err == nil || !strings.Contains(err.Error(), "needs a token") {
			t.Errorf("%s: %v", address, err)
		}
	}
}

func TestClient(t *testing.T) {
	listener, err := Listen("127.0.0.1:0", "secret")
	if err != nil {
		t.Fatal(err)
	}
	stop := newAPI(t).Serve(listener)
	client := adminapi.Client{Address: listener.Addr().String(), Token: "secret"}
	status, err := client.SetThreshold(t.Context(), adminapi.ThresholdChange{Threshold: "2min", Database: "shop"})
	if err != nil || status.ByDatabase["shop"] != "2m0s" {
		t.Errorf("got %+v, %v", status, err)
	}

	stranger := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "{}") }))
	defer stranger.Close()
	fails := func(client adminapi.Client, want string) {
		if _, err := client.Status(t.Context()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", client, err, want)
		}
	}
	fails(adminapi.Client{Address: client.Address}, "token is missing or wrong")
	fails(adminapi.Client{Address: "off"}, "host:port")
	fails(adminapi.Client{Address: stranger.URL}, "not as pgrepro's admin API")
	stop()
	fails(client, "no proxy's admin API answers")
}
