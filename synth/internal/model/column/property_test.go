package column

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"testing"

	"pgregory.net/rapid"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

func builtinName(name string) catalog.Name { return catalog.Name{Schema: "pg_catalog", Name: name} }

// offline has no server, so a build that asks one panics.
func offline(collate string) *Oracle {
	return NewOracle(nil, &catalog.Snapshot{Database: catalog.Database{Collate: collate}, Types: []catalog.Type{
		{Name: builtinName("_int4"), Kind: catalog.ArrayType, Inner: builtinName("int4")},
		{Name: builtinName("_text"), Kind: catalog.ArrayType, Inner: builtinName("text")},
		{Name: builtinName("int4range"), Kind: catalog.RangeType, Inner: builtinName("int4")},
	}})
}

func printed[T any](g *rapid.Generator[T], format string) *rapid.Generator[string] {
	return rapid.Map(g, func(value T) string { return fmt.Sprintf(format, value) })
}

var sampleValues = map[string]*rapid.Generator[string]{
	"int2":      printed(rapid.Int16(), "%d"),
	"int8":      printed(rapid.Int64(), "%d"),
	"float8":    printed(rapid.Float64(), "%v"),
	"numeric":   rapid.StringMatching(`-?[1-9][0-9]{0,22}(\.[0-9]{1,9})?|0|NaN`),
	"text":      rapid.StringMatching(`[a-cA-C0-9 é@.\-]{0,7}`),
	"bpchar":    rapid.StringMatching(`[ab1 ]{0,4}`),
	"bytea":     rapid.StringMatching(`\\x([0-9a-f]{2}){0,5}`),
	"timestamp": rapid.StringMatching(`[12][0-9]{3}-0[1-9]-1[0-9] 0[0-9]:00:00|infinity|-infinity`),
	"uuid":      rapid.StringMatching(`(0{8}|[0-9a-f]{8})-0000-0000-0000-[0f]{9}[0-9a-f]{3}`),
	"inet":      rapid.StringMatching(`1[0-9]\.0\.[0-9]\.[0-9](/8)?|2001:db8::[1-9]`),
	"jsonb":     rapid.StringMatching(`\{"a": (0|[1-9][0-9]{0,3}|"[a-c]{0,20}"|null|\[\])\}|[1-9]\.[0-9]|""`),
	"_int4":     rapid.StringMatching(`\{([1-9](,([1-9][0-9]?|NULL)){0,3})?\}`),
	"_text":     rapid.StringMatching(`\{([a-c]{1,3}(,[a-c]{1,3}){0,3})?\}`),
	"int4range": rapid.StringMatching(`\[[1-9][0-9]{0,2},([1-9][0-9]{3})?\)`),
}

// Statistics may be stale, redacted or damaged, so nothing here agrees with anything else.
func arbitrarySpec(t *rapid.T) Spec {
	name := rapid.SampledFrom(slices.Sorted(maps.Keys(sampleValues))).Draw(t, "type")
	values := rapid.SliceOfN(sampleValues[name], 0, 20)
	common, histogram := values.Draw(t, "common"), catalog.Slot{Kind: catalog.Histogram, Values: values.Draw(t, "bounds")}
	if name == "int4range" {
		common, histogram.Kind = nil, catalog.RangeBoundsStats
	}
	stats := &catalog.Stats{
		NullShare: rapid.SampledFrom([]float32{0, 0, 0.3, 1}).Draw(t, "nulls"),
		Width:     rapid.Int32Range(0, 60).Draw(t, "width"),
		Distinct:  rapid.SampledFrom([]float32{0, -1, -0.4, 1, 30, 900}).Draw(t, "distinct"),
		Slots: []catalog.Slot{histogram,
			{Kind: catalog.CommonValues, Values: common, Numbers: rapid.SliceOfN(rapid.Float32Range(0, 0.1), len(common), len(common)).Draw(t, "shares")}},
	}
	spec := Spec{
		Column: &catalog.Column{Name: "v", Type: builtinName(name), Modifier: -1, NotNull: rapid.Bool().Draw(t, "not null"), Stats: stats},
		Rows:   rapid.SampledFrom([]int64{0, 1, 2, 7, 50, 1500}).Draw(t, "rows"), Unique: rapid.Bool().Draw(t, "unique"),
		Distinct: rapid.SampledFrom([]int64{0, 0, 3, 200}).Draw(t, "override"), Seed: rapid.Uint64Range(0, 3).Draw(t, "seed"),
	}
	if name != "int4range" {
		spec.Include = rapid.SliceOfN(sampleValues[name], 0, 3).Draw(t, "include")
	}
	return spec
}

func TestAnyStatisticsGiveASoundDomain(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		spec, oracle := arbitrarySpec(t), offline(rapid.SampledFrom([]string{"C", "en_US.UTF-8"}).Draw(t, "collation"))
		d, err := oracle.Build(t.Context(), spec)
		if err != nil {
			t.Fatal(err)
		}
		checkInvariants(t, d, spec)
		again, _ := oracle.Build(t.Context(), spec)
		if !slices.Equal(d.Runs(), again.Runs()) || !slices.Equal(d.used(), again.used()) {
			t.Fatal("a second build differs")
		}
		for _, p := range parseAll(d.family, spec.Include) {
			if code, found := d.search(p.key); spec.Rows >= 50 && (!found || d.segment(code).Rows == 0) {
				t.Fatalf("%q has no row", p.text)
			}
		}
		if repeats := slices.ContainsFunc(d.Runs()[1:], func(r Run) bool { return r.Rows > int64(r.Len) }); spec.Unique && repeats {
			t.Fatalf("a unique column repeats values: %v", d.Runs())
		}
	})
}

