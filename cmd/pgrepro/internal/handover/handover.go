// Package handover gives a proxy its listening sockets: from the proxy before it, or from systemd.
// The sockets never close, so a client that connects meanwhile only waits.
//
// A proxy offers its sockets on a Unix socket in its store's folder. The successor takes them,
// starts, and says so with one byte. Until then the predecessor serves as if nothing had happened.
package handover

import (
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/activation"
)

const (
	patience   = time.Minute
	maxSockets = 64
)

// Sockets is what a proxy listens on, and what its successor must know. Admin may be nil.
type Sockets struct {
	Clients []net.Listener
	Admin   net.Listener
	Paused  bool
}

type manifest struct {
	HasAdmin bool `json:"has_admin"`
	Paused   bool `json:"paused"`
}

// FromSystemd returns the sockets of socket activation, if any. The one named admin is the API's.
func FromSystemd() (sockets Sockets, err error) {
	for _, file := range activation.Files(true) {
		listener, err := net.FileListener(file)
		if _ = file.Close(); err != nil {
			return sockets, fmt.Errorf("systemd's socket %s: %w", file.Name(), err)
		} else if file.Name() == "admin" {
			sockets.Admin = listener
		} else {
			sockets.Clients = append(sockets.Clients, listener)
		}
	}
	return sockets, nil
}

// Place is where the proxies of one store and one list of addresses meet.
type Place struct {
	Store  string
	Listen []string
}

// use calls work with the socket's path, in a form that is short enough for any folder.
func (p Place) use(work func(path string) error) error {
	const maxSocketPath = 103
	name := fmt.Sprintf("proxy-%08x", crc32.ChecksumIEEE([]byte(strings.Join(p.Listen, ","))))
	if path := filepath.Join(p.Store, name); len(path) <= maxSocketPath {
		return work(path)
	}
	folder, err := os.Open(p.Store)
	if err != nil {
		return err
	}
	defer func() { _ = folder.Close() }()
	return work(fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), name))
}

func (p Place) dial() (conn *net.UnixConn, err error) {
	err = p.use(func(path string) (err error) {
		conn, err = net.DialUnix("unix", nil, &net.UnixAddr{Name: path})
		return err
	})
	return conn, err
}

// Take returns the running proxy's sockets, or none if there is no such proxy. Calling started makes that one retire.
func (p Place) Take() (sockets Sockets, started func(), err error) {
	conn, err := p.dial()
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) {
		return sockets, func() {}, nil
	} else if err == nil {
		_ = conn.SetDeadline(time.Now().Add(patience))
		sockets, err = receive(conn)
	}
	if err != nil {
		return sockets, nil, fmt.Errorf("taking over from the running proxy: %w", err)
	}
	return sockets, func() {
		_, _ = conn.Write([]byte{1}) // if it has gone, so much the better
		_, _ = io.Copy(io.Discard, conn)
		_ = conn.Close()
	}, nil
}

func receive(conn *net.UnixConn) (sockets Sockets, err error) {
	text, control := make([]byte, 1024), make([]byte, syscall.CmsgSpace(4*maxSockets))
	n, controlLength, _, _, err := conn.ReadMsgUnix(text, control)
	if err != nil {
		return sockets, err
	}
	var m manifest
	messages, err := syscall.ParseSocketControlMessage(control[:controlLength])
	if err != nil || len(messages) != 1 || json.Unmarshal(text[:n], &m) != nil {
		return sockets, errors.New("it sent no sockets")
	}
	descriptors, err := syscall.ParseUnixRights(&messages[0])
	for i, descriptor := range descriptors {
		file := os.NewFile(uintptr(descriptor), "listener")
		listener, err := net.FileListener(file)
		if _ = file.Close(); err != nil {
			return sockets, err
		} else if i == 0 && m.HasAdmin {
			sockets.Admin = listener
		} else {
			sockets.Clients = append(sockets.Clients, listener)
		}
	}
	sockets.Paused = m.Paused
	return sockets, err
}

// Offer gives the sockets to whoever asks, and calls taken once a successor has started. stop withdraws the offer.
func (p Place) Offer(current func() Sockets, taken func()) (stop func(), err error) {
	var listener *net.UnixListener
	if err := p.use(func(path string) (err error) {
		_ = os.Remove(path) // a proxy that was killed leaves it behind
		if listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path}); err != nil {
			return err
		}
		listener.SetUnlinkOnClose(false)
		return os.Chmod(path, 0o600)
	}); err != nil {
		return nil, err
	}
	withdraw := sync.OnceFunc(func() {
		_ = listener.Close()
		_ = p.use(os.Remove)
	})
	go func() {
		for {
			conn, err := listener.AcceptUnix()
			if err != nil {
				return
			}
			if give(conn, current()) == nil {
				withdraw() // before the successor makes its own offer
				taken()
			}
			_ = conn.Close()
		}
	}()
	return withdraw, nil
}

// give returns nil once the successor has started.
func give(conn *net.UnixConn, sockets Sockets) error {
	listeners := sockets.Clients
	if sockets.Admin != nil {
		listeners = append([]net.Listener{sockets.Admin}, listeners...)
	}
	var descriptors []int
	for _, listener := range listeners {
		raw, err := listener.(syscall.Conn).SyscallConn()
		if err == nil { // they stay open until the successor answers
			err = raw.Control(func(descriptor uintptr) { descriptors = append(descriptors, int(descriptor)) })
		}
		if err != nil {
			return err
		}
	}
	text, err := json.Marshal(manifest{sockets.Admin != nil, sockets.Paused})
	if _ = conn.SetDeadline(time.Now().Add(patience)); err == nil {
		_, _, err = conn.WriteMsgUnix(text, syscall.UnixRights(descriptors...), nil)
	}
	if err == nil {
		_, err = io.ReadFull(conn, make([]byte, 1))
	}
	return err
}
