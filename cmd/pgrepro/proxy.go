package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/cmd/pgrepro/internal/admin"
	"github.com/pgrepro/pgrepro/cmd/pgrepro/internal/handover"
	"github.com/pgrepro/pgrepro/internal/record/adminapi"
	"github.com/pgrepro/pgrepro/proxy"
	"github.com/pgrepro/pgrepro/store"
)

func newProxyCommand() *cobra.Command {
	var options proxyOptions
	cmd := &cobra.Command{
		Use:   "proxy",
		Short: "Relay an application's connections, and capture its slow queries",
		Long: `Proxy relays each client to the upstream server, where it logs in as itself, to
any database. The user in the URL is only for capture's own connections.

An edit of the config file, or SIGHUP, changes thresholds, sampling, limits, the
upstream and the certificate with no connection dropped. SIGTERM lets transactions
and captures finish, and exits 0. To restart or upgrade with no connection refused,
start the new process with --takeover.`,
		Example: "  pgrepro proxy --upstream postgres://pgrepro@db/app --store captures --threshold 500ms",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return runProxy(cmd, &options) },
	}
	options.addFlags(cmd.Flags())
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("upstream"), cmd.MarkFlagRequired("store")))
	return cmd
}

func runProxy(cmd *cobra.Command, options *proxyOptions) error {
	log := logger(cmd)
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	signal.Ignore(syscall.SIGPIPE) // the log's reader may go away

	if os.Getenv("GOGC") == "" {
		// Relaying allocates nothing, so collections are rare, and this keeps the logins' garbage from doubling the heap.
		defer debug.SetGCPercent(debug.SetGCPercent(25))
	}

	configAtStart := fileVersion(configSource(cmd).Path)
	policy, err := options.policy()
	if err != nil {
		return exitError{err, exitUsage}
	}
	captured := store.New(options.store)
	defer func() { _ = captured.Close() }()
	options.capture.Log = log
	capturer, err := capture.New(options.capture, captured)
	if err != nil {
		return exitError{err, exitUsage}
	}
	defer finishCaptures(capturer, options, log)
	place := handover.Place{Store: options.store, Listen: options.relay.Listen}
	inherited, err := handover.FromSystemd()
	activated, started := len(inherited.Clients) > 0, func() {}
	if err == nil && options.takeover && !activated {
		inherited, started, err = place.Take()
	}
	if err != nil {
		return err
	}
	configured := policy
	options.relay.Listeners, policy.Paused = inherited.Clients, policy.Paused || inherited.Paused
	adminListener, err := listenForAdmin(cmd, options, inherited.Admin)
	if err != nil {
		return startError(err)
	}
	if adminListener != nil {
		defer func() { _ = adminListener.Close() }()
	}

	limitStore(captured, options.limits, log)
	server, err := proxy.Start(options.relayOptions(capturer, log), policy)
	if err != nil {
		return startError(err)
	}
	api := &admin.API{Proxy: server, Version: versionText(), Log: log, SetPaused: capturer.SetPaused, Captures: func() adminapi.Captures {
		s := capturer.Stats()
		return adminapi.Captures{Queued: s.Queued, Stored: s.Captured, Counted: s.Counted, Ignored: s.Ignored, Dropped: s.Dropped, Failed: s.Failed}
	}}
	api.Reload = (&reloader{cmd: cmd, api: api, store: captured, capturer: capturer, last: configured, upstream: options.capture.Upstream}).reload
	adminAddress, stopAdmin, offered := adminOff, func() {}, handover.Sockets{Clients: server.Listeners()}
	if adminListener != nil {
		adminAddress, stopAdmin, offered.Admin = adminListener.Addr().String(), api.Serve(adminListener), adminListener.Listener
	}
	defer stopAdmin()
	started()
	serving, end := context.WithCancelCause(cmd.Context())
	defer end(nil)
	withdraw, err := place.Offer(func() handover.Sockets {
		offered.Paused = server.Policy().Paused
		return offered
	}, func() { end(errTakenOver) })
	if err != nil {
		withdraw = func() {}
		log.Warn("no other process can take over from this one", "error", err)
	}
	if options.sampleWaits {
		go capturer.SampleWaits(serving, server.Overdue)
	}
	for _, addr := range server.Addrs() {
		log.Info("listening", "address", addr.String(), "admin", adminAddress, "threshold", admin.FormatThreshold(policy.Threshold), "tls", policy.Certificate != nil)
	}

	reloadUntilDone(serving, api, hangups, configSource(cmd).Path, configAtStart)
	withdraw()
	if errors.Is(context.Cause(serving), errTakenOver) {
		log.Info("another process has taken over", "connections", server.Stats().Connections)
		stopAdmin()
		retire(cmd.Context(), server, options.drainTimeout)
	} else if activated { // new clients wait in systemd's socket for the next process
		retire(context.Background(), server, min(options.drainTimeout, time.Second))
	}
	log.Info("draining", "connections", server.Stats().Connections, "timeout", options.drainTimeout.String())
	ctx, cancel := context.WithTimeout(context.Background(), options.drainTimeout)
	defer cancel()
	if cut := server.Shutdown(ctx); cut > 0 {
		log.Warn("cut off connections that outlasted drain-timeout", "connections", cut)
	}
	return nil
}

var errTakenOver = errors.New("another process has taken over")

func retire(ctx context.Context, server *proxy.Server, timeout time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	server.Retire(ctx)
}

// startError tells a mistake in the settings from a refusal by the system, such
// as a port that is taken, after which a service manager should try again.
func startError(err error) error {
	if _, bySystem := errors.AsType[*net.OpError](err); bySystem {
		return err
	}
	return exitError{err, exitUsage}
}

// listenForAdmin returns nil if there is to be no API.
func listenForAdmin(cmd *cobra.Command, options *proxyOptions, inherited net.Listener) (*admin.Listener, error) {
	switch off := options.admin == adminOff || options.admin == ""; {
	case inherited != nil && off:
		return nil, inherited.Close()
	case inherited != nil:
		return admin.Adopt(inherited, options.adminToken)
	case off:
		return nil, nil
	}
	listener, err := admin.Listen(options.admin, options.adminToken)
	if errors.Is(err, syscall.EADDRINUSE) && !cmd.Flags().Changed("admin") {
		logger(cmd).Warn(fmt.Sprintf("no admin API, because %s is taken; choose another address with --admin", options.admin))
		return nil, nil
	}
	return listener, err
}

// limitStore opens the store. The application is served whether or not that works, and however long it takes.
func limitStore(captured *store.Store, limits storeLimits, log *slog.Logger) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := limits.apply(captured); err != nil {
			log.Error("the store is unusable; relaying goes on, and each capture will try again", "error", err)
		}
	}()
	select {
	case <-done:
	case <-time.After(2 * time.Second):
	}
}

// finishCaptures allows for one re-run to its timeout, and for the snapshots around it.
func finishCaptures(capturer *capture.Capturer, options *proxyOptions, log *slog.Logger) {
	ctx, cancel := context.WithTimeout(context.Background(), options.capture.StatementTimeout+15*time.Second)
	defer cancel()
	if err := capturer.Close(ctx); err != nil {
		log.Warn("gave up on the captures that were still waiting")
	}
}
