package localpg

import (
	"context"
	"errors"
	"maps"
	"os"
	"os/exec"
	"sync"
	"syscall"
)

// Temporary creates and starts a server in a new temporary folder, with no care for
// durability. The caller ends it with Remove. If the process dies first, a watchdog does.
func Temporary(ctx context.Context, options Options) (*Server, error) {
	dir, err := os.MkdirTemp("", "pgrepro-")
	if err != nil {
		return nil, err
	}
	settings := map[string]string{"fsync": "off", "synchronous_commit": "off", "full_page_writes": "off"}
	maps.Copy(settings, options.Settings)
	options.Settings = settings
	release, err := watch(dir)
	if err != nil {
		return nil, errors.Join(err, os.Remove(dir))
	}
	s, err := Create(ctx, dir, options)
	if err == nil {
		s.release = release
		err = s.Start(ctx)
	}
	if err != nil {
		release()
		return nil, err
	}
	return s, nil
}

// watchdog waits for the end of its input, which comes when its parent closes the pipe or dies.
const watchdog = `read _
pid=$(head -n 1 "$1/data/postmaster.pid") && kill -QUIT "$pid" &&
	for _ in 1 2 3 4 5 6 7 8 9 10; do [ -e "$1/data/postmaster.pid" ] && sleep 1; done
rm -rf "$1"`

func watch(dir string) (release func(), err error) {
	cmd := exec.Command("/bin/sh", "-c", watchdog, "sh", dir)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // Ctrl-C must not reach it
	pipe, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	return sync.OnceFunc(func() {
		_ = pipe.Close()
		_ = cmd.Wait()
	}), nil
}
