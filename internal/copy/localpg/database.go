package localpg

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
)

// CopyDatabase is the database that holds the copy in a private server.
const CopyDatabase = "copy"

// CreateDatabase creates a database with the encoding and locale of another. If this
// machine lacks that locale it takes the nearest one, and says so in the warning.
func (s *Server) CreateDatabase(ctx context.Context, name string, like catalog.Database) (warning string, err error) {
	conn, err := pgx.Connect(ctx, s.URL("postgres"))
	if err != nil {
		return "", err
	}
	defer func() { _ = conn.Close(ctx) }()
	return CreateDatabase(ctx, conn, name, like)
}

// CreateDatabase is Server.CreateDatabase for any server.
func CreateDatabase(ctx context.Context, conn *pgx.Conn, name string, like catalog.Database) (warning string, err error) {
	if like.Encoding == "" {
		like.Encoding = "UTF8"
	}
	create := "CREATE DATABASE " + catalog.Quote(name) + " TEMPLATE template0 ENCODING " + catalog.Literal(like.Encoding)
	for i, choice := range localeChoices(like) {
		_, err = conn.Exec(ctx, create+choice.clause)
		if err == nil && i > 0 {
			warning = fmt.Sprintf("this machine lacks production's locale %s, so text sorts as in %s; plans and counts that depend on the order of text may differ",
				cmp.Or(like.Locale, like.Collate), choice.name)
		}
		if code := sqlstate.Of(err); code == "" || code == sqlstate.DuplicateDatabase {
			break
		}
	}
	if err != nil {
		return "", fmt.Errorf("creating database %s: %w", name, err)
	}
	return warning, nil
}

type localeChoice struct{ name, clause string }

// localeChoices lists the locale itself, then its stand-ins from nearest to farthest.
func localeChoices(like catalog.Database) []localeChoice {
	libc := func(collate, ctype string) string {
		return " LC_COLLATE " + catalog.Literal(cmp.Or(collate, "C")) + " LC_CTYPE " + catalog.Literal(cmp.Or(ctype, "C"))
	}
	provider := ""
	switch like.LocaleProvider {
	case "icu":
		provider = " LOCALE_PROVIDER icu ICU_LOCALE " + catalog.Literal(like.Locale)
	case "builtin":
		provider = " LOCALE_PROVIDER builtin BUILTIN_LOCALE " + catalog.Literal(like.Locale)
	}
	choices := []localeChoice{{clause: libc(like.Collate, like.CType) + provider}}
	language, _, _ := strings.Cut(like.Collate, ".")
	if provider == "" && language != "C" && language != "POSIX" && language != "" {
		language = strings.ReplaceAll(language, "_", "-")
		provider = " LOCALE_PROVIDER icu ICU_LOCALE " + catalog.Literal(language)
	}
	if provider != "" {
		name := "the " + cmp.Or(like.Locale, "ICU "+language) + " locale"
		choices = append(choices, localeChoice{name, libc("C.UTF-8", "C.UTF-8") + provider}, localeChoice{name, libc("C", "C") + provider})
	}
	return append(choices, localeChoice{"C.UTF-8", libc("C.UTF-8", "C.UTF-8")}, localeChoice{"C", libc("C", "C")})
}
