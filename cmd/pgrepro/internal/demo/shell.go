package demo

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"
)

// shell runs pgrepro's commands in the demo's folder, and shows them as a user would type them.
type shell struct {
	program, dir string
	out          io.Writer
	// extra is added to each command's environment.
	extra []string
}

func (s shell) say(format string, args ...any) { _, _ = fmt.Fprintf(s.out, format+"\n", args...) }

func (s shell) show(args ...string) {
	words := []string{"$ pgrepro"}
	for _, arg := range args {
		if strings.ContainsAny(arg, " ?&") {
			arg = "'" + arg + "'"
		}
		words = append(words, arg)
	}
	s.say("%s", strings.Join(words, " "))
}

// process is a command whose log is kept, to be shown if it fails.
type process struct {
	*exec.Cmd
	log bytes.Buffer
}

func (s shell) command(ctx context.Context, stdout io.Writer, args ...string) *process {
	p := &process{Cmd: exec.CommandContext(ctx, s.program, args...)}
	// The user's own settings may name a real production server.
	p.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "PG") })
	p.Env = append(p.Env, s.extra...)
	p.Dir, p.Stdout, p.Stderr = s.dir, stdout, &p.log
	p.Cancel = func() error { return p.Process.Signal(syscall.SIGTERM) }
	p.WaitDelay = 20 * time.Second
	return p
}

func (p *process) explain(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("pgrepro %s: %w\n%s", p.Args[1], err, strings.TrimSpace(p.log.String()))
}

// run shows a command and runs it.
func (s shell) run(ctx context.Context, stdout io.Writer, args ...string) error {
	s.show(args...)
	p := s.command(ctx, stdout, args...)
	return p.explain(p.Run())
}

// read runs a command with --json, without showing it.
func (s shell) read(ctx context.Context, result any, args ...string) error {
	var stdout bytes.Buffer
	p := s.command(ctx, &stdout, append(args, "--json")...)
	if err := p.Run(); err != nil {
		return p.explain(err)
	}
	return json.Unmarshal(stdout.Bytes(), result)
}
