package verify

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestDistributionCountsRowsInTheBinsOfTheStatistics(t *testing.T) {
	ctx, url := context.Background(), pgtest.Database(t)
	pgtest.Exec(t, url, `CREATE TABLE "odd name" ("v""1" text);
		INSERT INTO "odd name" SELECT unnest(ARRAY[NULL, 'it''s $1', 'it''s $1', 'it''s $1', 'it''s $1', 'a', 'b', 'm', 'x', 'zz'])`)
	column := &catalog.Column{Name: `v"1`, Stats: &catalog.Stats{NullShare: 0.25, Slots: []catalog.Slot{
		{Kind: catalog.CommonValues, Values: []string{"it's $1"}, Numbers: []float32{0.25}},
		{Kind: catalog.Histogram, Values: []string{"a", "m", "z"}},
	}}}
	table := &catalog.Table{Name: catalog.Name{Schema: "public", Name: "odd name"}, Columns: []*catalog.Column{column}}
	tx, err := pgtest.Connect(t, url).Begin(ctx)
	if err != nil {
		t.Fatal(err)
	}
	d := Distribution{Column: workload.ColumnRef{Column: column.Name}}
	if err := d.measure(ctx, tx, table, 10); err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, bin := range d.Bins {
		got = append(got, fmt.Sprint(bin.Label, ": ", bin.Production, bin.Copy))
	}
	if want := "NULL: 0.25 0.1; it's $1: 0.25 0.4; up to m: 0.25 0.3; above that: 0.25 0.2"; strings.Join(got, "; ") != want {
		t.Errorf("got  %s\nwant %s", strings.Join(got, "; "), want)
	}
}
