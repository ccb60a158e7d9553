package advise

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

const (
	maxIndexedScans   = 4
	maxPredicateBytes = 300
	maxKeys           = 5
	// An index covers a query only with a few narrow columns.
	maxIncluded, maxIncludedBytes = 5, 150
)

type index struct {
	table                *catalog.Table
	method               string
	keys, include, where []string
	trigrams             bool
	// narrow is set if its predicate has constants that other calls may not share.
	narrow bool
}

// statement creates the index. A trigram index finds its operator class in the schema, or else on the search path.
func (x *index) statement(manner, trigramSchema string) string {
	keys := strings.Join(x.keys, ", ")
	if x.trigrams && trigramSchema != "" {
		keys += " " + catalog.Quote(trigramSchema) + ".gin_trgm_ops"
	} else if x.trigrams {
		keys += " gin_trgm_ops"
	}
	sql := "CREATE INDEX " + manner + " ON " + x.table.Name.SQL() + " USING " + x.method + " (" + keys + ")"
	if len(x.include) > 0 {
		sql += " INCLUDE (" + strings.Join(x.include, ", ") + ")"
	}
	if len(x.where) > 0 {
		sql += " WHERE " + strings.Join(x.where, " AND ")
	}
	return tidy(sql)
}

func (x *index) step(snapshot *catalog.Snapshot) *step {
	s, manner, schema := &step{index: x, table: x.table}, "CONCURRENTLY", ""
	if !x.table.HoldsRows() {
		manner, s.note = "", "On a partitioned table, CREATE INDEX blocks writes. To avoid that, first build the same index CONCURRENTLY on each partition."
	}
	if x.narrow {
		s.note = strings.TrimSpace(s.note + " The index serves only calls with these constants.")
	}
	if at := slices.IndexFunc(snapshot.Extensions, func(e catalog.Extension) bool { return e.Name == "pg_trgm" }); at >= 0 {
		schema = snapshot.Extensions[at].Schema
	} else if x.trigrams {
		s.sql = []string{"CREATE EXTENSION IF NOT EXISTS pg_trgm"}
	}
	if s.sql = append(s.sql, x.statement(manner, schema)); slices.ContainsFunc(x.keys, func(key string) bool { return key[0] == '(' }) {
		s.sql = append(s.sql, analyse(x.table)) // an expression has no statistics until then
	}
	return s
}

// covers reports whether the index serves whatever the other does.
func (x *index) covers(y *index) bool {
	holds := func(column string) bool {
		return slices.Contains(x.include, column) || slices.ContainsFunc(x.keys, func(key string) bool { return plainKey(key) == column })
	}
	return x.table == y.table && x.method == y.method && x.trigrams == y.trigrams && len(y.keys) <= len(x.keys) && slices.Equal(x.keys[:len(y.keys)], y.keys) &&
		!slices.ContainsFunc(x.where, func(test string) bool { return !slices.Contains(y.where, test) }) &&
		!slices.ContainsFunc(y.include, func(column string) bool { return !holds(column) })
}

// exists reports whether production has an index that does as well.
func (x *index) exists() bool {
	return len(x.where) == 0 && slices.ContainsFunc(x.table.Indexes, func(known *catalog.Index) bool {
		y := &index{table: x.table, method: known.Method, trigrams: strings.Contains(known.Definition, "gin_trgm_ops")}
		for _, key := range known.Keys {
			y.keys = append(y.keys, catalog.Quote(key.Column)+map[bool]string{true: " DESC"}[key.Descending])
		}
		return known.Predicate == "" && y.covers(x)
	})
}

func plainKey(key string) string { return strings.TrimSuffix(key, direction.FindString(key)) }

// indexSteps takes turns among the costliest scans, so that a short budget reaches each one's best candidates.
func indexSteps(scans []*scan, sql string, snapshot *catalog.Snapshot) (steps []*step) {
	var lists [][]*index
	for i, s := range scans {
		if i < maxIndexedScans && s.share >= leastShare {
			lists = append(lists, slices.DeleteFunc(slices.Concat(s.specialIndexes(), s.btrees(sql), s.forTheseValues(sql)), (*index).exists))
		}
	}
	for len(lists) > 0 {
		lists = slices.DeleteFunc(lists, func(list []*index) bool { return len(list) == 0 })
		for i, list := range lists {
			steps, lists[i] = append(steps, list[0].step(snapshot)), list[1:]
		}
	}
	return steps
}

func (s *scan) distinct(c condition) float64 {
	if c.column == nil {
		return 200 // as the planner assumes
	}
	return s.stored.Column(c.column.Name).Stats.DistinctIn(s.stored.Size.RelTuples)
}

// keysWhere lists the keys of some conditions, those with the most values first.
func (s *scan) keysWhere(test func(condition) bool) (keys []string) {
	conditions := slices.Clone(s.conditions)
	slices.SortStableFunc(conditions, func(a, b condition) int { return cmp.Compare(s.distinct(b), s.distinct(a)) })
	for _, c := range conditions {
		if c.key != "" && test(c) && !slices.Contains(keys, c.key) {
			keys = append(keys, c.key)
		}
	}
	return keys
}

func first(n int, keys []string) []string { return keys[:min(n, len(keys))] }

