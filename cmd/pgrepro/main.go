// Command pgrepro records PostgreSQL's slow queries, and builds a database of
// made-up rows on which they get the same plans and row counts.
//
// Each command has a file of its name. This package holds flags, wiring and printing only.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

// The exit codes, which docs/commands.md lists.
const (
	exitOK          = 0
	exitFailure     = 1
	exitUsage       = 2 // a bad flag, argument or config file
	exitCheckFailed = 3 // the command ran, and what it checked is not in order
	exitInterrupted = 130
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks for a clean stop. A second one gets the default action.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

// run executes one command line and returns its exit code.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := newRootCommand(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitOK
	}
	code := exitFailure
	var coded exitError
	switch {
	case errors.As(err, &coded):
		code = coded.code
	case ctx.Err() != nil:
		code = exitInterrupted
		if errors.Is(err, context.Canceled) {
			err = errors.New("interrupted")
		}
	case !started(cmd):
		code = exitUsage
	}
	message := "pgrepro: " + safetext.Block(safetext.MaskPasswords(err.Error())) + "\n"
	if code == exitUsage {
		message += fmt.Sprintf("Run '%s --help' for usage.\n", cmd.CommandPath())
	}
	_, _ = io.WriteString(stderr, message)
	return code
}

// exitError is an error with an exit code other than exitFailure.
type exitError struct {
	error
	code int
}

func (e exitError) Unwrap() error { return e.error }

func usageErrorf(format string, args ...any) error {
	return exitError{fmt.Errorf(format, args...), exitUsage}
}
