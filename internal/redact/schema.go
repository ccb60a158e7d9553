package redact

import (
	"context"
	"encoding/json"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// readSchema notes the schema's constants as public, and returns the conditions that it puts on columns.
func (r *redactor) readSchema(ctx context.Context) (rules []*clause, err error) {
	for _, object := range r.catalog.Objects {
		r.publishConstants(object.DDL, 1)
		if object.Kind == catalog.ViewObject && r.level == All {
			if err := r.publishFolded(ctx, object.DDL); err != nil {
				return nil, err
			}
		}
	}
	for _, table := range r.catalog.Tables {
		conditions := []string{table.PartitionCheck}
		for _, constraint := range table.Constraints {
			conditions = append(conditions, constraint.Expression)
		}
		for _, policy := range table.Policies {
			conditions = append(conditions, policy.Using, policy.WithCheck)
		}
		for _, index := range table.Indexes {
			conditions = append(conditions, index.Predicate)
			r.publishConstants(index.Definition, 0)
		}
		for _, extended := range table.Extended {
			r.publishConstants(extended.Definition, 0)
		}
		r.publishConstants(table.Definition, 0)
		for _, condition := range conditions {
			rules = r.appendRule(rules, condition, true, func(ref literals.Ref) field { return fieldOf(table, ref.Name) })
		}
		for _, column := range table.Columns {
			r.publishConstants(column.Default, 0)
			rules = r.appendRule(rules, column.Generated, false, func(ref literals.Ref) field { return fieldOf(table, ref.Name) })
			for _, check := range r.typeOf(column).checks {
				rules = r.appendRule(rules, check, true, func(literals.Ref) field { return field{table, column} })
			}
		}
	}
	return rules, nil
}

func fieldOf(table *catalog.Table, name string) field {
	if table == nil || table.Column(name) == nil {
		return field{}
	}
	return field{table, table.Column(name)}
}

func (r *redactor) appendRule(rules []*clause, text string, isCondition bool, resolve func(literals.Ref) field) []*clause {
	if text == "" {
		return rules
	}
	r.publishConstants(text, 0)
	expression, err := literals.ReadExpression(text, isCondition)
	if err != nil {
		r.summary.warn("a condition of the schema cannot be parsed, so stand-ins may not meet it: %v", err)
		return rules
	}
	return append(rules, r.newClause(expression.Findings, resolve))
}

// publishConstants notes the literals of SQL as public. A function's body is a literal with more inside.
func (r *redactor) publishConstants(sql string, nesting int) {
	// What cannot be scanned publishes nothing, which errs on the safe side.
	_, _ = literals.Rewrite(sql, func(token literals.Token) string {
		r.publish(token.Value())
		if nesting > 0 && token.IsString() {
			r.publishConstants(token.Value(), nesting-1)
		}
		return ""
	})
}

// publish notes a constant as public, with the strings inside it if it is an array or JSON.
func (r *redactor) publish(text string) {
	r.public[text], r.public[strings.TrimRight(text, " ")] = true, true
	switch {
	case !strings.HasPrefix(text, "{") && !strings.HasPrefix(text, "["):
	case json.Valid([]byte(text)):
		for _, token := range jsonLeaves.FindAllString(text, -1) {
			var content string
			if json.Unmarshal([]byte(token), &content) == nil {
				r.public[content] = true
			}
		}
	case strings.HasSuffix(text, "}"):
		for _, element := range textform.ArrayItems(text).Values {
			r.public[element] = true
		}
	}
}

// viewTest is a constant of a view, with the name of the column that it is compared with.
type viewTest struct{ column, text string }

// publishFolded adds what a view's constant expressions fold to, since that is what plans show.
func (r *redactor) publishFolded(ctx context.Context, ddl string) error {
	tree, _ := sqltext.Parse(ddl) // as for publishConstants
	for _, statement := range tree.GetStmts() {
		if err := r.fold(ctx, statement.GetStmt(), nil); err != nil {
			return err
		}
		for _, constant := range literals.Inspect(statement.GetStmt(), false).Constants {
			r.publish(constant.Text)
			r.viewTests[viewTest{subjectOf(&use{Constant: constant}).Name, constant.Text}] = true
		}
	}
	return nil
}
