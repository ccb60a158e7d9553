package rowfit

import (
	"cmp"
	"hash/fnv"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
)

// sharesValues reports whether a partition's values of a column are among those of the sibling that has most, as the whole table's statistics tell.
func (f *fitter) sharesValues(dim *table.Dim) bool {
	def := dim.Table.Def
	if len(def.Parents) == 0 {
		return false
	}
	key := columnOf{def.Parents[0], dim.Column.Name}
	if shares, known := f.nested[key]; known {
		return shares
	}
	most, rows := 0.0, 0.0
	for _, sibling := range f.leaves[key.table] {
		if column := sibling.Column(key.name); column != nil {
			most, rows = max(most, column.Stats.DistinctIn(float64(f.Sizes[sibling]))), rows+float64(f.Sizes[sibling])
		}
	}
	const sampleError = 1.1
	whole := f.Catalog.Table(key.table)
	f.nested[key] = whole != nil && whole.Column(key.name) != nil && whole.Column(key.name).InheritedStats != nil &&
		whole.Column(key.name).InheritedStats.DistinctIn(rows) <= sampleError*most
	return f.nested[key]
}

type columnOf struct {
	table catalog.Name
	name  string
}

// preferSameValues moves a key's rows to the values that every partition prefers, so that a device which fell silent is missing from all later ones.
// It does so among neighbours, which keeps the histogram, and leaves the common values alone.
func preferSameValues(dim *table.Dim) {
	const neighbours, common = 256, 3
	field, hash := dim.Table.Fields[dim.Column.Name], fnv.New64a()
	var text []byte
	for first := 1; first < dim.Size(); first += neighbours {
		window, rows, used := dim.Counts[first:min(first+neighbours, dim.Size())], 0, 0
		for _, n := range window {
			rows, used = rows+int(n), used+min(int(n), 1)
		}
		var places []int
		var counts []int32
		ranks := make([]uint64, len(window))
		for i, n := range window {
			if domain, code := field.Resolve(uint32(first + i)); code != 0 && !dim.Banned(uint32(first+i)) && int(n)*used <= common*rows {
				hash.Reset()
				text = domain.AppendText(text[:0], code)
				hash.Write(text)
				places, counts, ranks[i] = append(places, i), append(counts, n), table.Mix(hash.Sum64())
			}
		}
		slices.SortFunc(places, func(a, b int) int { return cmp.Compare(ranks[a], ranks[b]) })
		slices.Sort(counts)
		for i, place := range places {
			window[place] = counts[i]
		}
	}
}
