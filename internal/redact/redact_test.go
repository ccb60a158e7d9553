package redact_test

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/copy/extstats"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/redact"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// predicates are captured, one query each, and their outcomes compared.
var predicates = []struct{ column, sql string }{
	{"email", "email LIKE '%@corp.example'"},
	{"email", "email ILIKE 'bob%'"},
	{"email", "email ~ '^Cyd[0-9]{2}[a-z]'"},
	{"email", "email < 'Bob'"},
	{"email", "replace(email, '@', '') = 'nobody'"},
	{"city", "city >= 'Milan'"},
	{"token", "token > '5ec2e7ab-1111-1111-1111-111111111111'"},
	{"host", "host << '10.0.0.0/8'"},
	{"doc", `doc @> '{"tier": "gold"}'`},
	{"doc", "doc ->> 'tier' = 'gold'"},
	{"tags", "tags && ARRAY['urgent', 'absent']"},
}

// The planted values that each level must remove. Bytes are also sought in hexadecimal.
var (
	plantedText    = []string{"zqx", "x" + hex.EncodeToString([]byte("zqx")), "5ec2e7aa", "5ec2:e7aa", "5e:c2:e7", "\x5e\xc2\xe7\xaa", "203.77.88.", "198.77.0.0", "101100111000111100001111100000", "7719000", "1971-07-07", "århus", "東京"}
	plantedNumbers = []string{"7710001009", "8821000.25", "8821.125", "1982-08-21", "8821 days 00", `"8821 days"`, "08:21:08.8821", "8,821,000", "8821000.00"}
	queryConstants = []string{"corp.example", "'bob", "cyd", "milan", "5ec2e7ab", "10.0.0.0/8", "gold", "urgent", "absent", "needle", "wanted", "8900000.5", "remark", "4242424242", "acme"}
)

func planted(t *testing.T) (url string, capture func() *workload.Workload) {
	t.Helper()
	schema, err := os.ReadFile("testdata/planted.sql")
	if err != nil {
		t.Fatal(err)
	}
	url = pgtest.Database(t)
	pgtest.Exec(t, url, string(schema))
	if pgtest.Major(t) >= 14 {
		pgtest.Exec(t, url, "CREATE STATISTICS people_upper ON upper(grade), team FROM people; ANALYZE people")
	}
	var scripts []string
	for _, p := range predicates {
		scripts = append(scripts, "SELECT count(*) FROM people WHERE "+p.sql)
	}
	scripts = append(scripts,
		"SELECT /* a remark */ 4242424242, count(*) FROM people p JOIN teams t ON t.code = p.team WHERE t.label = 'wanted' AND status = 'open' LIMIT 7",
		"PREPARE p (numeric, text) AS SELECT id FROM people WHERE salary > $1 AND search @@ to_tsquery('simple', $2); EXECUTE p (8900000.5, 'needle')",
		"SELECT id FROM adults WHERE years = 21",
		"SET app.tenant = 'acme'; SELECT count(*) FROM teams WHERE label = current_setting('app.tenant')")
	original := capturetest.Workload(t, url, scripts...)
	text, err := json.Marshal(original)
	if err != nil {
		t.Fatal(err)
	}
	return url, func() (w *workload.Workload) {
		if err := json.Unmarshal(text, &w); err != nil {
			t.Fatal(err)
		}
		return w
	}
}

