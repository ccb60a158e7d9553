package main

import (
	"fmt"
	"strings"
)

type table struct {
	name        string
	rows        int
	keys        []*key // to its parents
	children    []*key
	columns     []column
	partitioned bool
	// link marks a table whose primary key is its first two foreign keys.
	link bool
}

type key struct {
	name          string
	child, parent *table
	// kind is set for a polymorphic key, which holds only where the child's column target has that value.
	kind string
	// quoted is set if the child has a column of that name, which mostly repeats the parent's amount.
	quoted bool
}

type column struct {
	name, definition, value string
	// filter returns a condition on the column, whose name it is given.
	filter    func(string) string
	groupable bool
}

// uniform returns SQL for a number in [0, 1) that depends on an integer alone.
func (g *generator) uniform(of string) string {
	g.salts++
	return fmt.Sprintf("((hashint8extended((%s)::bigint, %d) & 1048575) / 1048576.0::float8)", of, g.salts)
}

// correlated returns such a number that mostly follows the row's age, a parent or an earlier column.
func (g *generator) correlated(t *table) string {
	causes := []string{g.uniform("i"), fmt.Sprintf("((i - 1) / %d.0)", t.rows), "hidden"}
	for _, k := range t.keys {
		causes = append(causes, fmt.Sprintf("((hashint8extended(coalesce(%s, 0)::bigint, 0) & 1048575) / 1048576.0::float8)", k.name))
	}
	return fmt.Sprintf("CASE WHEN %s < %.2f THEN %s ELSE %s END", g.uniform("i"), 0.6+0.4*g.Float64(), pick(g, causes...), g.uniform("i"))
}

func (g *generator) schema() string {
	names := strings.Fields("accounts regions projects people items orders tickets payments visits messages")
	for i, count := 0, g.between(6, 9); i < count; i++ {
		t := &table{name: names[i], rows: g.between(20, 600)}
		if i >= count-3 {
			t.rows = g.between(40_000, 200_000)
		} else if i >= 2 {
			t.rows = g.between(2000, 30_000)
		}
		for _, at := range g.Perm(i)[:min(i, g.between(1, 3))] {
			if parent := g.tables[at]; !parent.link && !parent.partitioned {
				k := &key{name: strings.TrimSuffix(parent.name, "s") + "_id", child: t, parent: parent}
				t.keys, parent.children = append(t.keys, k), append(parent.children, k)
			}
		}
		t.link = i >= count-3 && len(t.keys) > 1 && g.chance(0.25)
		t.partitioned = i >= count-2 && !t.link && g.chance(0.3)
		if i >= count-3 && !t.link && len(t.keys) > 0 && g.chance(0.2) {
			t.keys[0].kind = t.keys[0].parent.name
		}
		t.columns = g.columns(t)
		g.tables = append(g.tables, t)
	}
	var script strings.Builder
	for _, t := range g.tables {
		g.writeTable(&script, t)
	}
	return script.String() + "VACUUM ANALYZE;\n"
}

func (g *generator) columns(t *table) []column {
	states := []string{"done", "open", "waiting", "failed", "draft", "void"}[:g.between(3, 6)]
	kinds := g.between(5, 200)
	day := func() string {
		return fmt.Sprintf("%d-%02d-%02d", g.between(2023, 2024), g.between(1, 12), g.between(1, 28))
	}
	all := []column{
		{"created_at", "timestamptz NOT NULL",
			fmt.Sprintf("timestamptz '2023-01-01 00:00+00' + (i / %d.0 * 700 + %s * %d) * interval '1 day'", t.rows, g.uniform("i"), pick(g, 0, 1, 30)),
			func(c string) string {
				from := day()
				return pick(g, c+" >= '"+from+"'", c+" < '"+from+"'",
					fmt.Sprintf("%s >= '%s' AND %[1]s < timestamptz '%[2]s' + interval '%d days'", c, from, pick(g, 7, 30, 90)))
			}, false},
		{"state", "text NOT NULL", fmt.Sprintf("('{%s}'::text[])[1 + floor((%s) ^ 3 * %d)]", strings.Join(states, ","), g.correlated(t), len(states)),
			func(c string) string {
				return pick(g, c+" = '"+pick(g, states...)+"'", c+" <> 'done'", c+" IN ('open', '"+pick(g, states...)+"')")
			}, true},
		{"amount", "numeric(10, 2) NOT NULL", fmt.Sprintf("exp(7 * (%s)) + %s", g.correlated(t), g.uniform("i")),
			func(c string) string { return fmt.Sprintf("%s %s %d", c, pick(g, ">", "<"), pick(g, 5, 50, 300, 900)) }, false},
		{"kind", "int NOT NULL", fmt.Sprintf("floor((%s) ^ 2 * %d)", g.correlated(t), kinds),
			func(c string) string {
				return fmt.Sprintf("%s %s %d", c, pick(g, "=", "<", ">="), g.between(1, kinds/2))
			}, true},
	}
	if len(t.keys) > 0 && g.chance(0.6) {
		k := pick(g, t.keys...)
		k.quoted = true
		all = append(all, column{"quoted", "numeric(10, 2)",
			fmt.Sprintf("(SELECT p.amount FROM %s p WHERE p.id = drawn.%s) - (%s < %.2f)::int", k.parent.name, k.name, g.uniform("i"), 0.1*g.Float64()),
			func(c string) string { return c + pick(g, " > 100", " < 10") }, false})
	}
	for _, optional := range []column{
		{"active", "boolean NOT NULL", fmt.Sprintf("%s > %.2f", g.correlated(t), g.Float64()*0.9), func(c string) string { return pick(g, c, "NOT "+c) }, true},
		{"deleted_at", "date", fmt.Sprintf("CASE WHEN %s > 0.9 THEN date '2024-06-01' + i %% 200 END", g.correlated(t)),
			func(c string) string { return c + pick(g, " IS NULL", " IS NULL", " IS NOT NULL") }, false},
		{"title", "varchar(80) NOT NULL", fmt.Sprintf("('{red,blue,late,small,urgent}'::text[])[1 + floor((%s) * 5)] || ' ' || left(md5(i::text), 12)", g.correlated(t)),
			func(c string) string { return c + pick(g, " LIKE 'urgent%'", " ILIKE '%Late%'", " LIKE '% a%'") }, false},
		{"extra", "jsonb", fmt.Sprintf("jsonb_build_object('tier', floor((%s) ^ 2 * 4), 'n', i %% 50)", g.correlated(t)),
			func(c string) string { return c + pick(g, " ->> 'tier' = '3'", ` @> '{"tier": 1}'`) }, false},
	} {
		if g.chance(0.5) {
			all = append(all, optional)
		}
	}
	return all
}

