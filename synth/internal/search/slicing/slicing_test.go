package slicing

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/read/analyse"
	"github.com/pgrepro/pgrepro/synth/internal/search/searchtest"
)

// half returns every other parent with its children, or all parents with every other child.
func half(p *searchtest.Problem, plan *Plan, which float64) searchtest.Rows {
	rows, key := searchtest.Rows{}, "id"
	if plan.Sliced(p.Parent) {
		key = "parent_id"
	}
	for _, row := range p.Known[p.Parent] {
		if !plan.Sliced(p.Parent) || math.Mod(row["id"], 2) == which {
			rows[p.Parent] = append(rows[p.Parent], row)
		}
	}
	for _, row := range p.Known[p.Child] {
		if math.Mod(row[key], 2) == which {
			rows[p.Child] = append(rows[p.Child], row)
		}
	}
	return rows
}

func TestACountIsCalledSummedOnlyIfItIs(t *testing.T) {
	for _, parents := range []int64{40, 400_000} {
		t.Run(fmt.Sprint(parents, " parents"), func(t *testing.T) {
			p := searchtest.New(1, 0)
			views := p.Views(rand.New(rand.NewPCG(1, 5)))
			sizes := map[*catalog.Table]int64{p.Parent: parents, p.Child: 3_000_000}
			plan := New(p.Catalog, &analyse.Analysis{Constraints: views, Sizes: sizes}, analyse.TableRules(p.Catalog), 500_000)
			if !plan.Sliced(p.Child) || plan.Sliced(p.Parent) != (parents > 40) {
				t.Fatalf("%d slices; the child is sliced: %t, the parent: %t", plan.Count, plan.Sliced(p.Child), plan.Sliced(p.Parent))
			}
			kinds := map[Kind]int{}
			for _, c := range views {
				block := c.Terms[0].Block
				kind := plan.Classify(block, view.Observed)
				if kinds[kind]++; (plan.Within(block, kind, column.Slice{Count: plan.Count}).Key() != block.Key()) && kind != Estimated {
					t.Errorf("a slice counts something else than %s", c)
				}
				if kind != Summed || c.Measure != view.Rows && !plan.OwnKeys(block) {
					continue
				}
				if sum, whole := half(p, plan, 0).Count(c)+half(p, plan, 1).Count(c), p.Known.Count(c); sum != whole {
					t.Errorf("the slices give %g and the whole %g of %s", sum, whole, c)
				}
			}
			if kinds[Summed] < searchtest.LinearViews || kinds[Estimated] == 0 {
				t.Errorf("the kinds are %v", kinds)
			}
		})
	}
}
