// Package sqlstate tells the server's errors apart by their codes.
package sqlstate

import (
	"errors"

	"github.com/jackc/pgx/v5/pgconn"
)

// The codes that pgrepro acts on.
const (
	UniqueViolation    = "23505"
	CheckViolation     = "23514"
	ExclusionViolation = "23P01"
	ReadOnly           = "25006"
	NotAdmitted        = "28000"
	InvalidPassword    = "28P01"
	UndefinedObject    = "42704"
	UndefinedTable     = "42P01"
	DuplicateDatabase  = "42P04"
	LockNotAvailable   = "55P03"
	Cancelled          = "57014"
	InternalError      = "XX000"
)

// Of returns the code of an error that the server sent, or "".
func Of(err error) string {
	if sent, ok := errors.AsType[*pgconn.PgError](err); ok {
		return sent.Code
	}
	return ""
}
