package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/cmd/pgrepro/internal/admin"
	"github.com/pgrepro/pgrepro/internal/text/units"
	"github.com/pgrepro/pgrepro/proxy"
)

const (
	adminOff = "off"
	// planWait is long enough for most transactions to end, and with them their portals.
	planWait = 3 * time.Second
)

type proxyOptions struct {
	relay                 proxy.Options
	maxStatement, maxPlan units.Size
	drainTimeout          time.Duration
	admin, adminToken     string
	capture               capture.LiveOptions
	store                 string
	takeover, sampleWaits bool

	// These can change while the proxy runs.
	threshold                         string
	byDatabase, byUser, byApplication []string
	sample                            float64
	paused                            bool
	maxConnections                    int
	certFile, keyFile                 string
	limits                            storeLimits
}

var reloadableKeys = []string{
	"upstream", "threshold", "threshold-by-database", "threshold-by-user", "threshold-by-application",
	"sample", "paused", "max-connections", "tls-cert", "tls-key", "store-max-age", "store-max-size",
}

func (o *proxyOptions) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&o.capture.Upstream, "upstream", "", "`URL` of the production server, with capture's own login")
	flags.StringVar(&o.store, "store", "", "`folder` of captured queries")
	flags.StringSliceVar(&o.relay.Listen, "listen", []string{"127.0.0.1:6543"}, "`address` for clients: host:port, or the path of a Unix socket")
	flags.StringVar(&o.admin, "admin", defaultAdmin, "`address` of the admin API, or off")
	flags.StringVar(&o.adminToken, "admin-token", "", "`token` for the admin API, needed off loopback; prefer PGREPRO_ADMIN_TOKEN")
	flags.BoolVar(&o.takeover, "takeover", false, "take the sockets of a running proxy with the same store and listen, which then drains")

	flags.StringVar(&o.threshold, "threshold", "1s", "`duration` from which a statement is slow, or off")
	flags.StringSliceVar(&o.byDatabase, "threshold-by-database", nil, "a database's own threshold, as `name=duration`")
	flags.StringSliceVar(&o.byUser, "threshold-by-user", nil, "a user's own threshold, as `name=duration`")
	flags.StringSliceVar(&o.byApplication, "threshold-by-application", nil, "an application_name's own threshold, as `name=duration`")
	flags.Float64Var(&o.sample, "sample", 1, "`share` of slow statements to capture, from 0 to 1")
	flags.BoolVar(&o.paused, "paused", false, "relay, but capture nothing until ctl resume")

	flags.StringVar(&o.certFile, "tls-cert", "", "PEM `file` with the certificate that clients are shown")
	flags.StringVar(&o.keyFile, "tls-key", "", "PEM `file` with its private key")
	flags.BoolVar(&o.relay.AllowPlaintext, "allow-plaintext", false, "admit TCP clients without TLS although there is a certificate")
	flags.BoolVar(&o.relay.AllowPasswordless, "allow-passwordless", false, "admit clients from other machines whom the server asks for no password")

	o.maxStatement, o.maxPlan = proxy.DefaultMaxStatement, proxy.DefaultMaxPlan
	flags.IntVar(&o.maxConnections, "max-connections", 5000, "refuse clients beyond this many; 0 for no limit")
	flags.DurationVar(&o.relay.LoginTimeout, "login-timeout", proxy.DefaultLoginTimeout, "longest time that a client may take to log in")
	flags.DurationVar(&o.drainTimeout, "drain-timeout", 20*time.Second, "how long open transactions get to finish after SIGTERM")
	flags.Var(&o.maxStatement, "max-statement-size", "larger statements are relayed, but not captured")
	flags.Var(&o.maxPlan, "max-plan-size", "larger plans from auto_explain are dropped")
	flags.BoolVar(&o.relay.ShowPlans, "show-plan-notices", false, "pass auto_explain's notices on to clients")
	flags.BoolVar(&o.relay.RequestLogPlans, "request-log-plans", false, "get plans from an auto_explain whose log_level is log, by raising client_min_messages")

	flags.BoolVar(&o.sampleWaits, "sample-waits", true, "look at what a statement waits for while it runs past its threshold")
	addLiveCaptureFlags(flags, &o.capture)
	o.limits.addFlags(flags)
}

