package copydb

import (
	_ "embed"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

var (
	//go:embed records.sql
	recordsSQL string
	//go:embed clock.sql
	clockSQL string
)

// Install returns the superuser's SQL that creates schema pgrepro and the copy's roles.
func Install(record *Record) string {
	var sql strings.Builder
	sql.WriteString(recordsSQL)
	fmt.Fprintf(&sql, "INSERT INTO pgrepro.copy_record VALUES (%s);\n", JSON(record))
	fmt.Fprintf(&sql, "INSERT INTO pgrepro.copy_state VALUES ('%s', '[]');\n", Creating)
	fmt.Fprintf(&sql, "INSERT INTO pgrepro.copy_login VALUES (%s, gen_random_uuid());\n", catalog.Literal(record.Owner))
	fmt.Fprintf(&sql, "SELECT pgrepro.copy_create_role(%s, 'LOGIN BYPASSRLS');\nSELECT pgrepro.copy_set_password();\n", catalog.Literal(record.Owner))
	owner := catalog.Quote(record.Owner)
	for _, role := range record.Catalog.Roles {
		if standIn, ok := record.Roles[role.Name]; ok {
			options := map[bool]string{true: "BYPASSRLS"}[role.BypassRLS]
			fmt.Fprintf(&sql, "SELECT pgrepro.copy_create_role(%s, '%s');\nGRANT %s TO %s;\n", catalog.Literal(standIn), options, catalog.Quote(standIn), owner)
		}
	}
	for _, role := range record.Catalog.Roles {
		for _, group := range role.MemberOf {
			if record.Roles[role.Name] != "" && record.Roles[group] != "" {
				fmt.Fprintf(&sql, "GRANT %s TO %s;\n", catalog.Quote(record.Roles[group]), catalog.Quote(record.Roles[role.Name]))
			}
		}
	}
	fmt.Fprintf(&sql, "SELECT pgrepro.copy_admit(%s);\n", catalog.Literal(record.Owner))
	if !record.Clock.IsZero() {
		sql.WriteString(strings.Replace(clockSQL, ":captured_at", catalog.Literal(Timestamp(record.Clock)), 1))
	}
	if len(record.Roles) > 0 {
		sql.WriteString(currentUserSQL(record.Roles))
	}
	return sql.String()
}

// currentUserSQL defines the function that stands for CURRENT_USER, and answers with production's name.
func currentUserSQL(roles map[string]string) string {
	body := "BEGIN RETURN CASE current_user::pg_catalog.text"
	for _, role := range slices.Sorted(maps.Keys(roles)) {
		body += " WHEN " + catalog.Literal(roles[role]) + " THEN " + catalog.Literal(role)
	}
	return `CREATE FUNCTION pgrepro."current_user"() RETURNS name IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql SET search_path = pg_catalog AS ` +
		catalog.Literal(body+" ELSE current_user END; END") + ";\n"
}

// Timestamp returns a time as every DateStyle reads it.
func Timestamp(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05.999999+00") }
