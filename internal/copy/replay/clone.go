package replay

import (
	"cmp"
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
)

// WithClone calls use with a clone of the copy, which it may change in any way, and drops the clone.
func (c *Copy) WithClone(ctx context.Context, use func(*Copy) error) error {
	if scale := c.Record.Scale; scale > 0 && scale < 1 {
		return errors.New("a scaled copy cannot be cloned, since the holes in its files would be filled: build one with synth --query and no --scale")
	}
	c.endSession()
	return c.db.WithClone(ctx, c.Record, func(db *copydb.DB) error {
		clone := &Copy{Record: c.Record, db: db, disposable: true}
		defer clone.endSession()
		return use(clone)
	})
}

// Connect opens a session of the tables' owner in a clone, with production's search path.
func (c *Copy) Connect(ctx context.Context) (*pgx.Conn, error) {
	if !c.disposable {
		return nil, errors.New("only a clone may be changed freely")
	}
	return c.db.Session(ctx, map[string]string{"search_path": cmp.Or(c.Record.Catalog.Settings["search_path"], copydb.DefaultSearchPath), "statement_timeout": "0"})
}
