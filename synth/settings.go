package synth

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// adoptSettings makes names and times in the plans' conditions mean what they meant in production.
func adoptSettings(ctx context.Context, conn *pgx.Conn, w *workload.Workload) (restore func(), err error) {
	path := []string{"pg_catalog", "public"}
	for _, extension := range w.Catalog.Extensions {
		path = append(path, catalog.Quote(extension.Schema))
	}
	for _, object := range w.Catalog.Objects {
		path = append(path, catalog.Quote(object.Name.Schema))
	}
	settings := map[string]string{"search_path": strings.Join(slices.Compact(path), ",")}
	for _, name := range []string{"TimeZone", "default_text_search_config"} {
		if value := w.Catalog.Settings[name]; value != "" {
			settings[name] = value
		}
	}
	const exchange = "SELECT pg_catalog.current_setting($1), pg_catalog.set_config($1, $2, false)"
	for name, value := range settings {
		var old string
		if err := conn.QueryRow(ctx, exchange, name, value).Scan(&old, nil); err != nil {
			return nil, fmt.Errorf("setting %s: %w", name, err)
		}
		settings[name] = old
	}
	return func() {
		for name, value := range settings {
			_, _ = conn.Exec(ctx, exchange, name, value) // a broken connection fails its next user with the cause
		}
	}, nil
}
