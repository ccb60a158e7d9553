package fidelity

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/synth"
)

// randomTable has an id, some foreign keys to earlier tables, and columns that all lean on one hidden number.
type randomTable struct {
	name    string
	rows    int
	parents []*randomTable
	columns []randomColumn
}

type randomColumn struct {
	name   string
	values int
	// literal turns a whole number below values into a value of the column's type, given SQL for that number.
	literal func(number string) string
}

type generator struct {
	*rand.Rand
	tables []*randomTable
	script strings.Builder
}

func choose[T any](g *generator, options ...T) T { return options[g.IntN(len(options))] }

func (g *generator) addTable() {
	t := &randomTable{name: "t" + strconv.Itoa(len(g.tables)), rows: (200 + g.IntN(400)) << (len(g.tables) * 3 / 2)}
	selected := []string{"i AS id"}
	leaning := func(values int) string {
		lean := choose(g, 0, 0.5, 0.9, 1)
		return fmt.Sprintf("floor(%d * power(CASE WHEN pg_temp.u(i, %d) < %g THEN hidden ELSE pg_temp.u(i, %d) END, %d))::int", values, g.Int32(), lean, g.Int32(), choose(g, 1, 1, 3))
	}
	for _, i := range g.Perm(len(g.tables))[:min(len(g.tables), 1+g.IntN(2))] {
		parent := g.tables[i]
		t.parents, selected = append(t.parents, parent), append(selected, fmt.Sprintf("1 + %s AS %s_id", leaning(parent.rows), parent.name))
	}
	for i := range 3 + g.IntN(3) {
		format := choose(g, "(%s)", "('v' || lpad((%s)::text, 4, '0'))", "(date '2020-01-01' + %s)", "((%s) * 0.25)")
		c := randomColumn{name: "c" + strconv.Itoa(i), values: choose(g, 3, 12, 60, 2000), literal: func(n string) string { return fmt.Sprintf(format, n) }}
		t.columns = append(t.columns, c)
		selected = append(selected, fmt.Sprintf("CASE WHEN pg_temp.u(i, %d) >= %g THEN %s END AS %s", g.Int32(), choose(g, 0, 0, 0.2), c.literal(leaning(c.values)), c.name))
	}
	hidden := choose(g, fmt.Sprintf("pg_temp.u(i, %d)", g.Int32()), fmt.Sprintf("(i - 1) / %d.0", t.rows))
	fmt.Fprintf(&g.script, "CREATE TABLE %s AS SELECT %s FROM (SELECT i, %s AS hidden FROM generate_series(1, %d) i) s;\nALTER TABLE %[1]s ADD PRIMARY KEY (id);\n",
		t.name, strings.Join(selected, ", "), hidden, t.rows)
	for _, parent := range t.parents {
		if g.IntN(4) > 0 {
			fmt.Fprintf(&g.script, "ALTER TABLE %s ADD FOREIGN KEY (%s_id) REFERENCES %[2]s;\n", t.name, parent.name)
		}
		if g.IntN(2) > 0 {
			fmt.Fprintf(&g.script, "CREATE INDEX ON %s (%s_id);\n", t.name, parent.name)
		}
	}
	g.tables = append(g.tables, t)
}

func (g *generator) predicate(t *randomTable) string {
	c := choose(g, t.columns...)
	name := t.name + "." + c.name
	value := func() string { return c.literal(strconv.Itoa(g.IntN(c.values))) }
	switch g.IntN(7) {
	case 0:
		return fmt.Sprintf("%s IN (%s, %s, %s)", name, value(), value(), value())
	case 1:
		return fmt.Sprintf("(%s OR %s)", g.predicate(t), g.predicate(t))
	case 2:
		return fmt.Sprintf("%s AND %s", g.predicate(t), g.predicate(t))
	case 3:
		return fmt.Sprintf("(%s IS NULL OR %[1]s = %s)", name, value())
	}
	return fmt.Sprintf("%s %s %s", name, choose(g, "<", "<=", ">", ">=", "<>"), value())
}

func (g *generator) query() string {
	child := choose(g, g.tables[1:]...)
	parent := choose(g, child.parents...)
	join := fmt.Sprintf("%s.%s_id = %[2]s.id", child.name, parent.name)
	switch g.IntN(5) {
	case 0:
		return fmt.Sprintf("SELECT count(*) FROM %s WHERE %s AND %s EXISTS (SELECT FROM %s WHERE %s AND %s)",
			parent.name, g.predicate(parent), choose(g, "", "NOT"), child.name, join, g.predicate(child))
	case 1:
		return fmt.Sprintf("SELECT count(%s.id) FROM %s LEFT JOIN %[1]s ON %[3]s AND %s WHERE %s", child.name, parent.name, join, g.predicate(child), g.predicate(parent))
	case 2:
		return fmt.Sprintf("SELECT %s, count(*) FROM %s WHERE %s GROUP BY 1", choose(g, child.columns...).name, child.name, g.predicate(child))
	}
	from, where := fmt.Sprintf("%s JOIN %s ON %s", child.name, parent.name, join), g.predicate(child)+" AND "+g.predicate(parent)
	if len(parent.parents) > 0 {
		top := choose(g, parent.parents...)
		from, where = from+fmt.Sprintf(" JOIN %s ON %s.%[1]s_id = %[1]s.id", top.name, parent.name), where+" AND "+g.predicate(top)
	}
	return "SELECT count(*) FROM " + from + " WHERE " + where
}

// TestRandomWorkloads reproduces random queries on random schemas with correlated data, with each solver in turn.
// PGREPRO_TEST_SEEDS asks for more seeds.
func TestRandomWorkloads(t *testing.T) {
	seeds, err := strconv.Atoi(os.Getenv("PGREPRO_TEST_SEEDS"))
	if err != nil {
		seeds = 6
	}
	for seed := range uint64(seeds) {
		solver := []string{"builtin", "builtin", "cbc"}[seed%3]
		t.Run(fmt.Sprintf("seed %d with %s", seed, solver), func(t *testing.T) {
			t.Parallel()
			g := &generator{Rand: rand.New(rand.NewPCG(seed, 0))}
			for range 3 + g.IntN(2) {
				g.addTable()
			}
			queries := make([]string, 8)
			for i := range queries {
				queries[i] = g.query()
			}
			captured := capturetest.Workload(t, production(t, g.script.String()), queries...)
			replica := reproduce(t, captured, synth.Options{Seed: seed, Solver: solver})
			replica.compare(t, 1.1)
			replica.keepsRules(t)
		})
	}
}
