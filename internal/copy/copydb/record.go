package copydb

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// Format is the version of the records in schema pgrepro.
const Format = 1

// ErrNoCopy says that a database was not built by synth.
var ErrNoCopy = errors.New("the database is not a copy: build one with pgrepro synth")

// Record is what a copy knows about itself.
type Record struct {
	Format int `json:"format"`
	// Fingerprint identifies the input, so that only the same command resumes a build.
	Fingerprint string  `json:"fingerprint"`
	Seed        uint64  `json:"seed"`
	Scale       float64 `json:"scale"`

	Owner string `json:"owner"`
	// Roles maps production's roles to their stand-ins. It is empty if nothing depends on the role.
	Roles map[string]string `json:"roles,omitempty"`
	// Clock is the time that now() returns. It is zero if nothing reads the clock.
	Clock    time.Time         `json:"clock,omitzero"`
	Settings map[string]string `json:"settings,omitempty"`

	Catalog *catalog.Snapshot `json:"catalog"`
	// Queries are those that the rows were fitted to, without their plans.
	Queries []*workload.Query `json:"queries"`
	// Selected is set if those were chosen from a larger workload, whose other tables the copy lacks.
	Selected bool `json:"selected,omitempty"`
	// Layouts holds an entry for each table with storage, by its quoted name.
	Layouts map[string]Layout `json:"layouts"`

	State    State              `json:"-"`
	Outcomes []workload.Outcome `json:"-"`
	// Loaded holds the rows of each finished table, by its quoted name.
	Loaded map[string]int64 `json:"-"`
	// Warnings name the ways in which the copy falls short of production.
	Warnings []string `json:"-"`
}

// State says how far a build has come.
type State string

// The states, in order. A copy that a psql script loaded is Unsized: whole, but with indexes of their natural size.
const (
	Creating State = "creating"
	Loading  State = "loading"
	Unsized  State = "unsized"
	Complete State = "complete"
)

// Finished reports whether the copy can be measured.
func (s State) Finished() bool { return s == Unsized || s == Complete }

// Layout says how a table's rows lie in its file.
type Layout struct {
	// Share is the part of production's rows that the table holds: 1 unless the copy is scaled.
	Share float64 `json:"share"`
	// Unvacuumed is the share of pages that are not marked all-visible.
	Unvacuumed float64 `json:"unvacuumed,omitempty"`
	// Scattered puts those pages all over the table, and not at its end.
	Scattered bool `json:"scattered,omitempty"`
	// Heights holds the levels above the leaves of each btree for which a plan's cost tells them.
	Heights map[string]int `json:"heights,omitempty"`
	DeadEnd *DeadEnd       `json:"dead_end,omitempty"`
}

// DeadEnd puts a table's dead rows at one end of an index, as a queue has them.
type DeadEnd struct {
	Index string `json:"index"`
	Last  bool   `json:"last,omitempty"`
	// Live is the share of the table's pages that its live rows take.
	Live float64 `json:"live"`
}

// Layout returns a table's layout.
func (r *Record) Layout(table catalog.Name) Layout {
	if layout, ok := r.Layouts[table.SQL()]; ok {
		return layout
	}
	return Layout{Share: 1}
}

// ReadRecord reads the copy's records, or returns ErrNoCopy.
func (db *DB) ReadRecord(ctx context.Context) (*Record, error) {
	// Reading a view that somebody else made under this name would run their code.
	var exists bool
	err := db.Admin.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_class c JOIN pg_roles r ON r.oid = relowner
		WHERE c.oid = to_regclass('pgrepro.copy_record') AND relkind = 'r' AND rolsuper)`).Scan(&exists)
	if err != nil {
		return nil, err
	}
	if !exists {
		return nil, ErrNoCopy
	}
	var text []byte
	if err := db.Admin.QueryRow(ctx, `SELECT record FROM pgrepro.copy_record`).Scan(&text); err != nil {
		return nil, fmt.Errorf("reading the copy's record: %w", err)
	}
	record := new(Record)
	err = json.Unmarshal(text, record)
	if record.Format > Format {
		return nil, fmt.Errorf("the copy has format %d, and this pgrepro reads format %d: use a newer one", record.Format, Format)
	}
	if err == nil {
		err = db.Admin.QueryRow(ctx, `SELECT state, outcomes,
			(SELECT coalesce(json_object_agg(name, loaded), '{}') FROM pgrepro.copy_table),
			ARRAY(SELECT message FROM pgrepro.copy_warning ORDER BY 1) FROM pgrepro.copy_state`).
			Scan(&record.State, &record.Outcomes, &record.Loaded, &record.Warnings)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the copy's record: %w", err)
	}
	return record, nil
}

// SetState returns the step that records how far the build has come.
func SetState(state State) Step {
	return Step{Admin: true, What: "recording the copy's state", SQL: "UPDATE pgrepro.copy_state SET state = " + catalog.Literal(string(state))}
}

// SetOutcomes returns the step that records how near the rows come to the captured counts.
func SetOutcomes(outcomes []workload.Outcome) Step {
	return Step{Admin: true, What: "recording the counts", SQL: "UPDATE pgrepro.copy_state SET outcomes = " + JSON(outcomes)}
}

// SetQueries returns the step that records the queries anew, once their constants are chosen.
func SetQueries(queries []*workload.Query) Step {
	return Step{Admin: true, What: "recording the queries",
		SQL: "UPDATE pgrepro.copy_record SET record = jsonb_set(record::jsonb, '{queries}', " + JSON(queries) + ")"}
}

// SetLoaded returns the step that marks a table as finished.
func SetLoaded(table catalog.Name, rows int64) Step {
	return Step{Admin: true, What: "recording " + table.String(),
		SQL: fmt.Sprintf("DELETE FROM pgrepro.copy_table WHERE name = %[1]s; INSERT INTO pgrepro.copy_table VALUES (%[1]s, %d)", catalog.Literal(table.SQL()), rows)}
}

// SaveWarnings adds the warnings so far to the copy's records.
func (db *DB) SaveWarnings(ctx context.Context) error {
	db.mu.Lock()
	unsaved := slices.Clone(db.warnings[db.saved:])
	db.saved = len(db.warnings)
	db.mu.Unlock()
	if len(unsaved) == 0 {
		return nil
	}
	_, err := db.Admin.Exec(ctx, `INSERT INTO pgrepro.copy_warning SELECT unnest($1::text[]) EXCEPT TABLE pgrepro.copy_warning`, unsaved)
	return err
}

// JSON returns a value as an SQL literal. The value must hold only finite numbers, as one read from JSON does.
func JSON(value any) string {
	text, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return catalog.Literal(string(text))
}

// Regclass returns SQL for a relation's OID, which is null if there is no such relation.
func Regclass(name catalog.Name) string { return "to_regclass(" + catalog.Literal(name.SQL()) + ")" }

// Strings returns the one text column of a query that the superuser runs.
func (db *DB) Strings(ctx context.Context, query string, args ...any) ([]string, error) {
	rows, _ := db.Admin.Query(ctx, query, args...)
	return pgx.CollectRows(rows, pgx.RowTo[string])
}
