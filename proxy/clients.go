package proxy

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/pgrepro/pgrepro/proxy/internal/track"
)

// Client describes an open connection. It holds no SQL.
type Client struct {
	Address, User, Database, Application string
	TLS                                  bool
	// ProcessID is the server process's, or what a pooler gives in its place.
	ProcessID int32
	Opened    time.Time
	// State is "logging in", "active", "idle", "idle in transaction" or "untracked".
	State   string
	InState time.Duration
	// overdue is set while its statement has run past the threshold.
	overdue bool
}

// Clients lists the open connections, the oldest first.
func (s *Server) Clients() []Client {
	sessions := s.liveSessions()
	clients := make([]Client, len(sessions))
	for i, session := range sessions {
		clients[i] = session.describe()
	}
	slices.SortFunc(clients, func(a, b Client) int { return a.Opened.Compare(b.Opened) })
	return clients
}

// Overdue returns the server processes whose statements have run past their threshold.
func (s *Server) Overdue() (processIDs []int32) {
	for _, session := range s.liveSessions() {
		if client := session.describe(); client.overdue {
			processIDs = append(processIDs, client.ProcessID)
		}
	}
	return processIDs
}

func (s *session) describe() Client {
	s.mu.Lock()
	defer s.unlock()
	of := s.tracker.Session()
	c := Client{Address: s.peer, User: of.User, Database: of.Database, Application: of.Application, TLS: s.secureClient, ProcessID: s.processID(), Opened: s.opened}
	c.State, c.InState = s.tracker.State(s.server.now())
	c.InState = min(c.InState, time.Since(s.opened))
	c.overdue = c.State == track.Active && c.InState >= s.Threshold(of) && s.Threshold(of) != Never
	return c
}

func (s *session) processID() int32 {
	if len(s.cancelKey) < 4 {
		return 0
	}
	return int32(binary.BigEndian.Uint32(s.cancelKey))
}
