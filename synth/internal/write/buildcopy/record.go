package buildcopy

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
)

// fitVersion is raised whenever a seed comes to give other rows, so that no copy or set of shards mixes two fits.
const fitVersion = 7

// Fingerprint identifies everything that decides the rows. Counts of calls, which go on growing, do not.
func (j *Job) Fingerprint() string {
	hash := sha256.New()
	encoder := json.NewEncoder(hash)
	_ = encoder.Encode(j.Workload.Catalog) // what was read from JSON can be written as JSON
	for _, query := range j.Workload.Queries {
		sample := *query
		sample.Calls, sample.Total, sample.Worst = 0, 0, 0
		_ = encoder.Encode(sample)
	}
	_, _ = fmt.Fprintln(hash, fitVersion, j.Seed, j.Scale, j.Solver, j.SliceRows, j.Sharded, j.Rounds)
	return hex.EncodeToString(hash.Sum(nil))
}

// NewRecord describes the copy that the job builds. The tag sets its roles apart from other copies'.
func (j *Job) NewRecord(tag string) *copydb.Record {
	w := j.Workload
	record := &copydb.Record{
		Format: copydb.Format, Fingerprint: j.Fingerprint(), Selected: j.Selected, Seed: j.Seed, Scale: j.Scale,
		Owner: "pgrepro_" + tag, Catalog: w.Catalog, Layouts: j.layouts(), State: copydb.Creating,
	}
	record.Queries = j.recordedQueries()
	if uses(w, copydb.Rewriter{Calls: true, Keywords: true}) {
		record.Clock = w.Catalog.TakenAt
		if len(w.Queries) > 0 {
			latest := slices.MaxFunc(w.Queries, func(a, b *workload.Query) int { return a.CapturedAt.Compare(b.CapturedAt) })
			record.Clock = cmp.Or(latest.CapturedAt, record.Clock)
		}
	}
	if uses(w, copydb.Rewriter{User: true}) || slices.ContainsFunc(w.Catalog.Tables, func(t *catalog.Table) bool { return t.RowSecurity || len(t.Policies) > 0 }) {
		record.Roles = map[string]string{}
		for _, role := range w.Catalog.Roles {
			record.Roles[role.Name] = standIn(record.Owner, role.Name)
		}
	}
	record.Settings = settings(record)
	return record
}

func (j *Job) recordedQueries() (queries []*workload.Query) {
	for _, query := range j.Workload.Queries {
		kept := *query
		kept.Plan, kept.Parts = nil, nil
		if params, ok := j.Chosen[query.ID]; ok {
			kept.Params = params
		}
		queries = append(queries, &kept)
	}
	return queries
}

// uses reports whether a query, or anything that it can reach, has something for the rewriter.
func uses(w *workload.Workload, rewriter copydb.Rewriter) bool {
	var texts []string
	for _, query := range w.Queries {
		texts = append(texts, query.SQL)
	}
	for _, object := range w.Catalog.Objects {
		if object.Kind == catalog.ViewObject || object.Kind == catalog.FunctionObject {
			texts = append(texts, object.DDL)
		}
	}
	for _, table := range w.Catalog.Tables {
		for _, policy := range table.Policies {
			texts = append(texts, policy.Using, policy.WithCheck)
		}
	}
	return slices.ContainsFunc(texts, rewriter.Changes)
}

func standIn(owner, role string) string {
	const maxName = 63
	if name := owner + "_" + role; len(name) <= maxName {
		return name
	}
	return fmt.Sprintf("%s_%.8x", owner, sha256.Sum256([]byte(role)))
}

// settings returns production's settings, under those that every query had.
func settings(record *copydb.Record) map[string]string {
	all := maps.Clone(record.Catalog.Settings)
	if all == nil {
		all = map[string]string{}
	}
	user := ""
	if len(record.Queries) > 0 {
		first := record.Queries[0].Session
		user = cmp.Or(first.Role, first.User)
		for name, value := range first.Settings {
			if !slices.ContainsFunc(record.Queries, func(q *workload.Query) bool {
				own, set := q.Session.Settings[name]
				return !set || own != value
			}) {
				all[name] = value
			}
		}
	}
	all["search_path"] = record.SearchPath(cmp.Or(all["search_path"], copydb.DefaultSearchPath), user)
	maps.DeleteFunc(all, func(name, _ string) bool { return !copydb.Allowed(name) })
	return all
}
