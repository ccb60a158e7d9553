package localpg

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

// serverAccount returns the account that runs the server when the caller is root,
// which PostgreSQL refuses to run as. For anyone else it returns nil.
func serverAccount() (*syscall.Credential, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	for _, name := range []string{"postgres", "nobody"} {
		account, err := user.Lookup(name)
		if err != nil {
			continue
		}
		uid, uidErr := strconv.ParseUint(account.Uid, 10, 32)
		gid, gidErr := strconv.ParseUint(account.Gid, 10, 32)
		if uidErr == nil && gidErr == nil {
			return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, nil
		}
	}
	return nil, errors.New("PostgreSQL does not run as root, and there is no user postgres or nobody to run it as")
}

// Give hands an open file to the account that runs the server.
func (s *Server) Give(file *os.File) error {
	if s.account == nil {
		return nil
	}
	return file.Chown(int(s.account.Uid), int(s.account.Gid))
}

func (s *Server) givePath(path string) error {
	if s.account == nil {
		return nil
	}
	return os.Lchown(path, int(s.account.Uid), int(s.account.Gid))
}

func (s *Server) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, filepath.Join(s.Binaries.Dir, program), args...)
	cmd.Dir = "/"
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: s.account, Setsid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	// The caller's PG* variables and secrets are none of the server's business.
	cmd.Env = []string{"LC_ALL=C"}
	for _, name := range []string{"PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH", "LOCPATH"} {
		if value, ok := os.LookupEnv(name); ok {
			cmd.Env = append(cmd.Env, name+"="+value)
		}
	}
	return cmd
}

// run runs initdb or pg_ctl on the data folder, as the server's account.
func (s *Server) run(ctx context.Context, program string, args func(data string) []string) error {
	data, err := s.visibleDataDir(ctx)
	if err != nil {
		return err
	}
	cmd := s.command(ctx, program, append([]string{"-D", data}, args(data)...)...)
	if data == inheritedFolder {
		folder, err := os.Open(s.DataDir())
		if err != nil {
			return err
		}
		defer func() { _ = folder.Close() }()
		cmd.ExtraFiles = []*os.File{folder}
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		return fmt.Errorf("%s: %w: %s", program, err, strings.TrimSpace(string(out)))
	}
	return nil
}

// inheritedFolder names the first extra descriptor of a child process.
const inheritedFolder = "/proc/self/fd/3"

// visibleDataDir returns a path by which the server reaches its data folder. Where
// the account may not enter a folder above it, such as /root, the server inherits
// an open descriptor instead, so that no permission has to be widened. The same
// serves for a path that the shell inside initdb and pg_ctl would interpret.
func (s *Server) visibleDataDir(ctx context.Context) (string, error) {
	enters := func(dir string) bool {
		probe := s.command(ctx, "pg_ctl", "--version")
		probe.Dir = dir
		return probe.Run() == nil
	}
	if !strings.ContainsAny(s.DataDir(), "\"'$`\\\n") && (s.account == nil || enters(s.DataDir())) {
		return s.DataDir(), nil
	}
	if err := ctx.Err(); err != nil {
		return "", err
	}
	if !enters("/") {
		return "", fmt.Errorf("the server's account may not run the programs in %s: move them to a folder that it can enter", s.Binaries.Dir)
	}
	if _, err := os.Stat(filepath.Dir(inheritedFolder)); err != nil {
		return "", fmt.Errorf("the server cannot use %s: choose a folder that its account can enter, with no quotes or $ in its name", s.Dir)
	}
	return inheritedFolder, nil
}
