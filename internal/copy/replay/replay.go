// Package replay runs captured queries on a copy as they ran in production: under an
// equivalent role that is never a superuser, with their settings, clock and parameters,
// in a transaction that is rolled back. It also tells whether the planner's inputs
// have drifted, and restores them.
package replay

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// ErrHalfBuilt says that synth has not finished the copy.
var ErrHalfBuilt = errors.New("the copy is half built: run the same synth command again to finish it")

// Location says where a copy is: at a URL, or in the private server in a folder.
type Location struct {
	URL string
	Dir string
	Bin string // the private server's binaries, if not those that made it
}

// Copy is an open copy. It serves one goroutine at a time.
type Copy struct {
	// Record holds the copy's scale, outcomes and warnings, and production's catalog.
	Record *copydb.Record

	db      *copydb.DB
	session *pgx.Conn
	started *localpg.Server // set if Open started the server
	// disposable is set for a clone, which is dropped and so never restored.
	disposable bool
}

// Open opens a finished copy. A private server that is not running is started, and stopped again by Close.
func Open(ctx context.Context, at Location, log *slog.Logger) (*Copy, error) {
	c := new(Copy)
	if err := c.open(ctx, at, log); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// Attach lets synth run queries on a copy that it is still building. The connections stay the caller's.
func Attach(db *copydb.DB, record *copydb.Record) (c *Copy, detach func()) {
	c = &Copy{Record: record, db: db}
	return c, c.endSession
}

func (c *Copy) open(ctx context.Context, at Location, log *slog.Logger) (err error) {
	if at.Dir == "" {
		c.db, err = copydb.Connect(ctx, at.URL, log)
	} else {
		c.db, err = c.connectPrivate(ctx, at, log)
	}
	if err != nil {
		return err
	}
	if c.Record, err = c.db.ReadRecord(ctx); err != nil {
		return err
	}
	if !c.Record.State.Finished() {
		return ErrHalfBuilt
	}
	return c.db.Login(ctx, c.Record.Owner)
}

func (c *Copy) connectPrivate(ctx context.Context, at Location, log *slog.Logger) (*copydb.DB, error) {
	server, err := localpg.Open(at.Dir, at.Bin)
	if err != nil {
		return nil, fmt.Errorf("%w: build one with pgrepro synth --out", err)
	}
	if !server.Running() {
		if err := server.Start(ctx); err != nil {
			return nil, err
		}
		c.started = server
	}
	return copydb.ConnectServer(ctx, server, log)
}

// Close closes the copy's connections.
func (c *Copy) Close() error {
	c.endSession()
	if c.db != nil {
		c.db.Close()
	}
	if c.started != nil {
		return c.started.Stop(context.Background())
	}
	return nil
}

func (c *Copy) endSession() {
	if c.session != nil {
		_ = c.session.Close(context.Background())
		c.session = nil
	}
}

// Major returns the major version of the copy's server.
func (c *Copy) Major() int { return c.db.Major }

// Share returns the part of production's rows that a table holds: 1 unless the copy is scaled.
func (c *Copy) Share(table catalog.Name) float64 { return c.Record.Layout(table).Share }

// Rows returns how many rows were loaded into a table.
func (c *Copy) Rows(table catalog.Name) int64 { return c.Record.Loaded[table.SQL()] }

// Inspect tells how the copy differs from what synth built.
func (c *Copy) Inspect(ctx context.Context) (plannerinputs.Report, error) {
	return plannerinputs.Inspect(ctx, c.db, c.Record)
}

// Restore puts the planner's inputs back, and undoes a Try that was cut short.
func (c *Copy) Restore(ctx context.Context) error {
	if err := c.db.Lock(ctx); err != nil {
		return err
	}
	undo, err := c.db.Strings(ctx, `TABLE pgrepro.copy_trial`)
	if err != nil {
		return err
	}
	for _, sql := range undo {
		if err := c.db.Run(ctx, copydb.Step{Admin: sql == dropTrigrams, What: "undoing a trial", SQL: sql}); err != nil {
			return err
		}
	}
	if _, err := c.db.Admin.Exec(ctx, `DELETE FROM pgrepro.copy_trial`); err != nil {
		return err
	}
	c.endSession() // it has the database's old settings
	return plannerinputs.Restore(ctx, c.db, c.Record)
}
