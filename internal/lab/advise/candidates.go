package advise

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

// candidates lists the steps that may improve an attempt's plan, the cheapest to try first.
func (a *adviser) candidates(s *subject, from attempt) (steps []*step) {
	record := a.bench.replica.Record
	steps = settings(from.Plan, s.captured.Generic)
	scans := readScans(from.Plan, record.Catalog)
	for _, scan := range scans {
		if scale := record.Scale; scale == 0 || scale == 1 { // ANALYZE would count a scaled table's real rows
			steps = append(steps, scan.upkeep()...)
		}
		steps = append(steps, scan.statistics(record.Catalog.Major())...)
	}
	if cost, err := strconv.ParseFloat(cmp.Or(s.captured.Session.Settings["random_page_cost"], record.Catalog.Settings["random_page_cost"]), 64); err == nil && cost >= 2 {
		cheaper := setting("random_page_cost", "1.1")
		cheaper.unseen, cheaper.note = false, "This holds where the data is cached or on solid-state disks, as it is on the copy."
		steps = append(steps, cheaper)
	}
	steps = append(steps, foreignKeyIndexes(from.Plan, record.Catalog)...)
	steps = append(steps, indexSteps(scans, s.captured.SQL, record.Catalog)...)
	if len(from.steps) == 0 {
		steps = append(steps, methodSwitches(from.Plan)...)
	}
	var distinct []*step
	for _, next := range steps {
		if !slices.ContainsFunc(distinct, func(other *step) bool { return other.key() == next.key() }) {
			distinct = append(distinct, next)
		}
	}
	return distinct
}

// tidy prints a statement with no more quotes than it needs.
func tidy(sql string) string {
	tree, err := sqltext.Parse(sql)
	if err != nil {
		return sql
	}
	printed, err := sqltext.Deparse(tree.GetStmts()...)
	if err != nil {
		return sql
	}
	return strings.Replace(printed, " USING btree ", " ", 1)
}

func setting(name, value string) *step {
	return &step{sql: []string{"SET " + name + " = " + catalog.Literal(value)}, setting: name, value: value, unseen: true}
}

func settings(p *plan.Plan, generic bool) (steps []*step) {
	if has(p, func(n *plan.Node) bool {
		unhashed := n.Type == "Materialize" && n.Relationship == "SubPlan"
		return verify.Operator{Node: n}.Spills() || n.TempWritten > 0 || n.LossyHeapBlocks > 0 || n.CacheEvictions > 0 || unhashed
	}) {
		for _, size := range []string{"64MB", "512MB"} {
			steps = append(steps, setting("work_mem", size))
			steps[len(steps)-1].note = "Each sort and hash of each process may take that much memory, so set it for this query alone."
		}
	}
	if p.JIT.Functions > 0 {
		steps = append(steps, setting("jit", "off"))
	}
	if generic {
		steps = append(steps, setting("plan_cache_mode", "force_custom_plan"))
	}
	return steps
}

func methodSwitches(p *plan.Plan) (steps []*step) {
	for _, method := range [][2]string{{"Nested Loop", "nestloop"}, {"Hash Join", "hashjoin"}, {"Merge Join", "mergejoin"}, {"Index Scan", "indexscan"}, {"Seq Scan", "seqscan"}} {
		if has(p, func(n *plan.Node) bool { return n.Type == method[0] }) {
			off := setting("enable_"+method[1], "off")
			off.diagnostic, off.unseen = true, false
			steps = append(steps, off)
		}
	}
	return steps
}

func analyse(table *catalog.Table) string { return tidy("ANALYZE " + table.Name.SQL()) }

// upkeep proposes ANALYZE and VACUUM, where production's own figures show the need.
func (s *scan) upkeep() (steps []*step) {
	table, size := s.stored, s.stored.Size
	rows := max(float64(table.LiveRows), size.RelTuples)
	grown := math.Abs(float64(size.Pages-size.RelPages)) > 0.05*float64(size.RelPages)
	if grown || size.RelTuples < 0 || table.LiveRows > 0 && math.Abs(float64(table.LiveRows)-size.RelTuples) > 0.05*size.RelTuples {
		steps = append(steps, &step{sql: []string{analyse(table)}, prelude: []string{analyse(table)}, table: table})
	}
	if s.share < leastShare {
		return steps
	}
	const rowHeader, usablePage = 28, 8000
	width := float64(rowHeader)
	for _, column := range table.Columns {
		if column.Stats == nil {
			return steps
		}
		width += float64(column.Stats.Width) * float64(1-column.Stats.NullShare)
	}
	if float64(size.Pages) > 3*rows*width/usablePage+100 && !grown || float64(table.DeadRows) > 2*rows {
		// VACUUM FULL cannot be rolled back. A column with a volatile default packs the rows just as well.
		alter := "ALTER TABLE " + table.Name.SQL()
		steps = append(steps, &step{sql: []string{tidy("VACUUM (FULL, ANALYZE) " + table.Name.SQL())}, table: table, unseen: true,
			prelude: []string{alter + " ADD pgrepro_packing boolean DEFAULT nullif(random() < 2, true)", alter + " DROP pgrepro_packing", analyse(table)},
			note:    "VACUUM FULL blocks reads and writes while it runs. pg_repack does the same without that."})
	}
	if s.node.HeapFetches > s.node.Rows.Mean*s.node.Loops/5+100 {
		steps = append(steps, &step{sql: []string{tidy("VACUUM " + table.Name.SQL())}, vacuum: true, table: table, unseen: true})
	}
	return steps
}

// statistics proposes extended statistics over the filters of a scan that is misjudged.
func (s *scan) statistics(major int) []*step {
	const mostKeys, expressionsSince = 8, 14
	var keys []string
	for _, c := range s.conditions {
		if c.key != "" && !c.joined && c.kind != contains && !slices.Contains(keys, c.key) && (c.column != nil || major >= expressionsSince) {
			keys = append(keys, c.key)
		}
	}
	ratio := underestimate(s.node)
	if s.node.Loops == 0 || max(ratio, 1/ratio) < misjudged/3 || len(keys) == 0 || len(keys) == 1 && !strings.HasPrefix(keys[0], "(") {
		return nil
	}
	on := strings.Join(keys[:min(len(keys), mostKeys)], ", ")
	name := catalog.Name{Schema: s.table.Name.Schema, Name: fmt.Sprintf("%.40s_%08x_stat", s.table.Name.Name, crc32.ChecksumIEEE([]byte(on)))}
	create := tidy("CREATE STATISTICS " + name.SQL() + " ON " + on + " FROM " + s.table.Name.SQL())
	return []*step{{sql: []string{create, analyse(s.table)}, create: create, table: s.table}}
}

// foreignKeyIndexes proposes the index with which a key's trigger finds a parent's children.
func foreignKeyIndexes(p *plan.Plan, snapshot *catalog.Snapshot) (steps []*step) {
	for _, table := range snapshot.Tables {
		for _, key := range table.Constraints {
			if key.Kind != catalog.ForeignKey || key.Inherited || !slices.ContainsFunc(p.Triggers, func(t plan.Trigger) bool { return t.Constraint == key.Name }) {
				continue
			}
			x := &index{table: table, method: "btree"}
			for _, name := range key.Columns {
				x.keys = append(x.keys, catalog.Quote(name))
			}
			if !x.exists() {
				steps = append(steps, x.step(snapshot))
				steps[len(steps)-1].unseen = true
			}
		}
	}
	return steps
}
