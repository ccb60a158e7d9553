package proxy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"
)

// maxHandshakes bounds a listener's connections that have not yet got as far as the relay.
const maxHandshakes = 4096

func listenAll(addresses []string) ([]net.Listener, error) {
	if len(addresses) == 0 {
		return nil, errors.New("no address to listen on")
	}
	var listeners []net.Listener
	for _, address := range addresses {
		listener, err := listen(address)
		if err != nil {
			closeAll(listeners)
			return nil, err
		}
		listeners = append(listeners, listener)
	}
	return listeners, nil
}

func listen(address string) (net.Listener, error) {
	if strings.Contains(address, "://") || !strings.ContainsAny(address, ":/") {
		return nil, fmt.Errorf("cannot listen on %q: give host:port, or the path of a socket", address)
	}
	if !strings.Contains(address, "/") {
		return net.Listen("tcp", address)
	}
	if info, err := os.Stat(address); err == nil && info.IsDir() {
		return nil, fmt.Errorf("cannot listen on the folder %s: name the socket in it as clients will, such as .s.PGSQL.5432", address)
	} else if err == nil && info.Mode().Type() == fs.ModeSocket {
		// A proxy that was killed leaves its socket behind.
		if conn, err := net.Dial("unix", address); err == nil {
			_ = conn.Close()
		} else if errors.Is(err, syscall.ECONNREFUSED) {
			_ = os.Remove(address)
		}
	}
	listener, err := net.Listen("unix", address)
	if err != nil {
		return nil, err
	}
	// As with PostgreSQL's own socket, the folder's permissions decide who may connect.
	if err := os.Chmod(address, 0o777); err != nil {
		_ = listener.Close()
		return nil, err
	}
	return listener, nil
}

func closeAll(listeners []net.Listener) {
	for _, listener := range listeners {
		_ = listener.Close()
	}
}

func (s *Server) accept(listener net.Listener) {
	handshakes := make(chan struct{}, maxHandshakes)
	for {
		handshakes <- struct{}{}
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			<-handshakes
			s.log.warn("cannot accept a connection", "error", err)
			time.Sleep(50 * time.Millisecond) // descriptors or memory may be free by then
			continue
		}
		s.arriving.Go(func() {
			defer func() { <-handshakes }()
			s.handshake(conn)
		})
	}
}

// isLocal reports whether an address is on this machine's loopback or a Unix socket.
func isLocal(addr net.Addr) bool {
	tcp, ok := addr.(*net.TCPAddr)
	return !ok || tcp.IP.IsLoopback()
}

// Listeners returns the sockets on which clients connect, so that another process can be given them.
func (s *Server) Listeners() []net.Listener { return slices.Clone(s.listeners) }

// Retire leaves new clients to whoever else holds the listeners. It serves the others as before,
// and returns when they have left or ctx ends. Shutdown must follow.
func (s *Server) Retire(ctx context.Context) {
	for _, listener := range s.listeners {
		if socket, ok := listener.(*net.UnixListener); ok {
			socket.SetUnlinkOnClose(false)
		}
	}
	closeAll(s.listeners)
	arrived := make(chan struct{})
	go func() {
		s.arriving.Wait()
		close(arrived)
	}()
	select {
	case <-arrived:
	case <-ctx.Done():
	}
	for s.connections() > 0 && ctx.Err() == nil {
		time.Sleep(20 * time.Millisecond)
	}
}
