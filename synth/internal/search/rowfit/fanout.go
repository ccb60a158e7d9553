package rowfit

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/search/allocate"
)

// nearlyAll is the share of its parents from which a sampled key is taken to use them all.
const nearlyAll = 0.95

// modelReference decides how many children each parent has.
func (f *fitter) modelReference(ctx context.Context, dim *table.Dim) error {
	if err := f.placeParentKeys(ctx, dim); err != nil {
		return err
	}
	dim.SetParents(f.orderOf(dim))
	def, purpose := dim.Table.Def, "children by "+dim.Ref.Key.Name
	if !f.plan.Sliced(def) || slices.ContainsFunc(dim.Ref.Parents, func(parent *table.Table) bool { return f.plan.Sliced(parent.Def) }) {
		return f.shareChildren(ctx, dim, int64(dim.Table.Rows), f.random(def, purpose))
	}
	// All slices share these parents, so each works out the same children for the whole table, and takes its part.
	if err := f.shareChildren(ctx, dim, f.wholeRows(dim), rand.New(rand.NewPCG(f.seedFor(def, purpose), f.Seed))); err != nil {
		return err
	}
	dealer := column.Dealer{Slice: f.slice}
	for code, rows := range dim.Counts {
		_, own := dealer.Deal(int64(rows))
		if dim.Counts[code] = int32(own); dim.Unique && code > 0 && own == 0 && (rows > 0 || int64(code)%f.slice.Count != f.slice.Index) {
			dim.Ban(uint32(code))
		}
	}
	return nil
}

// shareChildren sets a key's Counts for that many rows.
func (f *fitter) shareChildren(ctx context.Context, dim *table.Dim, rows int64, random *rand.Rand) error {
	t := dim.Table
	weights, common, err := f.parentWeights(ctx, dim)
	if err != nil {
		return fmt.Errorf("modelling the key %s of %s: %w", dim.Ref.Key.Name, t.Def.Name, err)
	}
	allowed := 0
	for code := 1; code < dim.Size(); code++ {
		if !dim.Banned(uint32(code)) {
			allowed++
		}
	}
	children := rows
	if dim.Column.Stats != nil && !dim.Banned(0) {
		children -= int64(math.Round(float64(dim.Column.Stats.NullShare) * float64(rows)))
	}
	if room := int64(allowed) * int64(dim.Max); children > room {
		switch {
		case !dim.Banned(0):
			children = room
		case allowed == 0:
			return fmt.Errorf("%s needs %d rows, but its key %s has no parent that they may refer to", t.Def.Name, rows, dim.Ref.Key.Name)
		default:
			f.warnOnce("a key leaves too little room, so rows share their parents", "table", t.Def.Name, "key", dim.Ref.Key.Name, "rows", rows, "room", room)
			dim.Max = int32(children/int64(allowed) + 1)
		}
	}
	inUse := min(f.parentsInUse(dim)*float64(rows)/float64(max(f.wholeRows(dim), 1)), float64(children))
	if f.needOf(dim).distinct == 0 && f.wholeRows(dim) > sampleRows && inUse > nearlyAll*float64(allowed) {
		inUse = max(inUse, min(float64(allowed), float64(children)))
	}
	if inUse >= float64(allowed) {
		// All parents have a child, even those beyond the ends of the child's sampled histogram.
		for code := 1; code < dim.Size(); code++ {
			if weights[code] == 0 && !dim.Banned(uint32(code)) {
				weights[code] = math.SmallestNonzeroFloat32
			}
		}
	}
	thin(weights, common, inUse, float64(children), random)
	var codes []uint32
	var kept []float64
	for code := uint32(1); int(code) < dim.Size(); code++ {
		if !dim.Banned(code) {
			codes, kept = append(codes, code), append(kept, weights[code])
		}
	}
	for i, rows := range allocate.Share(kept, children, dim.Max, random) {
		dim.Counts[codes[i]] = rows
	}
	dim.Counts[0] = int32(rows - children)
	f.shapeGroups(dim, rows, random)
	return nil
}

// placeParentKeys settles the columns that a key refers to, when they are in this table or in a later one.
func (f *fitter) placeParentKeys(ctx context.Context, dim *table.Dim) error {
	for _, parent := range dim.Ref.Parents {
		for _, name := range dim.Ref.Key.ReferencedColumns {
			key := parent.Fields[name].Dim
			if err := f.model(ctx, key); err != nil {
				return err
			}
			if !key.Placed {
				key.Place()
				key.Frozen = true
			}
		}
	}
	return nil
}

// parentWeights shares the children among the parents by the statistics of the key's columns,
// and bans the parents whose key a CHECK, NOT NULL or a partition bound of the child refuses.
func (f *fitter) parentWeights(ctx context.Context, dim *table.Dim) (weights []float64, common []bool, err error) {
	t := dim.Table
	weights, common = slices.Repeat([]float64{1}, dim.Size()), make([]bool, dim.Size())
	// The coarsest column, such as the tenant, comes last, since the last one's shares are met in full.
	distinct := func(name string) float64 { return t.Def.Column(name).Stats.DistinctIn(float64(f.wholeRows(dim))) }
	for _, name := range slices.SortedStableFunc(slices.Values(dim.Ref.Key.Columns), func(x, y string) int { return cmp.Compare(distinct(y), distinct(x)) }) {
		field, def := t.Fields[name], t.Def.Column(name)
		if field.Dim != dim {
			continue
		}
		checks := f.rules[t.Def].Checks[name]
		if def.NotNull {
			dim.Ban(0)
		}
		for _, check := range checks {
			results, err := field.Values(ctx, f.oracle, check)
			if err != nil {
				return nil, nil, err
			}
			for code, result := range results {
				if result == 0 {
					dim.Ban(uint32(code))
				}
			}
		}
		if err := f.weighByColumn(ctx, field, denoised(def, f.wholeRows(dim)), weights, common); err != nil {
			return nil, nil, err
		}
	}
	weights[0] = 0
	return weights, common, nil
}

