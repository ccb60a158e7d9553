package trial

import (
	"errors"
	"fmt"
	"strings"

	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// Change is a fix to try.
type Change struct {
	statements []string
	settings   map[string]string
	rewrite    string
	migration  migration
}

// Empty reports whether there is nothing to try.
func (c *Change) Empty() bool {
	return len(c.statements) == 0 && len(c.settings) == 0 && c.rewrite == "" && c.migration == nil
}

// AddIndex takes CREATE INDEX and CREATE STATISTICS statements, or an index in short: "orders (shop_id)".
func (c *Change) AddIndex(text string) error {
	tree, err := sqltext.Parse(text)
	for _, prefix := range []string{"CREATE INDEX ", "CREATE INDEX ON "} {
		if err == nil {
			break
		}
		if completed, shortErr := sqltext.Parse(prefix + text); shortErr == nil {
			tree, err = completed, nil
		}
	}
	if err != nil {
		return err
	}
	if len(tree.GetStmts()) == 0 {
		return errors.New("it holds no statement")
	}
	for _, statement := range tree.GetStmts() {
		if index := statement.GetStmt().GetIndexStmt(); index != nil {
			index.Concurrent = false // it is the same index, and nobody waits for the copy's locks
		} else if statement.GetStmt().GetCreateStatsStmt() == nil {
			return errors.New("only CREATE INDEX and CREATE STATISTICS can be tried and undone")
		}
		sql, err := sqltext.Deparse(statement)
		if err != nil {
			return err
		}
		c.statements = append(c.statements, sql)
	}
	return nil
}

// AddSetting takes name=value. The value may be in single quotes, as in SQL.
func (c *Change) AddSetting(text string) error {
	name, value, found := strings.Cut(text, "=")
	if name, value = strings.TrimSpace(name), strings.TrimSpace(value); !found || name == "" {
		return errors.New("expected name=value")
	}
	if len(value) > 1 && value[0] == '\'' && value[len(value)-1] == '\'' {
		value = strings.ReplaceAll(value[1:len(value)-1], "''", "'")
	}
	if c.settings == nil {
		c.settings = map[string]string{}
	}
	c.settings[strings.ToLower(name)] = value
	return nil
}

// SetRewrite takes the statement to run in place of the captured one. It may use the same $1, $2, ...
func (c *Change) SetRewrite(sql string) error {
	tree, err := sqltext.Parse(sql)
	if err != nil {
		return err
	}
	if n := len(tree.GetStmts()); n != 1 {
		return fmt.Errorf("it holds %d statements; a rewrite is one", n)
	}
	c.rewrite = sql
	return nil
}
