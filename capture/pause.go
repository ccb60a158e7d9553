package capture

import (
	"context"
	"errors"
	"time"
)

// interruptWait bounds the wait for a server that does not answer a request to cancel.
const interruptWait = 5 * time.Second

var errPaused = errors.New("capture is paused")

// SetPaused stops or resumes all of capture's work on the server. Once a pause
// returns, the capture that was under way is cancelled, and no other starts.
// Both it and those that waited are taken up again after the pause.
func (c *Capturer) SetPaused(paused bool) {
	c.mu.Lock()
	c.paused = paused
	interrupt := c.interrupt
	c.mu.Unlock()
	if paused && interrupt != nil {
		select {
		case <-interrupt():
		case <-time.After(interruptWait):
		}
	}
}

// interruptible returns a context that a pause cancels. Both it and end are called with c.mu held.
func (c *Capturer) interruptible(parent context.Context) (ctx context.Context, end func()) {
	ctx, cancel := context.WithCancelCause(parent)
	ended := make(chan struct{})
	c.interrupt = func() <-chan struct{} {
		cancel(errPaused)
		return ended
	}
	return ctx, func() {
		c.interrupt = nil
		cancel(nil)
		close(ended)
	}
}
