package proxy

import (
	"crypto/tls"
	"fmt"
	"maps"
	"math"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/traffic"
)

// Never is the threshold that no statement reaches.
const Never time.Duration = math.MaxInt64

// Policy is what can change while a Server runs.
type Policy struct {
	// Threshold is the latency from which a statement is slow.
	Threshold time.Duration
	// These replace Threshold by exact name. An application's comes first, then a user's, then a database's.
	ByApplication, ByUser, ByDatabase map[string]time.Duration
	// Sample is the share of slow statements that is handed over, from 0 to 1.
	Sample float64
	// Paused stops the handing over. Relaying and timing go on.
	Paused bool
	// MaxConnections is the number of clients beyond which logins are refused; 0 for no limit.
	MaxConnections int
	// Certificate turns on TLS for clients.
	Certificate *tls.Certificate
}

// Policy returns a copy of the policy in force.
func (s *Server) Policy() Policy { return s.policy.Load().clone() }

// SetPolicy replaces the policy, for open connections too, unless the new one is invalid.
func (s *Server) SetPolicy(policy Policy) error {
	if err := policy.Validate(); err != nil {
		return err
	}
	policy = policy.clone()
	s.policy.Store(&policy)
	return nil
}

func (p Policy) clone() Policy {
	for _, rules := range []*map[string]time.Duration{&p.ByApplication, &p.ByUser, &p.ByDatabase} {
		copied := make(map[string]time.Duration, len(*rules))
		maps.Copy(copied, *rules)
		*rules = copied
	}
	return p
}

// Validate names the first value that is out of range.
func (p Policy) Validate() error {
	switch {
	case p.Threshold < 0:
		return fmt.Errorf("threshold is %s; it cannot be negative", p.Threshold)
	case !(p.Sample >= 0 && p.Sample <= 1):
		return fmt.Errorf("sample is %v; give a share from 0 to 1", p.Sample)
	case p.MaxConnections < 0:
		return fmt.Errorf("max-connections is %d; it cannot be negative", p.MaxConnections)
	}
	for _, rules := range []map[string]time.Duration{p.ByApplication, p.ByUser, p.ByDatabase} {
		for name, threshold := range rules {
			if threshold < 0 {
				return fmt.Errorf("the threshold for %q is %s; it cannot be negative", name, threshold)
			}
		}
	}
	return nil
}

func (p *Policy) thresholdFor(s *traffic.Session) time.Duration {
	if threshold, ok := p.ByApplication[s.Application]; ok {
		return threshold
	}
	if threshold, ok := p.ByUser[s.User]; ok {
		return threshold
	}
	if threshold, ok := p.ByDatabase[s.Database]; ok {
		return threshold
	}
	return p.Threshold
}