func apply(t *testing.T, url string, w *workload.Workload, level redact.Level, keep ...string) *redact.Summary {
	t.Helper()
	summary, err := redact.Apply(t.Context(), w, redact.Options{Level: level, Keep: keep, Scratch: url, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	return summary
}

// found returns the needles that a workload or its summary holds, in any case. Blobs are searched decoded.
func found(t *testing.T, w *workload.Workload, summary string, needles ...[]string) (hits []string) {
	t.Helper()
	encoded, err := json.Marshal(w)
	if err != nil {
		t.Fatal(err)
	}
	text, blobs := string(encoded), ""
	for _, table := range w.Catalog.Tables {
		for _, extended := range table.Extended {
			for _, data := range extended.Data {
				for _, blob := range [][]byte{data.CommonValues, data.Distinct, data.Dependencies} {
					quoted, _ := json.Marshal(blob)
					text, blobs = strings.ReplaceAll(text, string(quoted), ""), blobs+string(blob)
				}
			}
		}
	}
	text = strings.ToLower(text+summary) + blobs
	for _, needle := range slices.Concat(needles...) {
		if strings.Contains(text, needle) {
			hits = append(hits, needle)
		}
	}
	return hits
}

func table(w *workload.Workload, name string) *catalog.Table {
	return w.Catalog.Table(catalog.Name{Schema: "public", Name: name})
}

func values(w *workload.Workload, tableName, column string, kind catalog.SlotKind) []string {
	return table(w, tableName).Column(column).Stats.Slot(kind).Values
}

func wholeValues(w *workload.Workload, tableName, column string) []string {
	return slices.Concat(values(w, tableName, column, catalog.CommonValues), values(w, tableName, column, catalog.Histogram))
}

// outcomes evaluates an expression for each value of a column's statistics.
func outcomes(t *testing.T, url string, w *workload.Workload, tableName, name, expression string) []string {
	t.Helper()
	column := table(w, tableName).Column(name)
	cast := column.TypeSQL
	if column.Collation.Name != "" {
		cast += " COLLATE " + column.Collation.SQL()
	}
	return pgtest.Value[[]string](t, url, fmt.Sprintf(`SELECT ARRAY(SELECT format('%%s', %s)
		FROM (SELECT v::%s AS %s, n FROM unnest($1::text[]) WITH ORDINALITY u(v, n)) s ORDER BY n)`, expression, cast, name),
		wholeValues(w, tableName, name))
}

func TestLevels(t *testing.T) {
	url, capture := planted(t)
	real := capture()

	t.Run("none", func(t *testing.T) {
		w := capture()
		summary := apply(t, url, w, redact.None).String()
		if !strings.Contains(summary, "NOTHING IS REDACTED") {
			t.Errorf("the summary is %s", summary)
		}
		// This also proves that the search can find each value.
		for _, needle := range slices.Concat(plantedText, queryConstants, plantedNumbers[:4]) {
			if found(t, w, "", []string{needle}) == nil {
				t.Errorf("%q is not in the unredacted workload", needle)
			}
		}
	})

	t.Run("text", func(t *testing.T) {
		w := capture()
		summary := apply(t, url, w, redact.Text)
		if hits := found(t, w, summary.String(), plantedText); hits != nil {
			t.Errorf("these survive: %q", hits)
		}
		for _, p := range predicates {
			if got, want := outcomes(t, url, w, "people", p.column, p.sql), outcomes(t, url, real, "people", p.column, p.sql); !slices.Equal(got, want) {
				t.Errorf("%s:\n got %v\nwant %v", p.sql, got, want)
			}
		}
		for _, line := range []string{"public.people.status: 'closed', 'open'", "public.teams.label: 'wanted'", "public.people.email: none",
			"public.people.salary: ALL (numbers", "public.people.doc: inside other values: 'gold', 'nick', 'tier'"} {
			if !strings.Contains(summary.String(), "\n"+line) {
				t.Errorf("the summary lacks %q:\n%s", line, summary)
			}
		}
		if !slices.Equal(wholeValues(w, "people", "salary"), wholeValues(real, "people", "salary")) || w.Queries[0].SQL != real.Queries[0].SQL {
			t.Error("numbers or queries changed")
		}
		checkShape(t, url, w, real, summary)

		again := capture()
		apply(t, url, again, redact.Text, "people.grade")
		if slices.Equal(wholeValues(w, "people", "email"), wholeValues(again, "people", "email")) {
			t.Error("two exports draw the same stand-ins, so guesses could be tested")
		}
		if !slices.Equal(wholeValues(again, "people", "grade"), wholeValues(real, "people", "grade")) {
			t.Error("a kept column changed")
		}
	})

	t.Run("all", func(t *testing.T) {
		w := capture()
		summary := apply(t, url, w, redact.All)
		if hits := found(t, w, summary.String(), plantedText, plantedNumbers, queryConstants); hits != nil {
			t.Errorf("these survive: %q", hits)
		}
		joined := w.Queries[len(predicates)]
		const want = "SELECT $1, count(*) FROM people p JOIN teams t ON t.code = p.team WHERE t.label = $2 AND status = 'open' LIMIT 7"
		if joined.SQL != want || !joined.Params[0].Unknown || joined.Params[1].Position == nil || !strings.Contains(string(joined.Plan), "'$2'::text") {
			t.Errorf("got %s with %+v", joined.SQL, joined.Params)
		}
		// The view's constants stay, one of them folded. The query's equal one, on a renamed column, does not.
		if viewed := w.Queries[len(predicates)+2]; len(viewed.Params) != 1 || viewed.Params[0].Position == nil ||
			!strings.Contains(string(viewed.Plan), "'9000000'::numeric") || !strings.Contains(string(viewed.Plan), "score <> '21'") ||
			!strings.Contains(string(viewed.Plan), "age = '$1'") {
			t.Errorf("got %+v with the plan %s", viewed.Params, viewed.Plan)
		}
		// A pattern's stand-in matches the stand-ins of the values that the real pattern matches.
		for i, operator := range map[int]string{0: "email LIKE ", 1: "email ILIKE ", 2: "email ~ ", 7: "host << ", 8: "doc @> ", 10: "tags && "} {
			p := predicates[i]
			redacted := operator + catalog.Literal(w.Queries[i].Params[0].Value)
			got, want := outcomes(t, url, w, "people", p.column, redacted), outcomes(t, url, real, "people", p.column, p.sql)
			slices.Sort(got)
			if slices.Sort(want); !slices.Equal(got, want) {
				t.Errorf("%s as %s:\n got %v\nwant %v", p.sql, redacted, got, want)
			}
		}
		checkShape(t, url, w, real, summary)
	})

	if left := pgtest.Value[int](t, url, `SELECT (SELECT count(*) FROM pg_database WHERE datname LIKE 'pgrepro\_scratch%') +
		(SELECT count(*) FROM pg_roles WHERE rolname LIKE 'pgrepro\_scratch%')`); left > 0 {
		t.Errorf("%d scratch databases and roles are left", left)
	}
}

// checkShape checks what stand-ins keep at every level.
func checkShape(t *testing.T, url string, w, real *workload.Workload, summary *redact.Summary) {
	t.Helper()
	if len(summary.Warnings) != 1 || !strings.Contains(summary.Warnings[0], "people_nested") {
		t.Errorf("got the warnings %q, want one of the statistics over an array", summary.Warnings)
	}
	same := func(tableName, column, expression string) {
		if got, want := outcomes(t, url, w, tableName, column, expression), outcomes(t, url, real, tableName, column, expression); !slices.Equal(got, want) {
			t.Errorf("%s of %s.%s:\n got %v\nwant %v", expression, tableName, column, got, want)
		}
	}
	for _, name := range []string{"team", "grade", "city", "postcode", "token", "photo", "host", "network", "device", "flags", "codes", "salary", "score", "born", "seen", "wait"} {
		same("people", name, "rank() OVER (ORDER BY "+name+")")
	}
	for _, column := range table(real, "people").Columns {
		same("people", column.Name, column.Name+" IS NULL") // every stand-in is a value of its type
	}
	same("people", "city", "octet_length(city)")
	same("people", "email", "position('@' IN email) > 1")
	same("events_1", "who", "satisfies_hash_partition('events'::regclass, 3, 1, who)")

	teams := wholeValues(w, "teams", "code")
	combined, err := extstats.DecodeCommonValues(table(w, "people").Extended[0].Data[0].CommonValues)
	if err != nil {
		t.Fatal(err)
	}
	members := wholeValues(w, "people", "team")
	for _, team := range combined.Dimensions[0].Values {
		members = append(members, string(team))
	}
	for _, team := range members {
		if !slices.Contains(teams, team) {
			t.Errorf("the team %q is not among %q", team, teams)
		}
	}
	if lexemes := values(w, "people", "search", catalog.CommonElements); !slices.IsSortedFunc(lexemes, func(a, b string) int {
		return strings.Compare(fmt.Sprintf("%3d%s", len(a), a), fmt.Sprintf("%3d%s", len(b), b))
	}) {
		t.Errorf("the lexemes are out of order: %q", lexemes)
	}
}

func TestKeepNamesAColumn(t *testing.T) {
	w := &workload.Workload{Catalog: &catalog.Snapshot{}}
	for _, schema := range []string{"a", "b"} {
		w.Catalog.Tables = append(w.Catalog.Tables, &catalog.Table{Name: catalog.Name{Schema: schema, Name: "orders"}, Columns: []*catalog.Column{{Name: "status"}}})
	}
	for keep, want := range map[string]string{"orders.statsu": `did you mean "orders.status"`, "orders.status": "a.orders.status or b.orders.status", "b.orders.status": "<nil>"} {
		_, err := redact.Apply(t.Context(), w, redact.Options{Level: redact.None, Keep: []string{keep}})
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", keep, err, want)
		}
	}
}