func (f *fitter) weighByColumn(ctx context.Context, field table.Field, def *catalog.Column, weights []float64, common []bool) error {
	type spread struct {
		shares  []float64
		common  []bool
		parents []int32
		weight  []float64
	}
	spreads := map[*column.Domain]*spread{}
	for _, domain := range field.Domains() {
		if spreads[domain] == nil {
			shares, isCommon, err := f.oracle.Shares(ctx, domain, def)
			if err != nil {
				return err
			}
			spreads[domain] = &spread{shares, isCommon, make([]int32, domain.Len()), make([]float64, domain.Len())}
		}
	}
	for _, counting := range []bool{true, false} {
		var last *column.Domain
		var s *spread
		for parent := uint32(1); int(parent) < len(weights); parent++ {
			domain, code := field.Resolve(parent)
			if domain != last {
				last, s = domain, spreads[domain]
			}
			switch {
			case code == 0 && (def.NotNull || len(field.Dim.Ref.Key.Columns) == 1), field.Dim.Banned(parent):
				field.Dim.Ban(parent)
				weights[parent] = 0
			case code == 0:
			case counting:
				s.parents[code]++
				s.weight[code] += weights[parent]
			default:
				if s.weight[code] > 0 {
					weights[parent] *= s.shares[code] / s.weight[code]
				} else { // the finer columns had no share for any of them
					weights[parent] = s.shares[code] / float64(s.parents[code])
				}
				common[parent] = common[parent] || s.common[code] && s.parents[code] == 1
			}
		}
	}
	return nil
}

// parentsInUse returns how many parents have a child, in all slices together.
func (f *fitter) parentsInUse(dim *table.Dim) float64 {
	rows := float64(f.wholeRows(dim))
	if f.needOf(dim).distinct > 0 && len(dim.Ref.Key.Columns) == 1 {
		return float64(f.distinct(dim))
	}
	combinations := 1.0
	for _, name := range dim.Ref.Key.Columns {
		distinct := unclustered(dim.Table.Def, dim.Table.Def.Column(name).Stats, rows)
		if distinct == 0 || dim.Unique {
			return rows
		}
		combinations *= distinct
	}
	if len(dim.Ref.Key.Columns) == 1 {
		combinations = max(combinations, float64(f.distinct(dim)))
	}
	return min(combinations, rows)
}

// thin keeps about that many parents, the heavier the likelier, and varies their weights as chance would.
func thin(weights []float64, common []bool, keep, children float64, random *rand.Rand) {
	sum, candidates := 0.0, 0.0
	for i, weight := range weights {
		if sum += weight; common[i] {
			keep--
		} else if weight > 0 {
			candidates++
		}
	}
	// A parent stays with probability min(1, weight * scale), and the scale is raised until these sum to keep.
	keep = max(keep, 1)
	scale := math.Inf(1)
	if keep < candidates {
		scale = keep / sum
		for range 8 {
			expected := 0.0
			for i, weight := range weights {
				if !common[i] {
					expected += min(1, weight*scale)
				}
			}
			scale *= keep / expected
		}
	}
	owed := 0.0
	for i, weight := range weights {
		if common[i] || weight == 0 {
			continue
		}
		chance := min(1, weight*scale)
		if owed += chance; chance < 1 && owed <= random.Float64() {
			weights[i] = 0
			continue
		}
		owed--
		mean := weight / chance / sum * children
		weights[i] = max(0.01, mean+random.NormFloat64()*math.Sqrt(max(mean-1, 0))) * sum / children
	}
}

// shapeGroups makes a dimension's counts possible under a unique key whose other column has few values.
//
// No group can have more rows than that column has values. And if its commonest value is in nearly every
// group, it numbers the rows: as many groups have a third row as there are rows with the third commonest value.
func (f *fitter) shapeGroups(dim *table.Dim, total int64, random *rand.Rand) {
	for _, partner := range keyPartners(dim) {
		if !enumerated(partner) || enumerated(dim.Column) {
			continue
		}
		shares := partner.Stats.Slot(catalog.CommonValues).Numbers
		var codes []uint32
		var weights []float64
		for code, rows := range dim.Counts {
			if rows > 0 && code > 0 {
				codes, weights = append(codes, uint32(code)), append(weights, float64(rows))
			}
		}
		if int64(len(codes)*len(shares)) < total {
			continue
		}
		if float64(shares[0])*float64(total) > 0.9*float64(len(codes)) {
			// The groups that the statistics make larger stay so.
			atLeast := make([]float64, len(shares)+2)
			for _, rows := range weights {
				atLeast[min(int(rows), len(shares))] += 1 / float64(len(weights))
			}
			for rows := len(shares); rows >= 0; rows-- {
				atLeast[rows] += atLeast[rows+1]
			}
			for i, rows := range weights {
				size := min(int(rows), len(shares))
				draw := float32(atLeast[size+1]+random.Float64()*(atLeast[size]-atLeast[size+1])) * shares[0]
				weights[i] = float64(sort.Search(len(shares), func(k int) bool { return shares[k] <= draw }))
			}
		}
		dim.Max = min(dim.Max, int32(len(shares)))
		for i, rows := range allocate.Share(weights, total, dim.Max, random) {
			dim.Counts[codes[i]] = rows
		}
	}
}