func FuzzStatistics(f *testing.F) {
	names := append(slices.Sorted(maps.Keys(sampleValues)), "date", "interval", "timetz", "cidr", "tsvector", "float4", "json")
	for i, name := range names {
		if values, ok := sampleValues[name]; ok {
			f.Add(uint8(i), values.Example(1), values.Example(2))
		} else {
			f.Add(uint8(i), "1 day -04:05:06", "'a':1A 'b'")
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, low, high string) {
		stats := &catalog.Stats{Width: 9, Distinct: 40, Slots: []catalog.Slot{
			{Kind: catalog.Histogram, Values: []string{low, high}}, {Kind: catalog.RangeBoundsStats, Values: []string{low, high}}}}
		spec := Spec{Column: &catalog.Column{Type: builtinName(names[int(which)%len(names)]), Modifier: -1, Stats: stats}, Rows: 100}
		d, err := offline("en_US").Build(t.Context(), spec)
		if err != nil {
			t.Fatal(err)
		}
		for code := 1; code < d.Len() && d.Binary(); code++ {
			d.AppendBinary(nil, uint32(code))
		}
	})
}

// longColumn has 101 bounds, and the given number of rows, all different.
func longColumn(name string, rows int64) Spec {
	bound := map[string]func(i int) string{
		"int8":        func(i int) string { return strconv.Itoa(1 + i*240_000) },
		"numeric":     func(i int) string { return fmt.Sprintf("%d.%02d", i*9000, i%100) },
		"timestamptz": func(i int) string { return fmt.Sprintf("%d-03-04 05:06:07.%d1+00", 1950+i, mix(uint64(i))%99999) },
		"uuid":        func(i int) string { return fmt.Sprintf("%02x6b5d33-a6ad-485a-a3bb-5227be58ad75", 2*i) },
		"text": func(i int) string {
			return fmt.Sprintf("%c%c quickly final deposits haggle above the idea", 'a'+i/4, 'a'+i%4*6)
		},
		"jsonb": func(i int) string { return fmt.Sprintf(`{"id": %d, "tier": "gold"}`, 10_000_000+i*500_000) },
	}[name]
	histogram := catalog.Slot{Kind: catalog.Histogram}
	for i := range 101 {
		histogram.Values = append(histogram.Values, bound(i))
	}
	stats := &catalog.Stats{Width: 48, Distinct: -1, Slots: []catalog.Slot{histogram}}
	return Spec{Column: &catalog.Column{Name: "v", Type: builtinName(name), Modifier: -1, Stats: stats}, Rows: rows}
}

var longTypes = []string{"int8", "numeric", "timestamptz", "uuid", "text", "jsonb"}

func TestAppendDoesNotAllocate(t *testing.T) {
	for _, name := range longTypes {
		d, err := offline("C").Build(t.Context(), longColumn(name, 6_000_000))
		if err != nil {
			t.Fatal(err)
		}
		buffer := make([]byte, 0, 256)
		if n := testing.AllocsPerRun(10, func() { d.AppendBinary(d.AppendText(buffer, 3_000_000), 3_000_000) }); n > 0 || len(d.segments) > 300 {
			t.Errorf("%s: %v allocations, %d runs", name, n, len(d.segments))
		}
	}
}

func BenchmarkBuild(b *testing.B) {
	for _, name := range longTypes {
		b.Run(name, func(b *testing.B) {
			oracle, spec := offline("en_US.UTF-8"), longColumn(name, 6_000_000)
			for b.Loop() {
				if _, err := oracle.Build(b.Context(), spec); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkAppendBinary(b *testing.B) {
	for _, name := range longTypes {
		b.Run(name, func(b *testing.B) {
			d, err := offline("C").Build(b.Context(), longColumn(name, 6_000_000))
			if err != nil {
				b.Fatal(err)
			}
			var buffer []byte
			for code := uint32(0); b.Loop(); code = (code + 1_234_567) % 6_000_000 {
				buffer = d.AppendBinary(buffer[:0], code+1)
			}
		})
	}
}

func BenchmarkEval(b *testing.B) {
	f := newFixture(b)
	for _, c := range [][2]string{
		{"text", "§"}, {"int8", "§ < 7000000"}, {"text", "§ !~~ '%special%requests%'"},
		{"timestamptz", "date_trunc('year', §) = '2001-01-01'"}, {"timestamptz", "date_trunc('month', §)"}, {"text", "lower(§)"},
	} {
		b.Run(c[1], func(b *testing.B) {
			f := f.in(b)
			d := f.build(longColumn(c[0], 1_500_000))
			for b.Loop() {
				f.eval(d, over(c[1]))
			}
		})
	}
}