// parentOf returns SQL that picks a row's parent: evenly, with skew, by age, or in runs.
func (g *generator) parentOf(k *key) string {
	share := pick(g, g.uniform("i"), g.uniform("i")+fmt.Sprintf(" ^ %d", g.between(2, 5)),
		fmt.Sprintf("(i - 1) / %d.0 * (1 - 0.1 * %s)", k.child.rows, g.uniform("i")), g.uniform(fmt.Sprintf("i / %d", g.between(3, 40))))
	value := fmt.Sprintf("(1 + floor((%s) * %d))::bigint", share, k.parent.rows)
	if !k.child.link && g.chance(0.2) {
		return fmt.Sprintf("CASE WHEN %s < %.1f THEN %s END", g.uniform("i"), 0.2+0.7*g.Float64(), value)
	}
	return value
}

func (g *generator) writeTable(script *strings.Builder, t *table) {
	definitions, values := []string{"id bigint NOT NULL"}, []string{"i"}
	drawn := []string{"i", "(hashint8extended(i::bigint, 0) & 1048575) / 1048576.0::float8 AS hidden"}
	var after []string
	for _, k := range t.keys {
		definitions, values, drawn = append(definitions, k.name+" bigint"), append(values, k.name), append(drawn, g.parentOf(k)+" AS "+k.name)
		if k.kind != "" {
			definitions = append(definitions, "target text NOT NULL")
			values = append(values, fmt.Sprintf("CASE WHEN %s < 0.6 THEN '%s' ELSE 'other' END", g.uniform("i"), k.kind))
		} else if g.chance(0.7) {
			after = append(after, fmt.Sprintf("ALTER TABLE %s ADD FOREIGN KEY (%s) REFERENCES %s", t.name, k.name, k.parent.name))
		}
		if g.chance(0.8) {
			after = append(after, fmt.Sprintf("CREATE INDEX ON %s (%s%s)", t.name, k.name, pick(g, "", "", ", created_at")))
		}
	}
	for _, c := range t.columns {
		if definitions, values = append(definitions, c.name+" "+c.definition), append(values, c.value); g.chance(0.25) && c.name != "extra" {
			after = append(after, fmt.Sprintf("CREATE INDEX ON %s (%s)", t.name, c.name))
		}
	}
	primary, partitions := "id", ""
	if t.link {
		primary = t.keys[0].name + ", " + t.keys[1].name
	} else if t.partitioned {
		primary, partitions = "id, created_at", " PARTITION BY RANGE (created_at)"
	}
	fmt.Fprintf(script, "CREATE TABLE %s (%s, PRIMARY KEY (%s))%s;\n", t.name, strings.Join(definitions, ", "), primary, partitions)
	bounds := []string{"MINVALUE", "'2023-05-01'", "'2023-09-01'", "'2024-01-01'", "'2024-05-01'", "'2024-09-01'", "MAXVALUE"}
	for i := 1; t.partitioned && i < len(bounds); i++ {
		fmt.Fprintf(script, "CREATE TABLE %s_%d PARTITION OF %[1]s FOR VALUES FROM (%[3]s) TO (%s);\n", t.name, i, bounds[i-1], bounds[i])
	}
	fmt.Fprintf(script, "INSERT INTO %s SELECT %s\nFROM (SELECT %s FROM generate_series(1, %d) i OFFSET 0) drawn ON CONFLICT DO NOTHING;\n%s\n",
		t.name, strings.Join(values, ",\n  "), strings.Join(drawn, ",\n  "), t.rows, strings.Join(append(after, ""), ";\n"))
}
