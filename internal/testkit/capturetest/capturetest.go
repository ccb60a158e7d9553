// Package capturetest gives tests a workload captured from a real database, with no store.
package capturetest

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// Workload captures scripts as "pgrepro capture --all-tables --allow-writes" does files.
// Their queries are named q1, q2 and so on, and have those IDs. With no script it has only a catalog.
func Workload(t testing.TB, url string, scripts ...string) *workload.Workload {
	t.Helper()
	var sink collector
	run := func(name, sql string) {
		script := capture.Script{Path: name, Name: name, SQL: sql, AllowWrites: true}
		if err := script.Capture(t.Context(), capture.Options{Upstream: url, AllTables: true}, &sink); err != nil {
			t.Fatalf("capturing %s: %v", strings.TrimSpace(sql), err)
		}
	}
	for i, sql := range scripts {
		run(fmt.Sprintf("q%d", i+1), sql)
	}
	if len(scripts) == 0 {
		run("catalog", "SELECT")
		sink.Queries = nil
	}
	return &sink.Workload
}

type collector struct{ workload.Workload }

// Put keeps the first snapshot, and adds to it what only a later query needs.
func (c *collector) Put(query *workload.Query, snapshot *catalog.Snapshot) error {
	query.ID = query.Name
	c.Queries = append(c.Queries, query)
	if c.Catalog == nil {
		c.Catalog = snapshot
	}
	c.Catalog.Roles = union(c.Catalog.Roles, snapshot.Roles, func(r catalog.Role) string { return r.Name })
	c.Catalog.Extensions = union(c.Catalog.Extensions, snapshot.Extensions, func(e catalog.Extension) string { return e.Name })
	c.Catalog.Objects = union(c.Catalog.Objects, snapshot.Objects, func(o catalog.Object) string { return o.DDL })
	return nil
}

func (c *collector) Count(*workload.Query) (bool, error) { return false, nil }

func union[T any](have, more []T, key func(T) string) []T {
	for _, item := range more {
		if !slices.ContainsFunc(have, func(other T) bool { return key(other) == key(item) }) {
			have = append(have, item)
		}
	}
	return have
}
