package relay

import (
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

// pair relays with one goroutine for each direction.
type pair struct {
	client, server net.Conn
	filter         Filter
}

func (p *pair) run() {
	var requests sync.WaitGroup
	requests.Go(p.copyRequests)
	p.copyReplies()
	_ = bare(p.server).Close()
	_ = p.client.Close()
	requests.Wait()
	p.filter.Closed()
}

func (p *pair) copyRequests() {
	readErr := readAll(p.client, func(chunk []byte) bool { return write(p.server, p.filter.FromClient(chunk)) })
	if readErr == nil {
		return // the server is gone, but its last words may still be on their way
	}
	p.filter.ClientEnded()
	if closer, ok := p.server.(interface{ CloseWrite() error }); ok && errors.Is(readErr, io.EOF) {
		_ = closer.CloseWrite()
	} else {
		p.Abort()
	}
}

func (p *pair) copyReplies() {
	readErr := readAll(p.server, func(chunk []byte) bool {
		chunk = p.filter.FromServer(chunk)
		p.filter.Stalled(true)
		defer p.filter.Stalled(false)
		return write(p.client, chunk)
	})
	if readErr != nil && !errors.Is(readErr, net.ErrClosed) { // closed by Abort
		write(p.client, p.filter.ServerEnded())
	}
}

func write(conn net.Conn, p []byte) bool {
	if len(p) == 0 {
		return true
	}
	_, err := conn.Write(p)
	return err == nil
}

// A connection waits with a small buffer, and borrows a large one while data streams.
const smallBuffer, largeBuffer = 2 << 10, 64 << 10

var largeBuffers = sync.Pool{New: func() any { return new([largeBuffer]byte) }}

// readAll feeds consume until it returns false, or until a read fails with the error returned.
func readAll(conn net.Conn, consume func([]byte) bool) error {
	small := make([]byte, smallBuffer)
	var large *[largeBuffer]byte
	for buffer := small; ; {
		n, err := conn.Read(buffer)
		if n > 0 && !consume(buffer[:n]) {
			return nil
		}
		switch {
		case err != nil:
			return err
		case large == nil && n == smallBuffer:
			large = largeBuffers.Get().(*[largeBuffer]byte)
			buffer = large[:]
		case large != nil && n < 2*smallBuffer:
			largeBuffers.Put(large)
			buffer, large = small, nil
		}
	}
}

func (p *pair) Inject(message []byte) { go write(p.server, message) }

func (p *pair) DropServer() { _ = p.server.SetDeadline(time.Unix(1, 0)) }

func (p *pair) Abort() {
	_ = bare(p.client).Close()
	_ = bare(p.server).Close()
}
