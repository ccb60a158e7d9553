//go:build !linux

package conninfo

import (
	"errors"
	"net"
)

// tune ignores tcp_user_timeout, as libpq does on such systems.
func tune(conn net.Conn, _ int, peer string) error {
	if _, local := conn.(*net.UnixConn); local && peer != "" {
		return errors.New("requirepeer works only on Linux")
	}
	return nil
}
