// Package conninfo reads the connection strings that users give.
package conninfo

import (
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

// Parse reads a URL or a list of keywords, with the PG* variables and the password file as they are now.
// No error holds a password.
func Parse(url string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		return nil, errors.New(safetext.MaskPasswords(err.Error()))
	}
	return config, nil
}
