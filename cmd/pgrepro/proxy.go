package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/cmd/pgrepro/internal/admin"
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

An edit of the config file, or SIGHUP, changes thresholds, sampling, limits and
the certificate with no connection dropped. SIGTERM lets transactions and
captures finish, and exits 0.`,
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
	adminListener, err := listenForAdmin(cmd, options)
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
	api.Reload = (&reloader{cmd: cmd, api: api, store: captured, last: policy}).reload
	adminAddress := adminOff
	if adminListener != nil {
		defer api.Serve(adminListener)()
		adminAddress = adminListener.Addr().String()
	}
	for _, addr := range server.Addrs() {
		log.Info("listening", "address", addr.String(), "admin", adminAddress, "threshold", admin.FormatThreshold(policy.Threshold), "tls", policy.Certificate != nil)
	}

	reloadUntilDone(cmd.Context(), api, hangups, configSource(cmd).Path, configAtStart)
	log.Info("draining", "connections", server.Stats().Connections, "timeout", options.drainTimeout.String())
	ctx, cancel := context.WithTimeout(context.Background(), options.drainTimeout)
	defer cancel()
	if cut := server.Shutdown(ctx); cut > 0 {
		log.Warn("cut off connections that outlasted drain-timeout", "connections", cut)
	}
	return nil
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
func listenForAdmin(cmd *cobra.Command, options *proxyOptions) (*admin.Listener, error) {
	if options.admin == adminOff || options.admin == "" {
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
