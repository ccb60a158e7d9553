package proxy

import (
	"context"
	"fmt"
	"math"
	"net/url"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/proxy/internal/wire"
)

func TestPolicyAppliesToOpenConnections(t *testing.T) {
	t.Parallel()
	r := newRig(t, pgtest.Database(t))
	database := pgtest.Value[string](t, r.direct, "SELECT current_database()::text")
	c := login(t, r.url, "application_name", "shop")
	for i, step := range []struct {
		edit func(*Policy)
		want int
	}{
		{func(p *Policy) { p.Threshold = time.Hour }, 0},
		{func(p *Policy) { p.ByDatabase["other"] = 0 }, 0},
		{func(p *Policy) { p.ByDatabase[database] = 0 }, 1},
		{func(p *Policy) { p.ByUser["postgres"] = Never }, 0},
		{func(p *Policy) { p.ByApplication["shop"] = 0 }, 1},
		{func(p *Policy) { p.Paused = true }, 0},
		{func(p *Policy) { p.Paused = false }, 1},
		{func(p *Policy) { p.Sample = 0 }, 0},
		{func(p *Policy) { p.Sample = 1; c.run("SET application_name = 'other'") }, 0},
	} {
		r.steer(step.edit)
		sql := fmt.Sprintf("SELECT 'step %d'", i)
		c.run(sql)
		equal(t, sql, len(r.all(sql)), step.want)
	}
	equal(t, "skipped while paused", r.Stats().Skipped["paused"], 1)

	for _, bad := range []Policy{{Threshold: -1}, {Sample: 1.5}, {Sample: math.NaN()}, {MaxConnections: -1}, {ByUser: map[string]time.Duration{"u": -1}}} {
		equal(t, fmt.Sprintf("%+v is refused", bad), r.SetPolicy(bad) != nil, true)
	}
	equal(t, "threshold after refusals", r.Policy().Threshold, time.Hour)
}

func TestSamplingKeepsItsShareAndTheHistogramAll(t *testing.T) {
	t.Parallel()
	r := newRig(t, pgtest.Database(t), everyStatement, func(_ *Options, p *Policy) { p.Sample = 0.25 })
	c := login(t, r.url)
	for range 799 {
		c.run("SELECT 1")
	}
	c.run("SELECT " + nap)
	stats, kept := r.Stats(), len(r.all(""))
	if kept < 120 || kept > 280 { // more than six standard deviations
		t.Errorf("kept %d of 800 at a share of 0.25", kept)
	}
	equal(t, "kept and skipped", uint64(kept)+stats.Skipped["sampling"], 800)
	equal(t, "histogram", fmt.Sprint(stats.Latency.Count, stats.Latency.AtMost[time.Minute]), "800 800")
	equal(t, "the nap is above 25ms", stats.Latency.AtMost[25*time.Millisecond] < 800 && stats.Latency.Seconds >= 0.05, true)
}

func TestConnectionLimit(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		first, second := login(t, r.url), login(t, r.url)
		equal(t, "third login", sqlState(loginError(t, r.url)), "53300")
		second.run("SELECT 1")
		check(t, first.Close())
		eventually(t, "a free place", func() bool { return r.Stats().Connections == 1 })
		check(t, loginError(t, r.url))
	}, func(_ *Options, p *Policy) { p.MaxConnections = 2 })
}

func TestShutdownLetsTransactionsFinish(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		idle, working := login(t, r.url), login(t, r.url)
		working.run("BEGIN", "CREATE TABLE saved ()")
		cut := make(chan int)
		go func() { cut <- r.Shutdown(context.Background()) }()

		equal(t, "idle client", idle.rest().sqlState(), "57P01")
		equal(t, "new client", sqlState(loginError(t, r.url)), "57P03")
		equal(t, "ready", r.Ready(t.Context()) == nil, false)
		working.run("SELECT "+nap, "COMMIT")
		_, _ = working.Write(must(query("CREATE TABLE late ()").Encode(nil))(t))
		equal(t, "working client", working.rest().sqlState(), "57P01")
		equal(t, "connections cut", <-cut, 0)
		equal(t, "tables", pgtest.Value[string](t, r.direct, "SELECT concat(to_regclass('saved'), to_regclass('late'))"), "saved")
		r.one(nap)
	})
}

func TestShutdownCutsOffWhatOutlastsIt(t *testing.T) {
	eachRig(t, func(t *testing.T, r *rig) {
		open, deaf, silent := login(t, r.url), login(t, r.url), dial(t, r.addr())
		open.run("BEGIN")
		deaf.send(query("SELECT repeat('x', 1 << 16) FROM generate_series(1, 10000)"))
		deaf.until(wire.RowDescription)
		ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
		defer cancel()
		equal(t, "connections cut", r.Shutdown(ctx), 2)
		equal(t, "client in a transaction", open.rest().sqlState(), "57P01")
		equal(t, "client that never spoke", silent.rest().types(), "")
	})
}

func TestUpstreamRestartGivesErrorsThenServiceAgain(t *testing.T) {
	eachRelay(t, func(t *testing.T, relay setup) {
		server := pgtest.Start(t, pgtest.Options{})
		r := newRig(t, server.URL("postgres"), relay)
		c := login(t, r.url)
		server.Stop(t)
		equal(t, "open connection", c.rest().sqlState(), "57P01")
		equal(t, "new connection", sqlState(loginError(t, r.url)), "08006")
		equal(t, "ready", r.Ready(t.Context()) == nil, false)

		server.Restart(t)
		check(t, r.Ready(t.Context()))
		c = login(t, r.url)
		server.Kill(t)
		equal(t, "connection at a crash", c.rest().sqlState(), "08006")
		server.Restart(t)
		login(t, r.url).run("SELECT " + nap)
		r.one(nap)
	})
}

func TestNextHostIsTriedAndGetsTheCancel(t *testing.T) {
	t.Parallel()
	direct := pgtest.Database(t)
	gone := newRig(t, direct)
	gone.Shutdown(t.Context())
	r := newRig(t, direct, func(o *Options, _ *Policy) {
		o.Upstream = editURL(t, direct, func(u *url.URL) { u.Host = gone.addr() + "," + u.Host })
	})
	const sql = "SELECT pg_sleep(600)"
	c := login(t, r.url)
	c.send(query(sql))
	awaitRunning(t, direct, sql)
	dial(t, r.addr()).write(wire.NewStartup(wire.CancelRequest, c.greeting.first(wire.BackendKeyData)))
	equal(t, "outcome", c.until(wire.ReadyForQuery).sqlState(), "57014")
}
