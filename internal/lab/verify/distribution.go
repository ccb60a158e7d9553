package verify

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/replay"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
)

// The limits that keep plots readable and quick to count.
const (
	maxPlots      = 120
	maxCommonBins = 6
	maxRangeBins  = 6
	sampleRows    = 100_000
	// Of many common values, those with a smaller share go into one bin.
	leastCommonShare = 0.01
)

// Distribution is how a column's values spread in production's statistics and in the copy's rows.
type Distribution struct {
	Column workload.ColumnRef
	Bins   []Bin
	// Note says why there are no bins, or that the copy's rows were sampled.
	Note string
}

// Bin is a value or a range of values, with its share of the rows on each side.
type Bin struct {
	Label            string
	Production, Copy float64
	// test is the bin's condition on the column v. A row falls in the first bin whose test it passes.
	test string
}

// bins divides a column as its statistics do: nulls, common values, and ranges of the histogram.
func bins(stats *catalog.Stats) []Bin {
	list := []Bin{{Label: "NULL", Production: float64(stats.NullShare), test: "v IS NULL"}}
	common := stats.Slot(catalog.CommonValues)
	var rarer Bin
	var rarerValues []string
	for i, value := range common.Values[:min(len(common.Values), len(common.Numbers))] {
		if share := float64(common.Numbers[i]); i < maxCommonBins && (share >= leastCommonShare || len(common.Values) <= maxCommonBins) {
			list = append(list, Bin{Label: label(value), Production: share, test: "v = " + catalog.Literal(value)})
		} else {
			rarer.Production += share
			rarerValues = append(rarerValues, catalog.Literal(value))
		}
	}
	if len(rarerValues) > 0 {
		rarer.Label = fmt.Sprintf("%d listed values, together", len(rarerValues))
		rarer.test = "v IN (" + strings.Join(rarerValues, ", ") + ")"
		list = append(list, rarer)
	}
	rest := 1.0
	for _, bin := range list {
		rest -= bin.Production
	}
	rest = max(rest, 0)
	bounds := stats.Slot(catalog.Histogram).Values
	if len(bounds) < 2 {
		return append(list, Bin{Label: "any other value", Production: rest, test: "true"})
	}
	buckets := len(bounds) - 1
	ranges := min(buckets, maxRangeBins)
	for i := range ranges {
		from, to := i*buckets/ranges, (i+1)*buckets/ranges
		bin := Bin{Label: "up to " + label(bounds[to]), Production: rest * float64(to-from) / float64(buckets)}
		if bin.test = "v <= " + catalog.Literal(bounds[to]); i == ranges-1 {
			bin.Label, bin.test = "above that", "true"
		}
		list = append(list, bin)
	}
	return list
}

func label(value string) string {
	if strings.TrimSpace(value) == "" {
		return "'" + value + "'"
	}
	return value
}

// measureDistributions fills in the distributions of the columns that the queries constrain.
func (r *Result) measureDistributions(ctx context.Context, replica *replay.Copy) error {
	var columns []workload.ColumnRef
	for _, q := range r.Queries {
		columns = append(columns, q.Columns...)
	}
	slices.SortFunc(columns, func(a, b workload.ColumnRef) int {
		return cmp.Or(cmp.Compare(a.Schema, b.Schema), cmp.Compare(a.Table, b.Table), cmp.Compare(a.Column, b.Column))
	})
	if columns = slices.Compact(columns); len(columns) > maxPlots {
		r.note("Only %d of the %d constrained columns are plotted.", maxPlots, len(columns))
		columns = columns[:maxPlots]
	}
	// These read the statistics' values as they were printed.
	settings := map[string]string{"DateStyle": "ISO", "IntervalStyle": "postgres", "jit": "off"}
	return replica.Within(ctx, nil, replay.Options{Settings: settings}, func(tx pgx.Tx) error {
		for _, ref := range columns {
			table := replica.Record.Catalog.Table(catalog.Name{Schema: ref.Schema, Name: ref.Table})
			if table == nil || table.Column(ref.Column) == nil {
				continue
			}
			d := Distribution{Column: ref}
			err := briefly(ctx, tx, func() error { return d.measure(ctx, tx, table, replica.Rows(table.Name)) })
			if sqlstate.Of(err) != "" { // such as a type that has no = or <=
				d.Bins, d.Note = nil, "It could not be counted: "+err.Error()
			} else if err != nil {
				return err
			}
			r.Distributions = append(r.Distributions, d)
		}
		return nil
	})
}

// measure counts the copy's rows in each bin of production's statistics.
func (d *Distribution) measure(ctx context.Context, tx pgx.Tx, table *catalog.Table, rows int64) error {
	column := table.Column(d.Column.Column)
	stats, source := column.Stats, "ONLY "+table.Name.SQL()
	if stats == nil {
		stats, source = column.InheritedStats, table.Name.SQL()
	}
	if stats == nil {
		d.Note = "Production has no statistics for this column."
		return nil
	}
	if rows > 2*sampleRows {
		source += fmt.Sprintf(" TABLESAMPLE BERNOULLI (%f) REPEATABLE (0)", 100*sampleRows/float64(rows))
		d.Note = "From a sample of the copy's rows."
	}
	d.Bins = bins(stats)
	var cases strings.Builder
	for i, bin := range d.Bins {
		fmt.Fprintf(&cases, " WHEN %s THEN %d", bin.test, i)
	}
	result, _ := tx.Query(ctx, fmt.Sprintf(
		`SELECT CASE %s END, (count(*) / sum(count(*)) OVER ())::float8 FROM (SELECT %s AS v FROM %s) s GROUP BY 1`,
		cases.String(), catalog.Quote(column.Name), source))
	var position int
	var share float64
	if _, err := pgx.ForEachRow(result, []any{&position, &share}, func() error {
		d.Bins[position].Copy = share
		return nil
	}); err != nil {
		return err
	}
	// The statistics are 4-byte floats, so what is left after the common values is seldom exactly zero.
	d.Bins = slices.DeleteFunc(d.Bins, func(bin Bin) bool { return bin.Production < 1e-6 && bin.Copy == 0 })
	return nil
}
