package validate

import (
	"os"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// change sets a field for the length of one check.
func change[T any](field *T, to T) func() func() {
	return func() func() {
		was := *field
		*field = to
		return func() { *field = was }
	}
}

func TestWorkload(t *testing.T) {
	schema, err := os.ReadFile("../../../capture/testdata/schema.sql")
	if err != nil {
		t.Fatal(err)
	}
	url := pgtest.Database(t)
	pgtest.Exec(t, url, string(schema))
	if pgtest.Major(t) >= 14 {
		pgtest.Exec(t, url, "CREATE FUNCTION two() RETURNS int LANGUAGE sql BEGIN ATOMIC SELECT 1; SELECT 2; END; ALTER TABLE lonely ALTER n SET DEFAULT two()")
	}
	w := capturetest.Workload(t, url, "SELECT total(id), rate() FROM first_names WHERE id ~~~ 3 -- a comment")
	if err := Workload(w); err != nil {
		t.Fatalf("a real capture is refused: %v", err)
	}

	table := w.Catalog.Table(catalog.Name{Schema: "public", Name: "customers"})
	column, object := table.Column("region"), &w.Catalog.Objects[0]
	for _, major := range []int{150000, 180000} { // the parser does not know the latter's grammar
		w.Catalog.ServerVersion = major
		for want, apply := range map[string]func() func(){
			"it starts with":           change(&object.DDL, "ALTER ROLE app SUPERUSER"),
			"holds another statement":  change(&object.DDL, object.DDL+"; COMMIT"),
			"not one CREATE INDEX":     change(&table.Indexes[0].Definition, "CREATE TABLE t ()"),
			"not one type name":        change(&column.TypeSQL, "int, other int"),
			"brackets do not match":    change(&column.Default, "1) + (2"),
			"ends in a comment":        change(&column.Generated, "1 --"),
			"it is a list":             change(&table.Constraints[0].Definition, table.Constraints[0].Definition+", OWNER TO app"),
			"not one partition bound":  change(&table.PartitionBound, "DEFAULT; COMMIT"),
			"not one query":            change(&table.Definition, "SELECT 1; COMMIT"),
			"is not one of":            change(&column.Storage, "PLAIN, OWNER TO app"),
			"not a storage option":     change(&table.Options, []string{"fillfactor=1) INHERITS (t"}),
			"a column or index is nul": change(&table.Columns, []*catalog.Column{nil}),
			"built on itself":          change(&table.Parents, []catalog.Name{table.Name}),
			"each have a frequency":    change(&column.Stats.Slots[0].Numbers, nil),
			"malformed extended":       change(&table.Extended[0].Data[0].CommonValues, []byte("not a list")),
			"not letters and digits":   change(&w.Queries[0].ID, "../up"),
			"an operator is missing":   change(&w.Queries[0].Plan, []byte("{}")),
		} {
			undo := apply()
			if err := Workload(w); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("version %d: got %v, want %q", major, err, want)
			}
			undo()
		}
	}
}