// btrees proposes each useful order of keys twice: plain, and with a predicate and the other columns that are read.
func (s *scan) btrees(sql string) (all []*index) {
	var where []string
	for _, c := range s.conditions {
		if c.fixedByTheApplication(sql) {
			where = append(where, c.predicate)
		}
	}
	plain, narrow := s.keyOrders(nil), s.keyOrders(where)
	for i, keys := range narrow {
		for _, x := range []*index{{keys: plain[i]}, {keys: keys, where: where, include: s.rest(keys, where)}, {keys: keys, where: where}} {
			if x.table, x.method = s.table, "btree"; len(x.keys) > 0 {
				all = append(all, x)
			}
		}
	}
	return all
}

// forTheseValues proposes an index of only the rows that the SQL's own constants pick. It serves where no key can hold the
// conditions, and where the planner walks another index for its order because it takes the wanted rows to be common.
func (s *scan) forTheseValues(sql string) []*index {
	x := &index{table: s.table, method: "btree", narrow: true}
	for _, c := range s.conditions {
		if c.predicate != "" && (c.kind == equal || c.kind == other || c.kind == contains) {
			x.where = append(x.where, c.predicate)
		}
	}
	walks := s.node.Index != "" && s.node.IndexCond == "" && s.node.RemovedByFilter > 100*s.node.Rows.Mean && len(s.orders) > 0
	if walks {
		x.keys = s.orders[len(s.orders)-1]
	} else {
		x.keys = first(1, s.keysWhere(func(c condition) bool { return c.joined && c.kind == equal }))
		x.include = s.rest(x.keys, x.where)
	}
	if len(x.keys) == 0 || len(x.where) == 0 || len(x.where) == 1 && !walks || strings.Contains(sql, "$1") || len(strings.Join(x.where, "")) > maxPredicateBytes {
		return nil
	}
	return []*index{x}
}

// keyOrders lists the keys by which the rows could be found, leaving out those that the predicate settles.
func (s *scan) keyOrders(where []string) (orders [][]string) {
	equals := first(3, s.keysWhere(func(c condition) bool {
		return c.kind == equal && !c.joined && !c.optional && !slices.Contains(where, c.predicate)
	}))
	bound := first(1, s.keysWhere(func(c condition) bool { return c.kind == ranged && !c.optional }))
	joins := first(3, s.keysWhere(func(c condition) bool { return c.kind == equal && c.joined }))
	add := func(parts ...[]string) {
		var keys []string
		for _, key := range slices.Concat(parts...) {
			if !slices.ContainsFunc(keys, func(taken string) bool { return plainKey(taken) == plainKey(key) }) {
				keys = append(keys, key)
			}
		}
		orders = append(orders, first(maxKeys, keys))
	}
	add(equals, bound)
	for _, order := range s.orders[:min(2, len(s.orders))] {
		add(equals, order)
	}
	if len(joins) > 1 {
		add(joins, equals)
	}
	for i := range joins {
		if add(joins[i:i+1], equals, bound); len(s.orders) > 0 && s.node.Loops > 1 {
			add(joins[i:i+1], equals, s.orders[len(s.orders)-1])
		}
	}
	// The server refuses an expression that is not immutable, and with it the whole index.
	if slices.ContainsFunc(s.conditions, func(c condition) bool { return c.column == nil && slices.Contains(bound, c.key) }) {
		add(equals)
		for i := range joins {
			add(joins[i:i+1], equals)
		}
	}
	for _, key := range s.keysWhere(func(c condition) bool { return c.optional && (c.kind == equal || c.kind == ranged) }) {
		add([]string{key})
	}
	return orders
}

// rest returns the columns that an index needs beside its keys to answer alone, or nil if they are too many.
func (s *scan) rest(keys, where []string) (include []string) {
	width := int32(0)
	for _, column := range s.needed {
		name := catalog.Quote(column.Name)
		settled := slices.ContainsFunc(s.conditions, func(c condition) bool { return c.column == column && slices.Contains(where, c.predicate) })
		if settled && !slices.Contains(s.returned, column) || slices.ContainsFunc(keys, func(key string) bool { return plainKey(key) == name }) {
			continue
		}
		if include = append(include, name); s.stored.Column(column.Name).Stats != nil {
			width += s.stored.Column(column.Name).Stats.Width
		}
	}
	if len(include) > maxIncluded || width > maxIncludedBytes {
		return nil
	}
	return include
}

// specialIndexes proposes what is not a plain btree. The server refuses those that a type does not support.
func (s *scan) specialIndexes() (all []*index) {
	const inOrder, manyPages = 0.95, 1000
	if keys := s.keysWhere(func(c condition) bool { return c.kind == contains && !c.optional }); len(keys) > 1 {
		all = append(all, &index{table: s.table, method: "gin", keys: first(maxKeys, keys)})
	}
	for _, c := range s.conditions {
		add := func(method, class string) {
			all = append(all, &index{table: s.table, method: method, keys: []string{c.key + class}, trigrams: c.kind == similar})
		}
		switch c.kind {
		case prefixed:
			add("btree", " text_pattern_ops")
		case similar:
			add("gin", "")
		case contains:
			add("gin", "")
			if c.column != nil && slices.Contains([]string{"inet", "cidr"}, c.column.Type.Name) {
				add("gist", " inet_ops")
			} else {
				add("gist", "")
			}
		case ranged:
			if c.column == nil || s.stored.Size.Pages < manyPages {
				continue
			}
			if order := s.stored.Column(c.column.Name).Stats.Slot(catalog.Correlation).Numbers; len(order) > 0 && math.Abs(float64(order[0])) > inOrder {
				add("brin", "")
			}
		}
	}
	return all
}
