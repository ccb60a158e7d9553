package keeper

import (
	"encoding/gob"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"
)

const closeTimeout = 15 * time.Second

// server answers requests one at a time. Its working directory is the store's folder.
type server struct {
	dir string // as the user named it, for messages

	mu       sync.Mutex
	db       *database // nil until a request opens it, and after a failed write
	limits   Limits
	listener net.Listener
	clients  int
	done     chan struct{}
}

// serve returns when the last client has left.
func serve(dir string, first net.Conn) {
	s := &server{dir: dir, clients: 1, done: make(chan struct{})}
	go s.converse(first)
	for ticks := time.Tick(time.Minute); ; {
		select {
		case <-s.done:
			return
		case <-ticks:
			s.answer(Request{Operation: Hello, Format: Format}) // applies the limit on age
			s.settle()
		}
	}
}

func (s *server) settle() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.db != nil {
		defer watch(callTimeout)()
		s.db.settle()
	}
}

// listen opens the socket if it is missing. Without it the first client is still served.
func (s *server) listen() {
	if _, err := os.Lstat(socketName); err == nil && s.listener != nil {
		return
	}
	if s.listener != nil {
		_ = s.listener.Close()
	}
	if info, err := os.Lstat(socketName); err == nil && info.Mode()&os.ModeSocket != 0 {
		_ = os.Remove(socketName)
	}
	if s.listener, _ = net.Listen("unix", socketName); s.listener != nil {
		go s.accept(s.listener)
	}
}

func (s *server) accept(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(100 * time.Millisecond)
			continue
		}
		s.mu.Lock()
		if s.clients > 0 {
			s.clients++
			go s.converse(conn)
		} else {
			_ = conn.Close()
		}
		s.mu.Unlock()
	}
}

func (s *server) converse(conn net.Conn) {
	in, out := gob.NewDecoder(conn), gob.NewEncoder(conn)
	for {
		var request Request
		if in.Decode(&request) != nil || request.Operation == leave || out.Encode(s.answer(request)) != nil {
			break
		}
	}
	last := s.leave()
	_ = conn.Close() // which is the answer to leave
	if last {
		close(s.done)
	}
}

func (s *server) leave() (last bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.clients--; s.clients > 0 {
		return false
	}
	if s.listener != nil {
		_ = s.listener.Close()
	}
	defer watch(closeTimeout)()
	s.closeDatabase()
	return true
}

// watch ends the process unless it is stopped in time. Badger retries a failed flush for ever, which would keep the folder locked.
func watch(limit time.Duration) (stop func() bool) {
	return time.AfterFunc(limit, func() { giveUp("the database stopped answering") }).Stop
}

// giveUp exits without closing the database, whose log holds every write that was answered.
func giveUp(why string) {
	fmt.Fprintln(os.Stderr, why)
	os.Exit(1)
}

func (s *server) closeDatabase() {
	if s.db != nil {
		s.db.close()
		s.db = nil
	}
}

func (s *server) answer(request Request) Response {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.clients == 0 {
		return Response{}
	}
	if s.db != nil && !exists(dataName) {
		giveUp("its files were removed")
	}
	if request.Operation == ping {
		return Response{}
	}
	defer watch(callTimeout)()
	s.listen()
	response, err := s.handle(request)
	if err != nil {
		return Response{Error: err.Error()}
	}
	return response
}

func (s *server) handle(request Request) (response Response, err error) {
	if request.Format != Format {
		return response, fmt.Errorf("the store in %s is held by a pgrepro that speaks format %d, not %d",
			s.dir, Format, request.Format)
	}
	if request.Limits != nil {
		s.limits = *request.Limits
	}
	if s.db != nil && s.db.needsReopening() {
		s.closeDatabase()
	}
	if s.db == nil {
		if s.db, err = openDatabase(s.dir); err != nil {
			return response, err
		}
	}
	switch request.Operation {
	case Hello:
		_ = s.db.trim(s.limits, "") // a failure must not keep the client from reading
		return response, nil
	case Put:
		return s.db.put(request.Record, request.Snapshot, s.limits)
	case Count:
		return s.db.count(request.Record.Entry)
	case List, Load:
		return s.db.read(request)
	case Remove:
		return s.db.remove(request)
	}
	return response, fmt.Errorf("the store does not know the request %q", request.Operation)
}
