// Package redact takes real values out of a workload, and leaves its plans as they are.
//
//	schema, plans, SQL ──> constants and the tests they stand in
//	                              │
//	joined columns ──> classes ──> pools of values ──> stand-ins ──> tests agree? ──> rewrite
//	                                                      ^──────────── loosen ──┘
//
// A class is a set of columns whose values are compared with each other. Each value, of the
// statistics or of a query, is split into leaves: the strings and numbers inside it. A leaf joins
// one of its class's pools, which draws stand-ins in the real order. A public leaf stands for
// itself. A scratch server then runs every captured test on real value and stand-in alike.
//
// At level Text the queries' constants are public. At level All they get stand-ins too, and
// one that the redacted statistics hold is exported as its position among them.
package redact

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"unicode"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/redact/internal/oracle"
	"github.com/pgrepro/pgrepro/internal/redact/internal/standin"
)

// Level says how much is taken out. It is a flag's value.
type Level string

// The levels, which docs/privacy.md describes.
const (
	None Level = "none"
	Text Level = "text"
	All  Level = "all"
)

// Set reads a level's name.
func (l *Level) Set(name string) error {
	switch Level(name) {
	case None, Text, All:
		*l = Level(name)
		return nil
	}
	return fmt.Errorf("%q is not a level; use text, all or none", name)
}

func (l *Level) String() string { return string(*l) }

// Type names the value in help.
func (*Level) Type() string { return "level" }

// Options steers a redaction.
type Options struct {
	Level Level
	// Keep names the columns whose values stay, as table.column or schema.table.column.
	Keep []string
	// Scratch names a server to work in, which sees the real values. If it is empty, a private one is started from Bin.
	Scratch, Bin string
	// Check, if set, says why a query cannot go into a bundle.
	Check func(*workload.Query) error
	Log   *slog.Logger
}

type redactor struct {
	level   Level
	catalog *catalog.Snapshot
	db      *oracle.Database
	random  *rand.Rand
	types   *types
	summary *Summary

	classOf map[*catalog.Column]*class
	classes []*class
	// free holds the strings that are compared with no column.
	free *class
	kept map[*catalog.Column]bool
	// public holds the strings that the bundle shows anyway, and the numbers among them as text.
	public    map[string]bool
	viewTests map[viewTest]bool

	values  map[valueKey]*value
	sources []*source
	// blobs holds what rewrites each list of extended statistics, once the stand-ins are drawn.
	blobs []func()
	// sought holds the constants that rows of a column may have to equal.
	sought map[*catalog.Column][]*value
	tests  map[testKey]*test
}

// Apply redacts a workload in place. If it fails, the workload must not be used.
func Apply(ctx context.Context, w *workload.Workload, options Options) (_ *Summary, err error) {
	r := &redactor{
		level: options.Level, catalog: w.Catalog, random: standin.NewRandom(), types: newTypes(w.Catalog),
		summary: newSummary(w, options.Level), classOf: map[*catalog.Column]*class{},
		public: map[string]bool{}, viewTests: map[viewTest]bool{}, values: map[valueKey]*value{},
		sought: map[*catalog.Column][]*value{}, tests: map[testKey]*test{},
	}
	if r.kept, err = keptColumns(w.Catalog, options.Keep); err != nil {
		return nil, err
	}
	dropSecrets(w, r.summary)
	given := len(w.Queries)
	if options.Check != nil {
		w.Queries = slices.DeleteFunc(w.Queries, func(q *workload.Query) bool { return r.leaveOut(q, options.Check(q)) })
	}
	if r.level != None && len(w.Queries) > 0 {
		if r.db, err = oracle.Open(ctx, w.Catalog, oracle.Options{URL: options.Scratch, Bin: options.Bin, Log: options.Log}); err != nil {
			return nil, err
		}
		if err := errors.Join(r.run(ctx, w), r.db.Close()); err != nil {
			return nil, err
		}
	}
	if given > 0 && len(w.Queries) == 0 {
		return nil, fmt.Errorf("no query can be exported: %s", strings.Join(r.summary.Warnings, "; "))
	}
	r.summary.others, err = passDoor(w)
	return r.summary, err
}

// leaveOut reports whether there is a fault, and if so names the query in the summary.
func (r *redactor) leaveOut(q *workload.Query, fault error) bool {
	if fault != nil {
		// A parser's complaint quotes the statement.
		r.summary.warn("query %s is left out: %s", q.Label(), r.withoutValues(fault.Error()))
	}
	return fault != nil
}

func (r *redactor) run(ctx context.Context, w *workload.Workload) error {
	// Classes must be complete before the first value joins a pool.
	r.formClasses()
	rules, err := r.readSchema(ctx)
	if err != nil {
		return err
	}
	var queries []*query
	for _, captured := range w.Queries {
		// A statement inside a function shows the values of its variables, which come from rows.
		if parts := len(captured.Parts); r.level == All {
			if captured.Parts = nil; parts > 0 {
				r.summary.warn("the further plans of query %s are left out, since their constants cannot be replaced", captured.Label())
			}
		} else if captured.Parts = slices.DeleteFunc(captured.Parts, func(part workload.Part) bool { return showsNewStrings(captured, part, w.Catalog) }); len(captured.Parts) < parts {
			r.summary.warn("a plan from inside a function of query %s is left out, since it shows strings from rows", captured.Label())
		}
		if q, err := r.readQuery(ctx, captured); !r.leaveOut(captured, err) {
			queries = append(queries, q)
		}
	}

	r.addStatistics()
	if r.level == All {
		r.avoidDates(w.Queries)
	}
	for _, rule := range rules {
		r.addPublic(rule)
	}
	queries = slices.DeleteFunc(queries, func(q *query) bool { return r.leaveOut(q.Query, r.addQuery(ctx, q)) })
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := r.drawStandIns(ctx); err != nil {
		return err
	}

	if err := r.rewriteStatistics(ctx); err != nil {
		return err
	}
	w.Queries = nil
	for _, q := range queries {
		if r.rewriteQuery(q) {
			w.Queries = append(w.Queries, q.Query)
		}
	}
	r.dropCustomSettings()
	return nil
}

// showsNewStrings reports whether a part has a text constant that is neither in its query nor in a definition.
func showsNewStrings(q *workload.Query, part workload.Part, snapshot *catalog.Snapshot) bool {
	known := unwrittenConstants(q.SQL, q.Plan)
	return slices.ContainsFunc(unwrittenConstants(q.SQL, part.Plan), func(constant string) bool {
		return strings.HasSuffix(constant, "'") && strings.ContainsFunc(constant, unicode.IsLetter) && !slices.Contains(known, constant) &&
			!slices.ContainsFunc(snapshot.Objects, func(o catalog.Object) bool { return strings.Contains(o.DDL, constant) })
	})
}
