// Package selfexec runs the present executable again under another name. Work that
// can crash a process, in C or through a memory map, is done in such a child.
package selfexec

import (
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"
)

// Command returns a child that gets no environment, and so no password.
func Command(name string, args ...string) *exec.Cmd {
	path := "/proc/self/exe" // still this version after an upgrade
	if runtime.GOOS != "linux" {
		path, _ = os.Executable() // Start reports an empty path
	}
	return &exec.Cmd{
		Path: path, Args: append([]string{name}, args...),
		Env:         []string{"GOMAXPROCS=2", "GOGC=50", "GOCOVERDIR=" + os.Getenv("GOCOVERDIR")},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
}

// Is reports whether this process is the child of that name. Asking in an init function lets
// any program be its own child, tests included. The child ignores the signals that a service
// manager sends to every process at once, since its parent still has work for it.
func Is(name string) bool {
	if len(os.Args) == 0 || os.Args[0] != name {
		return false
	}
	signal.Ignore(os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE, syscall.SIGXFSZ)
	return true
}
