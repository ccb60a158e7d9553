package keeper

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/pgrepro/pgrepro/internal/selfexec"
)

// processName is the keeper's argv[0]. It inherits the locked folder as
// descriptor 3, and its first client's connection as descriptor 4.
const processName = "pgrepro-store"

func init() {
	if len(os.Args) != 2 || !selfexec.Is(processName) {
		return
	}
	if err := runKeeper(os.Args[1], os.NewFile(3, "folder"), os.NewFile(4, "client")); err != nil {
		giveUp(err.Error())
	}
	os.Exit(0)
}

func runKeeper(dir string, folder, first *os.File) error {
	syscall.Umask(0o077)
	if err := folder.Chdir(); err != nil {
		return err
	}
	conn, err := net.FileConn(first)
	if err != nil {
		return err
	}
	_ = first.Close()
	serve(dir, conn)
	return folder.Close()
}

// process is a keeper that this program started.
type process struct{ firstLine chan string }

// start hands a locked folder to a new keeper.
func start(folder *os.File) (net.Conn, *process, error) {
	conn, theirs, err := socketPair()
	if err != nil {
		return nil, nil, err
	}
	defer func() { _ = theirs.Close() }()
	cmd := selfexec.Command(processName, folder.Name())
	cmd.ExtraFiles, cmd.SysProcAttr.Credential = []*os.File{folder, theirs}, ownersCredential(folder.Name())
	stderr, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		_ = conn.Close()
		return nil, nil, fmt.Errorf("starting its process: %w", err)
	}
	started := &process{firstLine: make(chan string, 1)}
	go func() {
		lines := bufio.NewScanner(stderr)
		lines.Scan()
		started.firstLine <- lines.Text()
		_, _ = io.Copy(io.Discard, stderr)
		_ = cmd.Wait()
	}()
	return conn, started, nil
}

// lastWords returns the first line of a crash report, if there is one.
func (p *process) lastWords() string {
	select {
	case line := <-p.firstLine:
		return line
	case <-time.After(time.Second):
		return ""
	}
}

// ownersCredential keeps root from leaving files that the store's owner cannot open.
func ownersCredential(dir string) *syscall.Credential {
	uid, gid, ok := owner(filepath.Join(dir, formatName))
	if !ok {
		uid, gid, ok = owner(dir)
	}
	if !ok || os.Geteuid() != 0 || uid == 0 {
		return nil
	}
	return &syscall.Credential{Uid: uid, Gid: gid}
}

func socketPair() (ours net.Conn, theirs *os.File, err error) {
	syscall.ForkLock.RLock()
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err == nil {
		syscall.CloseOnExec(pair[0])
		syscall.CloseOnExec(pair[1])
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, nil, err
	}
	file, theirs := os.NewFile(uintptr(pair[0]), "keeper"), os.NewFile(uintptr(pair[1]), "client")
	defer func() { _ = file.Close() }()
	if ours, err = net.FileConn(file); err != nil {
		_ = theirs.Close()
		return nil, nil, err
	}
	return ours, theirs, nil
}
