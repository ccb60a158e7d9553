package copydb

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"

	"github.com/pgrepro/pgrepro/internal/copy/scratch"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// WithScratch creates a database like production's on the server at url, calls use with it,
// and drops it along with the roles that were made for it.
func WithScratch(ctx context.Context, url string, like catalog.Database, log *slog.Logger, use func(*DB) error) (err error) {
	server, err := Connect(ctx, url, log)
	if err != nil {
		return err
	}
	defer server.Close()
	temporary, err := scratch.Create(ctx, server.Admin.Config().ConnConfig, like)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, temporary.Drop()) }()
	db, err := connect(ctx, url, temporary.Name, log)
	if err != nil {
		return err
	}
	defer db.Close()
	if temporary.Warning != "" {
		db.Warn("%s", temporary.Warning)
	}
	err = use(db)
	if record, readErr := db.ReadRecord(context.WithoutCancel(ctx)); readErr == nil {
		temporary.Roles = append(slices.Collect(maps.Values(record.Roles)), record.Owner)
	}
	return err
}
