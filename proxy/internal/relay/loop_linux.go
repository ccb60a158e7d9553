package relay

import (
	"fmt"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	loopBuffer = 128 << 10
	// recordRoom lets crypto/tls make room for the rest of a record without allocating.
	recordRoom = 20 << 10
	maxLoops   = 8
	// heldWait bounds, in milliseconds, a wait that keeps its processor. The runtime's preemption signal ends
	// it far sooner. A timer as near as that would have to be set in hardware for many a message.
	heldWait = 200
)

// loops shares links out among event loops, one for every two processors.
type loops struct {
	all     []*loop
	next    atomic.Uint32
	running sync.WaitGroup
}

func startLoops() (*loops, error) {
	processors := runtime.GOMAXPROCS(0)
	ls := &loops{}
	for range min(max(processors/2, 1), maxLoops) {
		l, err := newLoop(processors > 1)
		if err != nil {
			ls.stop()
			return nil, fmt.Errorf("start an event loop: %w", err)
		}
		ls.all = append(ls.all, l)
		ls.running.Go(l.run)
	}
	return ls, nil
}

func (ls *loops) join(client, server net.Conn, filter Filter) (Link, func(), bool) {
	client, clientTLS := unwrap(client)
	server, serverTLS := unwrap(server)
	clientFD, ok := duplicate(client)
	if !ok {
		return nil, nil, false
	}
	serverFD, ok := duplicate(server)
	if !ok {
		_ = unix.Close(clientFD)
		return nil, nil, false
	}
	// Closing the originals takes the sockets out of the runtime's own poller.
	_ = client.Close()
	_ = server.Close()
	l := ls.all[ls.next.Add(1)%uint32(len(ls.all))]
	link := newSocketLink(l, socket{fd: clientFD, tls: clientTLS}, socket{fd: serverFD, tls: serverTLS}, filter)
	return link, func() { link.onLoop(link.start) }, true
}

func (ls *loops) stop() {
	for _, l := range ls.all {
		l.post(func() { l.stopped = true })
	}
	ls.running.Wait()
}

// duplicate returns a descriptor for a plain socket. Like the original, it does not block.
func duplicate(conn net.Conn) (fd int, ok bool) {
	var raw interface{ Control(func(uintptr)) error }
	var err error
	switch conn := conn.(type) {
	case *net.TCPConn:
		raw, err = conn.SyscallConn()
	case *net.UnixConn:
		raw, err = conn.SyscallConn()
	default:
		return 0, false
	}
	if err != nil {
		return 0, false
	}
	controlErr := raw.Control(func(original uintptr) { fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	return fd, controlErr == nil && err == nil
}

// loop serves sockets on one goroutine. Other goroutines reach it through post alone.
type loop struct {
	epoll, wake int
	sockets     []*socket // by descriptor
	buffer      []byte    // what a socket gave
	plain       []byte    // the same, decrypted
	sealed      []byte    // what crypto/tls has just written
	mayHold     bool      // there is another processor for the rest of the program
	empties     int       // waits in a row that brought no event; after two, traffic has stopped
	stopped     bool

	mu     sync.Mutex
	posted []func()
	closed bool
}

func newLoop(mayHold bool) (*loop, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	wake, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err == nil {
		if err = unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, wake, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(wake)}); err != nil {
			_ = unix.Close(wake)
		}
	}
	if err != nil {
		_ = unix.Close(epoll)
		return nil, err
	}
	return &loop{epoll: epoll, wake: wake, buffer: make([]byte, loopBuffer, loopBuffer+recordRoom), plain: make([]byte, loopBuffer), mayHold: mayHold}, nil
}

// post has the loop call f soon.
func (l *loop) post(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed {
		l.posted = append(l.posted, f)
		_, _ = unix.Write(l.wake, []byte{1, 0, 0, 0, 0, 0, 0, 0})
	}
}

func (l *loop) run() {
	// Else each preemption moves the loop to another thread, which the kernel may wake on a busy core.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	events := make([]unix.EpollEvent, 256)
	for !l.stopped {
		woken := false
		for _, event := range events[:l.wait(events)] {
			if int(event.Fd) == l.wake {
				woken = true
			} else if s := l.sockets[event.Fd]; s != nil {
				s.link.serve(s, event.Events)
			}
		}
		// New links start only now, so that none gets an event meant for its descriptor's last owner.
		if woken {
			l.runPosted()
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	_ = unix.Close(l.wake)
	_ = unix.Close(l.epoll)
}

func (l *loop) runPosted() {
	_, _ = unix.Read(l.wake, l.buffer[:8])
	l.mu.Lock()
	posted := l.posted
	l.posted = nil
	l.mu.Unlock()
	for _, f := range posted {
		f()
	}
}

// wait returns the number of events. While traffic flows it waits without telling the
// scheduler, which would otherwise hand the processor to another thread and back
// for many a message. The runtime can still preempt it: its signal ends the wait.
func (l *loop) wait(events []unix.EpollEvent) int {
	if l.mayHold && l.empties < 2 {
		n, _, errno := syscall.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(l.epoll),
			uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), heldWait, 0, 0)
		if errno != 0 || n == 0 { // it can only be interrupted
			l.empties++
			return 0
		}
		l.empties = 0
		return int(n)
	}
	n, _ := unix.EpollWait(l.epoll, events, -1)
	l.empties = 0
	return max(n, 0)
}

// transfer receives into p or sends it. The socket does not block, so the scheduler need not know.
func transfer(call uintptr, fd int, p []byte) (int, unix.Errno) {
	n, _, errno := syscall.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), unix.MSG_NOSIGNAL, 0, 0)
	if errno == unix.EINTR {
		errno = unix.EAGAIN
	}
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}
