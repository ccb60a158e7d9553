package conninfo

import (
	"errors"
	"fmt"
	"net"
	"os/user"
	"syscall"

	"golang.org/x/sys/unix"
)

// tune applies tcp_user_timeout to a TCP connection, and requirepeer to a Unix socket.
func tune(conn net.Conn, userTimeout int, peer string) error {
	_, local := conn.(*net.UnixConn)
	if local && peer == "" || !local && userTimeout <= 0 {
		return nil
	}
	raw, err := conn.(syscall.Conn).SyscallConn()
	if err != nil {
		return err
	}
	controlErr := raw.Control(func(fd uintptr) {
		if local {
			err = checkPeer(int(fd), peer)
		} else {
			err = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, userTimeout)
		}
	})
	return errors.Join(controlErr, err)
}

func checkPeer(fd int, name string) error {
	credentials, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return err
	}
	account, err := user.LookupId(fmt.Sprint(credentials.Uid))
	if err == nil && account.Username != name {
		err = fmt.Errorf("requirepeer names %q, and the server runs as %q", name, account.Username)
	}
	return err
}
