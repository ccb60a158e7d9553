package side

import (
	"maps"
	"net/url"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"

	"github.com/pgrepro/pgrepro/capture/internal/settings"
	"github.com/pgrepro/pgrepro/internal/sql/conninfo"
)

// Server is where side connections go.
type Server struct {
	url         string
	neutral     bool
	lockTimeout time.Duration
}

// NewServer checks a URL without connecting.
func NewServer(url string, lockTimeout time.Duration) (*Server, error) {
	if _, err := conninfo.Parse(url); err != nil {
		return nil, err
	}
	return &Server{url: url, lockTimeout: lockTimeout}, nil
}

// Neutral returns the server without the settings that the URL or the
// environment choose, which would pass for those of other clients.
func (s *Server) Neutral() *Server {
	return &Server{url: s.url, neutral: true, lockTimeout: s.lockTimeout}
}

// config reads the URL anew for each login, as libpq does, since passwords and certificates are rotated.
func (s *Server) config(database string) (*pgx.ConnConfig, error) {
	config, err := conninfo.Parse(s.url)
	if err != nil {
		return nil, err
	}
	if database != "" && database != config.Database {
		config.Database = database
		// The password file may have a line for this database.
		if own, err := conninfo.Parse(withDatabase(s.url, database)); err == nil && own.Database == database && own.Password != "" {
			config.Password = own.Password
		}
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	if s.neutral {
		maps.DeleteFunc(config.RuntimeParams, choosesSetting)
	}
	config.RuntimeParams["application_name"] = Application
	config.RuntimeParams["client_encoding"] = "UTF8"
	config.DefaultQueryExecMode = pgx.QueryExecModeDescribeExec
	config.BuildContextWatcherHandler = func(conn *pgconn.PgConn) ctxwatch.Handler {
		return &pgconn.CancelRequestContextWatcherHandler{Conn: conn, DeadlineDelay: 2 * time.Second}
	}
	return config, nil
}

func choosesSetting(name, value string) bool {
	if name == "options" { // some hosted services route by an option that is no setting
		return strings.HasPrefix(strings.TrimSpace(value), "-")
	}
	return settings.Steers(settings.Canonical(name)) || settings.Custom(name)
}

// withDatabase appends a dbname, which overrides any earlier one.
func withDatabase(address, database string) string {
	if !strings.HasPrefix(address, "postgres://") && !strings.HasPrefix(address, "postgresql://") {
		return address + " dbname='" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(database) + "'"
	}
	separator := "?"
	if strings.Contains(address, "?") {
		separator = "&"
	}
	return address + separator + "dbname=" + strings.ReplaceAll(url.QueryEscape(database), "+", "%20")
}
