package main

import (
	"fmt"
	"slices"
	"strings"
)

// selection is a table with some of its ancestors, and conditions on them. Tables go by their names.
type selection struct {
	tables     []*table
	from       string
	conditions []string
}

func (s selection) String() string {
	return "FROM " + s.from + " WHERE " + strings.Join(s.conditions, " AND ")
}

func (k *key) joins(child string) string {
	condition := fmt.Sprintf("%s.%s = %s.id", child, k.name, k.parent.name)
	if k.kind != "" {
		condition += fmt.Sprintf(" AND %s.target = '%s'", child, k.kind)
	}
	return condition
}

func (g *generator) filter(t *table, alias string) string {
	if len(t.keys) > 0 && g.chance(0.15) {
		k := pick(g, t.keys...)
		return fmt.Sprintf("%s.%s = %d", alias, k.name, g.between(1, min(k.parent.rows, 12)))
	}
	c := pick(g, t.columns...)
	return c.filter(alias + "." + c.name)
}

func (g *generator) selection(t *table, joins int) selection {
	s := selection{tables: []*table{t}, from: t.name}
	for range joins {
		child := pick(g, s.tables...)
		if len(child.keys) == 0 {
			continue
		}
		if k := pick(g, child.keys...); !slices.Contains(s.tables, k.parent) {
			s.tables = append(s.tables, k.parent)
			s.from += pick(g, " JOIN ", " JOIN ", " JOIN ", " LEFT JOIN ") + k.parent.name + " ON " + k.joins(child.name)
		}
	}
	for range g.between(1, 1+len(s.tables)) {
		filtered, other := pick(g, s.tables...), pick(g, s.tables...)
		condition := g.filter(filtered, filtered.name)
		if g.chance(0.1) {
			condition = "(" + condition + " OR " + g.filter(other, other.name) + ")"
		}
		s.conditions = append(s.conditions, condition)
	}
	return s
}

func (g *generator) groupKey(s selection) string {
	t := pick(g, s.tables...)
	choices := []string{"date_trunc('month', " + t.name + ".created_at)"}
	for _, c := range t.columns {
		if c.groupable {
			choices = append(choices, t.name+"."+c.name)
		}
	}
	for _, k := range t.keys {
		choices = append(choices, t.name+"."+k.name)
	}
	return pick(g, choices...)
}

// query returns a statement with the name of its shape.
func (g *generator) query() (shape, sql string) {
	var keys []*key
	for _, t := range g.tables[2:] {
		keys = append(keys, t.keys...)
	}
	k := pick(g, keys...)
	child, parent := k.child.name, k.parent.name
	rows, parents := g.selection(k.child, g.IntN(4)), g.selection(k.parent, g.IntN(2))
	related := fmt.Sprintf("FROM %s c WHERE %s AND %s", child, k.joins("c"), g.filter(k.child, "c"))
	sibling := pick(g, k.parent.children...)
	shapes := [][2]string{
		{"page", fmt.Sprintf("SELECT %s.* %s ORDER BY %[1]s.%[3]s LIMIT %d", child, rows, pick(g, "created_at DESC", "id", "amount DESC"), pick(g, 10, 25, 100))},
		{"count", fmt.Sprintf("SELECT count(*), sum(%s.amount) %s", child, rows)},
		{"report", fmt.Sprintf("SELECT %s, %s, count(*), avg(%s.amount) %s GROUP BY 1, 2 ORDER BY 3 DESC", g.groupKey(rows), g.groupKey(rows), child, rows)},
		{"having", fmt.Sprintf("SELECT %s.%s, sum(%[1]s.amount) %[3]s GROUP BY 1 HAVING count(*) > %d", child, k.name, rows, pick(g, 1, 3, 20))},
		{"distinct", fmt.Sprintf("SELECT DISTINCT %s.id, %[1]s.state FROM %[1]s JOIN %s c ON %s WHERE %s AND %s", parent, child, k.joins("c"), g.filter(k.child, "c"), g.filter(k.parent, parent))},
		{"exists", fmt.Sprintf("SELECT %s.id %s AND %sEXISTS (SELECT %s)", parent, parents, pick(g, "", "NOT "), related)},
		{"in", fmt.Sprintf("SELECT count(*) %s AND %s.id IN (SELECT c.%s FROM %s c WHERE %s)", parents, parent, k.name, child, g.filter(k.child, "c"))},
		{"counter", fmt.Sprintf("SELECT %s.id, (SELECT count(*) %s) %s ORDER BY %[1]s.id LIMIT %[4]d", parent, related, parents, pick(g, 20, 200))},
		{"left", fmt.Sprintf("SELECT %s.id, count(c.id) FROM %[1]s LEFT JOIN %s c ON %s AND %s WHERE %s GROUP BY 1", parent, child, k.joins("c"), g.filter(k.child, "c"), g.filter(k.parent, parent))},
		{"latest", fmt.Sprintf("SELECT p.id, l.amount FROM (SELECT %s.id %s ORDER BY %[1]s.id LIMIT 100) p, LATERAL (SELECT c.amount FROM %[3]s c WHERE c.%s = p.id ORDER BY c.created_at DESC LIMIT %d) l",
			parent, parents, child, k.name, pick(g, 1, 3))},
		{"window", fmt.Sprintf("SELECT * FROM (SELECT %s.id, row_number() OVER (PARTITION BY %[1]s.%s ORDER BY %[1]s.created_at DESC) AS n %[3]s) ranked WHERE n <= %d", child, k.name, rows, pick(g, 1, 3))},
		{"totals", fmt.Sprintf("WITH totals AS (SELECT %s.%s AS id, sum(%[1]s.amount) AS total %[3]s GROUP BY 1) SELECT p.state, max(total) FROM totals JOIN %s p USING (id) WHERE %s GROUP BY 1",
			child, k.name, rows, parent, g.filter(k.parent, "p"))},
		{"union", fmt.Sprintf("SELECT %s.id %s UNION SELECT c.%s FROM %s c WHERE %s", parent, parents, k.name, child, g.filter(k.child, "c"))},
		{"siblings", fmt.Sprintf("SELECT count(*) FROM %s a JOIN %s b ON b.%s = a.%s WHERE a.id %% %d = 0 AND %s AND %s", child, sibling.child.name, sibling.name, k.name,
			max(k.child.rows/100, 1), g.filter(k.child, "a"), g.filter(sibling.child, "b"))},
	}
	chosen := pick(g, append(shapes, g.analyses(k, rows, parents)...)...)
	return chosen[0], chosen[1]
}

