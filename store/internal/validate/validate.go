// Package validate checks a workload from elsewhere before anything acts on it.
//
// Each piece of SQL must be the one statement or expression that its field
// claims, and statistics must have the shape that the planner takes for granted.
// What a well-formed function does is not judged: it never runs as superuser.
package validate

import (
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/pgrepro/pgrepro/internal/copy/extstats"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

var (
	queryID       = regexp.MustCompile(`^[0-9A-Za-z_-]{1,64}$`)
	storageOption = regexp.MustCompile(`^[a-z_][a-z0-9_.]*=[\w.+ -]*$`)
)

// checker keeps the first fault, with the place where it was found.
type checker struct {
	catalog *catalog.Snapshot
	place   string
	passed  map[[2]string]bool // partitions repeat most of their SQL
	err     error
}

// Workload returns the first fault of a workload.
func Workload(w *workload.Workload) error {
	if w.Catalog == nil || len(w.Queries) == 0 {
		return errors.New("it has no catalog or no query")
	}
	c := &checker{catalog: w.Catalog, passed: map[[2]string]bool{}}
	c.types()
	for _, object := range w.Catalog.Objects {
		c.place = fmt.Sprintf("%s %s", object.Kind, object.Name)
		c.require(objectHeads[object.Kind] != nil, "its kind is unknown")
		c.sql(form{what: "definition of a " + string(object.Kind), frame: "%s", heads: objectHeads[object.Kind]}, object.DDL)
	}
	c.tables()
	for _, query := range w.Queries {
		c.query(query)
	}
	return c.err
}

// Query returns the first fault of one query.
func Query(q *workload.Query) error {
	c := &checker{catalog: &catalog.Snapshot{}, passed: map[[2]string]bool{}}
	c.query(q)
	return errors.Unwrap(c.err) // without the place
}

func (c *checker) note(err error) {
	if c.err == nil && err != nil {
		c.err = fmt.Errorf("%s: %w", c.place, err)
	}
}

func (c *checker) require(ok bool, format string, args ...any) bool {
	if !ok {
		c.note(fmt.Errorf(format, args...))
	}
	return ok
}

func (c *checker) sql(f form, text string) {
	if key := [2]string{f.what, text}; c.err == nil && !c.passed[key] {
		c.note(f.check(text, c.catalog.Major()))
		c.passed[key] = true
	}
}

func (c *checker) optional(f form, texts ...string) {
	for _, text := range texts {
		if text != "" {
			c.sql(f, text)
		}
	}
}

func (c *checker) oneOf(value string, choices ...string) {
	c.require(slices.Contains(choices, value), "%q is not one of %q", value, choices)
}

func (c *checker) options(options []string) {
	for _, option := range options {
		c.require(storageOption.MatchString(option), "%q is not a storage option", option)
	}
}

func (c *checker) types() {
	inner := map[catalog.Name][]catalog.Name{}
	for _, t := range c.catalog.Types {
		c.place = "type " + t.Name.String()
		c.optional(expression, t.Checks...)
		inner[t.Name] = append(inner[t.Name], t.Inner)
	}
	c.acyclic("type", inner)
}

func (c *checker) acyclic(what string, next map[catalog.Name][]catalog.Name) {
	finished := map[catalog.Name]bool{}
	var visit func(catalog.Name)
	visit = func(name catalog.Name) {
		if done, entered := finished[name]; entered {
			c.place = what + " " + name.String()
			c.require(done, "it is built on itself")
			return
		}
		finished[name] = false
		for _, other := range next[name] {
			visit(other)
		}
		finished[name] = true
	}
	for name := range next {
		visit(name)
	}
}

func (c *checker) tables() {
	c.place = "catalog"
	if !c.require(!slices.Contains(c.catalog.Tables, nil), "a table is null") {
		return
	}
	parents := map[catalog.Name][]catalog.Name{}
	for _, table := range c.catalog.Tables {
		c.place = "table " + table.Name.String()
		_, twice := parents[table.Name]
		c.require(!twice, "it is listed twice")
		parents[table.Name] = table.Parents
		if c.require(!slices.Contains(table.Columns, nil) && !slices.Contains(table.Indexes, nil), "a column or index is null") {
			c.table(table)
		}
	}
	c.acyclic("table", parents)
}

func (c *checker) table(t *catalog.Table) {
	c.oneOf(string(t.Kind), string(catalog.PlainTable), string(catalog.PartitionedTable),
		string(catalog.MaterializedView), string(catalog.ForeignTable))
	c.options(t.Options)
	c.size(t.Size)
	c.optional(partitionKey, t.PartitionKey)
	c.optional(partitionBound, t.PartitionBound)
	c.optional(expression, t.PartitionCheck)
	c.optional(selection, t.Definition)
	enter := func(what, name string) { c.place = fmt.Sprintf("%s %s of %s", what, name, t.Name) }
	for _, column := range t.Columns {
		enter("column", column.Name)
		c.sql(typeName, column.TypeSQL)
		c.optional(expression, column.Default, column.Generated)
		c.oneOf(column.Identity, "", "ALWAYS", "BY DEFAULT")
		c.oneOf(column.Storage, "", "PLAIN", "EXTERNAL", "MAIN", "EXTENDED")
		c.stats(column.Stats, column.InheritedStats)
	}
	for _, constraint := range t.Constraints {
		enter("constraint", constraint.Name)
		c.constraint(t, constraint)
	}
	for _, index := range t.Indexes {
		enter("index", index.Name)
		c.sql(indexDefinition, index.Definition)
		c.optional(expression, index.Predicate)
		c.options(index.Options)
		c.size(index.Size)
		for _, key := range index.Keys {
			c.optional(expression, key.Expression)
			c.require(key.Expression != "" || t.Column(key.Column) != nil, "the table has no column %q", key.Column)
			c.stats(key.Stats)
		}
	}
	for _, extended := range t.Extended {
		enter("statistics", extended.Name.String())
		c.extended(t, extended)
	}
	for _, policy := range t.Policies {
		enter("policy", policy.Name)
		c.oneOf(policy.Command, "ALL", "SELECT", "INSERT", "UPDATE", "DELETE")
		c.optional(expression, policy.Using, policy.WithCheck)
	}
}

func (c *checker) size(size catalog.Size) {
	const maxPages = 1 << 32
	c.require(size.Pages >= 0 && size.Pages < maxPages && size.RelTuples >= -1 && size.RelTuples < 1e15, "its size is impossible")
}

func (c *checker) columnsExist(t *catalog.Table, names []string) {
	for _, name := range names {
		c.require(t.Column(name) != nil, "%s has no column %q", t.Name, name)
	}
}

func (c *checker) constraint(t *catalog.Table, constraint catalog.Constraint) {
	head := constraintHeads[constraint.Kind]
	c.require(head != "", "its kind %q is unknown", constraint.Kind)
	c.sql(form{what: head + " constraint", frame: "ALTER TABLE t ADD %s", heads: []string{head}, single: true}, constraint.Definition)
	c.optional(expression, constraint.Expression)
	if constraint.Kind == catalog.Check { // which may use system columns
		return
	}
	c.columnsExist(t, constraint.Columns)
	c.require(constraint.Kind != catalog.ForeignKey || len(constraint.Columns) == len(constraint.ReferencedColumns),
		"its two lists of columns differ in length")
}

func (c *checker) extended(t *catalog.Table, extended catalog.ExtendedStats) {
	c.sql(statsDefinition, extended.Definition)
	c.columnsExist(t, extended.Columns)
	numbers := map[int16]int16{}
	for _, column := range t.Columns {
		numbers[column.Number] = column.Number
	}
	for _, data := range extended.Data {
		var errs [3]error
		if len(data.Distinct) > 0 {
			_, errs[0] = extstats.RenumberDistinct(data.Distinct, numbers)
		}
		if len(data.Dependencies) > 0 {
			_, errs[1] = extstats.RenumberDependencies(data.Dependencies, numbers)
		}
		if len(data.CommonValues) > 0 {
			_, errs[2] = extstats.DecodeCommonValues(data.CommonValues)
		}
		c.note(errors.Join(errs[:]...))
		c.stats(data.Expressions...)
	}
}

func (c *checker) stats(all ...*catalog.Stats) {
	const maxSlots = 5
	for _, stats := range all {
		if stats == nil {
			continue
		}
		c.require(stats.NullShare >= 0 && stats.NullShare <= 1 && stats.Width >= 0 && len(stats.Slots) <= maxSlots,
			"its statistics are impossible")
		for _, slot := range stats.Slots {
			switch extra := len(slot.Numbers) - len(slot.Values); slot.Kind {
			case catalog.CommonValues:
				c.require(extra == 0 && !slices.ContainsFunc(slot.Numbers, func(f float32) bool { return f < 0 || f > 1 }),
					"its common values do not each have a frequency between 0 and 1")
			case catalog.CommonElements:
				c.require(extra == 2 || extra == 3, "its common elements and their frequencies differ in number")
			case catalog.Correlation:
				c.require(len(slot.Numbers) == 1, "its correlation is not one number")
			}
		}
	}
}

func (c *checker) query(q *workload.Query) {
	c.place = fmt.Sprintf("query %q", q.Label())
	c.require(queryID.MatchString(q.ID), "its ID %q is not letters and digits", q.ID)
	c.note(statement(q.SQL))
	for _, param := range q.Params {
		c.optional(typeName, param.Type)
	}
	for _, part := range q.Parts {
		_, err := plan.Parse(part.Plan)
		c.note(err)
	}
	if len(q.Plan) > 0 {
		_, err := plan.Parse(q.Plan)
		c.note(err)
	}
}