func (o *proxyOptions) relayOptions(capturer *capture.Capturer, log *slog.Logger) proxy.Options {
	options := o.relay
	options.Upstream, options.Log = o.capture.Upstream, log
	options.MaxStatement, options.MaxPlan = int(o.maxStatement), int(o.maxPlan)
	options.OnSlow = func(slow *proxy.Statement) { capturer.Submit(slow) }
	if o.capture.Plans == capture.PlansAuto || o.capture.Plans == capture.PlansNotice {
		options.PlanWait = planWait
	}
	return options
}

// policy checks the options, and returns the part of them that can change.
func (o *proxyOptions) policy() (proxy.Policy, error) {
	policy := proxy.Policy{Sample: o.sample, Paused: o.paused, MaxConnections: o.maxConnections}
	var errs [6]error
	policy.Threshold, errs[0] = parseThreshold("threshold", o.threshold)
	policy.ByDatabase, errs[1] = parseRules("threshold-by-database", o.byDatabase)
	policy.ByUser, errs[2] = parseRules("threshold-by-user", o.byUser)
	policy.ByApplication, errs[3] = parseRules("threshold-by-application", o.byApplication)
	policy.Certificate, errs[4] = o.certificate()
	errs[5] = o.checkFixed()
	return policy, errors.Join(append(errs[:], policy.Validate())...)
}

func (o *proxyOptions) checkFixed() error {
	const largest = 1 << 30 // the protocol's own limit
	switch {
	case o.capture.Upstream == "" || o.store == "":
		return errors.New("upstream and store must both be set")
	case !slices.Contains([]string{capture.PlansAuto, capture.PlansNotice, capture.PlansRerun, capture.PlansOff}, o.capture.Plans):
		return fmt.Errorf("plans is %q; use auto, notice, rerun or off", o.capture.Plans)
	case o.relay.LoginTimeout <= 0:
		return errors.New("login-timeout must be more than 0")
	case o.drainTimeout < 0:
		return errors.New("drain-timeout cannot be negative")
	case min(o.maxStatement, o.maxPlan) < 1<<10 || max(o.maxStatement, o.maxPlan) > largest:
		return errors.New("max-statement-size and max-plan-size must be from 1kB to 1GB")
	}
	return nil
}

func (o *proxyOptions) certificate() (*tls.Certificate, error) {
	if o.certFile == "" && o.keyFile == "" {
		return nil, nil
	}
	if o.certFile == "" || o.keyFile == "" {
		return nil, errors.New("give both tls-cert and tls-key, or neither")
	}
	pair, err := tls.LoadX509KeyPair(o.certFile, o.keyFile)
	if err != nil {
		return nil, fmt.Errorf("tls-cert and tls-key: %w", err)
	}
	return &pair, nil
}

func parseThreshold(key, text string) (time.Duration, error) {
	threshold, err := admin.ParseThreshold(text)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", key, err)
	}
	return threshold, nil
}

func parseRules(key string, pairs []string) (map[string]time.Duration, error) {
	rules := map[string]time.Duration{}
	for _, pair := range pairs {
		at := strings.LastIndexByte(pair, '=')
		if at <= 0 {
			return nil, fmt.Errorf("%s: %q is not of the form name=duration", key, pair)
		}
		threshold, err := parseThreshold(key+" "+pair[:at], pair[at+1:])
		if err != nil {
			return nil, err
		}
		rules[pair[:at]] = threshold
	}
	return rules, nil
}

// addLiveCaptureFlags registers the flags that steer the proxy's captures, but for --upstream and --store.
func addLiveCaptureFlags(flags *pflag.FlagSet, options *capture.LiveOptions) {
	addSnapshotFlags(flags, &options.Options)
	flags.StringVar(&options.Plans, "plans", capture.PlansAuto, "`way` to get plans: auto, notice, rerun or off")
	flags.StringVar(&options.Replica, "replica", "", "`URL` of a physical standby on which to re-run")
	flags.StringSliceVar(&options.AllowFunctions, "allow-function", nil, "let re-runs call this `function`: name, schema.name or schema.*")
	flags.DurationVar(&options.StatementTimeout, "rerun-timeout", 30*time.Second, "stop a re-run after this long, and keep the estimated plan")
	flags.DurationVar(&options.Budget, "rerun-budget", 5*time.Minute, "most time that re-runs may take in any hour; 0 for no limit")
	flags.DurationVar(&options.CoolDown, "cool-down", 5*time.Minute, "least time between two captures of one query")
	flags.IntVar(&options.Queue, "capture-queue", 256, "slow statements that may wait for capture; more are dropped")
}
