package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/cmd/pgrepro/internal/admin"
	"github.com/pgrepro/pgrepro/proxy"
	"github.com/pgrepro/pgrepro/store"
)

// reloader applies an edited configuration to a running proxy.
type reloader struct {
	cmd      *cobra.Command
	api      *admin.API
	store    *store.Store
	capturer *capture.Capturer
	upstream string
	last     proxy.Policy // as last configured, without what ctl has changed
}

func (r *reloader) reload() error {
	var options proxyOptions
	flags := pflag.NewFlagSet("proxy", pflag.ContinueOnError)
	options.addFlags(flags)
	if err := configSource(r.cmd).Reload(flags); err != nil {
		return err
	}
	next, err := options.policy()
	if err != nil {
		return err
	}
	if r.last.Certificate != nil && next.Certificate == nil {
		return errors.New("tls-cert is gone; turning TLS off takes a restart")
	}
	if url := options.capture.Upstream; url != r.upstream {
		if err := r.api.Proxy.SetUpstream(url); err != nil {
			return fmt.Errorf("upstream: %w", err)
		}
		if err := r.capturer.SetUpstream(url); err != nil {
			return errors.Join(err, r.api.Proxy.SetUpstream(r.upstream))
		}
		r.upstream = url
		logger(r.cmd).Info("new connections go to another upstream")
	}
	if err := r.api.Steer(func(live *proxy.Policy) error { applyEdits(live, r.last, next); return nil }); err != nil {
		return err
	}
	r.last = next
	limitStore(r.store, options.limits, logger(r.cmd))
	flags.VisitAll(func(flag *pflag.Flag) {
		if !slices.Contains(reloadableKeys, flag.Name) && flag.Value.String() != r.cmd.Flags().Lookup(flag.Name).Value.String() {
			logger(r.cmd).Warn("this key has changed, but takes effect only at a restart", "key", flag.Name)
		}
	})
	return nil
}

// applyEdits changes only what differs between two configurations, so that
// editing one key does not undo a ctl command about another.
func applyEdits(live *proxy.Policy, before, after proxy.Policy) {
	applyEdit(&live.Threshold, before.Threshold, after.Threshold)
	applyEdit(&live.Sample, before.Sample, after.Sample)
	applyEdit(&live.Paused, before.Paused, after.Paused)
	applyRuleEdits(live.ByDatabase, before.ByDatabase, after.ByDatabase)
	applyRuleEdits(live.ByUser, before.ByUser, after.ByUser)
	applyRuleEdits(live.ByApplication, before.ByApplication, after.ByApplication)
	live.MaxConnections, live.Certificate = after.MaxConnections, after.Certificate
}

func applyEdit[T comparable](live *T, before, after T) {
	if before != after {
		*live = after
	}
}

func applyRuleEdits(live, before, after map[string]time.Duration) {
	maps.DeleteFunc(live, func(name string, _ time.Duration) bool {
		_, was := before[name]
		_, is := after[name]
		return was && !is
	})
	for name, threshold := range after {
		if old, was := before[name]; !was || old != threshold {
			live[name] = threshold
		}
	}
}

// reloadUntilDone reloads on SIGHUP, and when the file has changed and then stayed the same for a moment,
// so that none is read half written. Polling also follows renames and swapped symbolic links.
func reloadUntilDone(ctx context.Context, api *admin.API, hangups <-chan os.Signal, path string, seen os.FileInfo) {
	var poll <-chan time.Time
	if path != "" {
		poll = time.Tick(250 * time.Millisecond)
	}
	for pending := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-hangups:
			_ = api.ReloadNow() // it logs the outcome
		case <-poll:
			if now := fileVersion(path); !sameVersion(seen, now) {
				seen, pending = now, true
			} else if pending {
				pending = false
				_ = api.ReloadNow()
			}
		}
	}
}

// fileVersion returns nil if there is no regular file.
func fileVersion(path string) os.FileInfo {
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
		return info
	}
	return nil
}

func sameVersion(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}
