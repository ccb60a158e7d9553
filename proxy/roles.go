package proxy

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgrepro/pgrepro/internal/sql/conninfo"
)

// roleLife is how long the answer to "does this host suit target_session_attrs" is trusted.
const roleLife = time.Second

// errWrongRole marks a host that answered, and is not the kind that target_session_attrs asks for.
var errWrongRole = errors.New("it does not suit target_session_attrs")

// role is what is known of a host's fitness. A client's own login cannot tell in time: it learns
// the answer only after its password has gone to the host. So the proxy asks with the URL's login.
type role struct {
	mu      sync.Mutex
	asked   time.Time
	verdict error
}

// suits returns nil for a host that is fit, or whose fitness cannot be learnt because the login is refused.
// In that case the last answer stands, so that a wrong capture password never shuts clients out.
func (u *upstream) suits(ctx context.Context, h *host) error {
	if !u.choosy {
		return nil
	}
	h.role.mu.Lock()
	defer h.role.mu.Unlock()
	if time.Since(h.role.asked) < roleLife {
		return h.role.verdict
	}
	err := u.askRole(ctx, h)
	_, lastResort := errors.AsType[*pgconn.NotPreferredError](err)
	switch {
	case err == nil || lastResort || errors.Is(err, errWrongRole):
		h.role.verdict = err
	case ctx.Err() != nil:
		return ctx.Err()
	default:
		u.warn("cannot tell whether a host suits target_session_attrs", "host", h.address, "error", err)
	}
	h.role.asked = time.Now()
	return h.role.verdict
}

func (u *upstream) askRole(ctx context.Context, h *host) error {
	parsed, err := conninfo.Parse(u.url) // the password may have been rotated
	if err != nil {
		return err
	}
	config := &parsed.Config
	conninfo.SetAttempts(config, h.attempts)
	validate := config.ValidateConnect
	config.ValidateConnect, config.RuntimeParams["application_name"] = nil, "pgrepro"
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }() // the socket is closed either way
	err = validate(ctx, conn)
	if _, failed := errors.AsType[*pgconn.PgError](err); err != nil && !failed && !conn.IsClosed() {
		return fmt.Errorf("%s: %w: %w", h.address, errWrongRole, err)
	}
	return err
}

// choose connects to the first host that answers and suits. With prefer-standby, a primary is the last resort.
func (u *upstream) choose(ctx context.Context) (connected, error) {
	var errs []error
	var lastResort []*host
	for _, h := range u.hosts {
		conn, err := u.connect(ctx, h, true)
		if err == nil {
			return conn, nil
		}
		if _, ok := errors.AsType[*pgconn.NotPreferredError](err); ok {
			lastResort = append(lastResort, h)
		}
		errs = append(errs, err)
	}
	for _, h := range lastResort {
		if conn, err := u.connect(ctx, h, false); err == nil {
			return conn, nil
		}
	}
	return connected{}, errors.Join(errs...)
}
