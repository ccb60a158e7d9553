package proxy

import (
	"net/url"
	"testing"

	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestClientsGoToTheHostThatSuits(t *testing.T) {
	t.Parallel()
	reading := pgtest.Start(t, pgtest.Options{Settings: map[string]string{"default_transaction_read_only": "on"}})
	writing := pgtest.Start(t, pgtest.Options{})
	asking := func(attributes string) *rig {
		return newRig(t, writing.URL("postgres"), func(o *Options, _ *Policy) {
			o.Upstream = editURL(t, o.Upstream, func(u *url.URL) {
				u.Host, u.RawQuery = reading.Addr()+","+writing.Addr(), "keepalives=1&target_session_attrs="+attributes
			})
		})
	}
	for attributes, want := range map[string]*pgtest.Server{"any": reading, "read-only": reading, "read-write": writing, "prefer-standby": reading} {
		equal(t, attributes, pgtest.Value[int](t, asking(attributes).url, "SELECT inet_server_port()"), want.Port())
	}
	writing.Stop(t)
	r := asking("read-write")
	if r.Ready(t.Context()) == nil || loginError(t, r.url) == nil {
		t.Error("the proxy is ready, or admits a client, with no host that takes writes")
	}
}
