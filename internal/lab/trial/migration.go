package trial

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"google.golang.org/protobuf/proto"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

type migration []statement

type statement struct {
	sql  string
	line int
	tree *pg.Node
}

var (
	// The marks of goose, dbmate, sql-migrate and node-pg-migrate.
	downMark = regexp.MustCompile(`(?im)^\s*--\s*(\+goose\s+down|migrate:down|\+migrate\s+down|down migration)\b`)
	// What pg_dump and psql scripts hold that changes nothing.
	psqlCommand = regexp.MustCompile(`(?m)^\\(set|echo|timing|restrict|unrestrict)\b.*$`)
)

// SetMigration takes a script. Where it has an up and a down part, the down part is left out.
func (c *Change) SetMigration(script string) error {
	if at := downMark.FindStringIndex(script); at != nil {
		script = script[:at[0]]
	}
	script = psqlCommand.ReplaceAllString(script, "")
	tree, err := sqltext.Parse(script)
	if err != nil {
		return err
	}
	line, counted := 1, 0
	for _, raw := range tree.GetStmts() {
		start, end := int(raw.GetStmtLocation()), len(script)
		if raw.GetStmtLen() > 0 {
			end = start + int(raw.GetStmtLen())
		}
		if tokens, err := sqltext.Tokens(script[start:end]); err == nil && len(tokens) > 0 {
			start += int(tokens[0].GetStart())
		}
		line, counted = line+strings.Count(script[counted:start], "\n"), start
		if raw.GetStmt().GetCopyStmt() != nil {
			return errors.New("COPY cannot be part of a migration")
		}
		c.migration = append(c.migration, statement{script[start:end], line, raw.GetStmt()})
	}
	if c.migration == nil {
		return errors.New("it holds no statement")
	}
	return nil
}

// aboutRoles reports whether the statement only hands out privileges, to roles that a copy does not have.
func (s statement) aboutRoles() bool {
	switch node := s.tree.GetNode().(type) {
	case *pg.Node_GrantStmt, *pg.Node_GrantRoleStmt, *pg.Node_AlterOwnerStmt, *pg.Node_AlterDefaultPrivilegesStmt, *pg.Node_CreateRoleStmt, *pg.Node_AlterRoleStmt:
		return true
	case *pg.Node_VariableSetStmt:
		return node.VariableSetStmt.GetName() == "role" || node.VariableSetStmt.GetName() == "session_authorization"
	case *pg.Node_AlterTableStmt:
		commands := node.AlterTableStmt.GetCmds()
		return len(commands) == 1 && commands[0].GetAlterTableCmd().GetSubtype() == pg.AlterTableType_AT_ChangeOwner
	}
	return false
}

// target returns the relation that a statement names first, and the lock that it takes when it runs outside a transaction.
func (s statement) target() (relation, mode string) {
	sqltext.Walk(s.tree, func(message proto.Message) bool {
		if name, ok := message.(*pg.RangeVar); ok && relation == "" {
			relation = catalog.Quote(name.GetRelname())
			if name.GetSchemaname() != "" {
				relation = catalog.Quote(name.GetSchemaname()) + "." + relation
			}
		}
		return relation == ""
	})
	if dropped := s.tree.GetDropStmt().GetObjects(); len(dropped) > 0 {
		var parts []string
		for _, part := range dropped[0].GetList().GetItems() {
			parts = append(parts, catalog.Quote(part.GetString_().GetSval()))
		}
		relation = strings.Join(parts, ".")
	}
	full := slices.ContainsFunc(s.tree.GetVacuumStmt().GetOptions(), func(option *pg.Node) bool { return option.GetDefElem().GetDefname() == "full" })
	switch {
	case full, s.tree.GetClusterStmt() != nil:
		return relation, "AccessExclusiveLock"
	case s.tree.GetDoStmt() != nil, s.tree.GetCallStmt() != nil:
		return "", ""
	}
	return relation, "ShareUpdateExclusiveLock"
}