// analyses returns the shapes that reports and audits have, over some rows of a key's child and of its parent.
func (g *generator) analyses(k *key, rows, parents selection) [][2]string {
	child, parent, sibling := k.child.name, k.parent.name, pick(g, k.parent.children...)
	own := func() string {
		return fmt.Sprintf("SELECT c.%s FROM %s c WHERE %s", k.name, child, g.filter(k.child, "c"))
	}
	mismatch := "c.amount > 3 * " + parent + ".amount"
	if k.quoted {
		mismatch = "c.quoted " + pick(g, "<>", "<") + " " + parent + ".amount"
	}
	return [][2]string{
		{"mismatch", fmt.Sprintf("SELECT c.id FROM %s c JOIN %s ON %s WHERE %s AND %s", child, parent, k.joins("c"), mismatch, g.filter(k.parent, parent))},
		{"offset", fmt.Sprintf("SELECT %s.* %s ORDER BY %[1]s.id DESC LIMIT 20 OFFSET %[3]d", child, rows, pick(g, 40, 1000))},
		{"cohort", fmt.Sprintf("SELECT %s.%s %s GROUP BY 1 HAVING %s", child, k.name, rows,
			fmt.Sprintf(pick(g, "max(%s.created_at) < '2024-03-01'", "stddev(%s.amount) > 100", "sum(%s.amount) > 1000", "count(DISTINCT %s.state) > 1"), child))},
		{"sets", own() + pick(g, " INTERSECT ", " EXCEPT ") + own()},
		{"gaps", fmt.Sprintf("SELECT count(*) FROM (SELECT %s.created_at - lag(%[1]s.created_at) OVER (PARTITION BY %[1]s.%s ORDER BY %[1]s.created_at) AS gap %[3]s) g WHERE gap > '30 days'",
			child, k.name, rows)},
		{"outliers", fmt.Sprintf("SELECT %s.id %s AND %[1]s.amount > 2 * (SELECT avg(amount) FROM %[1]s)", parent, parents)},
		{"sizes", fmt.Sprintf("SELECT n, count(*) FROM (SELECT count(*) AS n %s GROUP BY %s.%s) s GROUP BY 1", rows, child, k.name)},
		{"daily", fmt.Sprintf("SELECT day, count(c.id) FROM generate_series(timestamptz '2024-%02d-01', '2024-%02[1]d-07', '1 day') day "+
			"LEFT JOIN %s c ON c.created_at >= day AND c.created_at < day + '1 day' AND %s GROUP BY 1", g.between(1, 10), child, g.filter(k.child, "c"))},
		{"star", fmt.Sprintf("SELECT min(a.amount) FROM %s JOIN %s a ON %s JOIN %s b ON %s WHERE %[1]s.id %% 20 = 7 AND a.id %% 10 = 0 AND %[6]s AND %s AND %s",
			parent, child, k.joins("a"), sibling.child.name, sibling.joins("b"), g.filter(k.parent, parent), g.filter(k.child, "a"), g.filter(sibling.child, "b"))},
	}
}
