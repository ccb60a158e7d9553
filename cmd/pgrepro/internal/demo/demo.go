// Package demo tells the whole story on a small built-in application: a slow query is
// captured, reproduced and fixed on the copy, and the fix is confirmed in production.
//
// It runs the real commands, as child processes, against servers of its own.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/lab/advise"
	"github.com/pgrepro/pgrepro/internal/lab/report"
	"github.com/pgrepro/pgrepro/internal/lab/trial"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// Options says where the demo finds its programs.
type Options struct {
	// Program is the path of pgrepro.
	Program string
	// Bin is the folder of PostgreSQL's binaries, or empty to look for them.
	Bin string
	// HTML, if set, is the absolute path at which to keep verify's report.
	HTML string
}

// The names of what the commands make in the demo's folder.
const (
	captures = "captures"
	bundle   = "parcels.zip"
	copyDir  = "copy"
)

// Run plays the demo, and removes its servers and files.
func Run(ctx context.Context, out io.Writer, options Options) (err error) {
	binaries, err := localpg.Find(options.Bin, 0)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "pgrepro-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, removeCopy(dir), os.RemoveAll(dir)) }()
	// Root runs the copy's server as another user, who has to pass through.
	if err := os.Chmod(dir, 0o711); err != nil {
		return err
	}
	s := shell{program: options.Program, dir: dir, out: out, extra: []string{"PGREPRO_PG_BIN=" + binaries.Dir, "PGREPRO_ADMIN=off"}}

	s.say("1. Start \"production\": a parcel carrier's database on a throwaway PostgreSQL %d.", binaries.Major)
	production, err := startProduction(ctx, binaries.Dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, production.Remove()) }()

	s.say("\n2. Send the application's traffic through the proxy.")
	if err := s.capture(ctx, production.URL(database)); err != nil {
		return err
	}
	id, err := s.export(ctx)
	if err != nil {
		return err
	}

	s.say("\n3. Stop production. Build a copy of made-up rows from the bundle alone, and check it.")
	if err := production.Stop(ctx); err != nil {
		return err
	}
	if err := s.reproduce(ctx, options.HTML); err != nil {
		return err
	}

	s.say("\n4. Find the fix for the tracking page on the copy.")
	advice, err := s.advise(ctx, id)
	if err != nil {
		return err
	}

	s.say("\n5. Make the best fix in production.")
	if err := production.Start(ctx); err != nil {
		return err
	}
	return s.confirm(ctx, production.URL(database), advice)
}

func removeCopy(dir string) error {
	server, err := localpg.Open(filepath.Join(dir, copyDir), "")
	if errors.Is(err, localpg.ErrNoServer) {
		return nil
	} else if err != nil {
		return err
	}
	return server.Remove()
}

func (s shell) capture(ctx context.Context, upstream string) error {
	// Production asks for no password, so the proxy listens where only this user can reach it.
	sockets := filepath.Join(s.dir, "run")
	if err := os.Mkdir(sockets, 0o700); err != nil {
		return err
	}
	const listen = "run/.s.PGSQL.5432"
	s.show("proxy", "--upstream", "$PRODUCTION", "--listen", listen, "--store", captures, "--threshold", "10ms")
	proxy := s.command(ctx, nil, "proxy", "--upstream", upstream, "--listen", listen, "--store", captures, "--threshold", "10ms")
	if err := proxy.Start(); err != nil {
		return err
	}
	var exitErr error
	exited := make(chan struct{})
	go func() {
		exitErr = proxy.Wait()
		close(exited)
	}()

	var sent int
	err := awaitSocket(filepath.Join(s.dir, listen), exited)
	if err == nil {
		sent, err = sendTraffic(ctx, "postgres://"+localpg.Superuser+"@/"+database+"?port=5432&host="+url.QueryEscape(sockets))
	}
	// On SIGTERM the proxy finishes the captures under way.
	_ = proxy.Process.Signal(syscall.SIGTERM)
	<-exited
	if err := errors.Join(err, proxy.explain(exitErr)); err != nil {
		return err
	}
	s.say("The application sent %d statements.", sent)
	return nil
}

func awaitSocket(path string, exited <-chan struct{}) error {
	for deadline := time.After(time.Minute); ; {
		conn, err := net.Dial("unix", path)
		if err == nil {
			return conn.Close()
		}
		select {
		case <-exited:
			return errors.New("the proxy did not start")
		case <-deadline:
			return fmt.Errorf("waiting for the proxy: %w", err)
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// export writes the bundle, and returns the ID of the tracking page's query.
func (s shell) export(ctx context.Context) (string, error) {
	if err := s.run(ctx, s.out, "list", "--store", captures); err != nil {
		return "", err
	}
	var captured []workload.Query
	if err := s.read(ctx, &captured, "list", "--store", captures); err != nil {
		return "", err
	}
	found := slices.IndexFunc(captured, func(q workload.Query) bool { return q.SQL == tracking.sql })
	if found < 0 {
		return "", errors.New("the proxy did not capture the tracking page's query")
	}
	return captured[found].ID, s.run(ctx, nil, "export", "--store", captures, "-o", bundle)
}

func (s shell) reproduce(ctx context.Context, html string) error {
	// synth's output says how to connect to a server that the demo is about to remove.
	if err := s.run(ctx, nil, "synth", bundle, "--out", copyDir); err != nil {
		return err
	}
	verify := []string{"verify", bundle, "--out", copyDir, "--runs", "3"}
	if html != "" {
		verify = append(verify, "--html", html)
	}
	return s.run(ctx, s.out, verify...)
}

func (s shell) advise(ctx context.Context, id string) (*advise.Query, error) {
	args := []string{"advise", bundle, "--out", copyDir, "--query", id}
	s.show(args...)
	var result advise.Result
	if err := s.read(ctx, &result, args...); err != nil {
		return nil, err
	}
	if len(result.Queries[0].Fixes) == 0 {
		return nil, errors.New("advise found no fix")
	}
	return result.Queries[0], report.Advice(s.out, &result, false)
}

func (s shell) confirm(ctx context.Context, production string, advice *advise.Query) error {
	best := advice.Fixes[0]
	inProduction, err := applyFix(ctx, production, best.SQL)
	if err != nil {
		return err
	}
	onCopy := &trial.Query{Name: "the copy", Before: advice.Before, After: best.After, PlanChanged: !trial.SamePlan(advice.Before, best.After)}
	if err := report.Effects(s.out, "WHERE", []*trial.Query{onCopy, inProduction}); err != nil {
		return err
	}
	if !inProduction.PlanChanged || !trial.SamePlan(inProduction.After, onCopy.After) {
		return errors.New("the fix did not give production the plan that it gave the copy")
	}
	s.say("\nProduction got the plan that the copy predicted.")
	return nil
}
