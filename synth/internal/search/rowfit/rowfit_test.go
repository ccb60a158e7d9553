package rowfit

import (
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/read/analyse"
	"github.com/pgrepro/pgrepro/synth/internal/search/searchtest"
	"github.com/pgrepro/pgrepro/synth/internal/search/solver"
)

const whole, sliced = 1_000_000, 200

// input returns the input for a problem, whose tables are added to rows.
func input(t *testing.T, p *searchtest.Problem, seed uint64, sliceRows int64, rows searchtest.Rows) Input {
	t.Helper()
	builtin, err := solver.New("builtin")
	if err != nil {
		t.Fatal(err)
	}
	sizes := map[*catalog.Table]int64{p.Parent: int64(len(p.Known[p.Parent])), p.Child: int64(len(p.Known[p.Child]))}
	var guard sync.Mutex
	return Input{
		Analysis: &analyse.Analysis{Catalog: p.Catalog, Constraints: p.Constraints, Sizes: sizes, FullSizes: sizes},
		Seed:     seed, SliceRows: sliceRows, Solver: builtin, Fitted: func(int64) {}, Log: slog.New(slog.DiscardHandler),
		Ready: func(data dataset.Table) error {
			guard.Lock()
			defer guard.Unlock()
			def := p.Catalog.Table(data.Definition().Name)
			rows[def] = append(rows[def], searchtest.Read(t, data)...)
			return nil
		},
	}
}

func fitted(t *testing.T, p *searchtest.Problem, seed uint64, sliceRows int64) (searchtest.Rows, []workload.Outcome) {
	t.Helper()
	rows := searchtest.Rows{}
	outcomes, err := Run(t.Context(), input(t, p, seed, sliceRows, rows))
	if err != nil {
		t.Fatal(err)
	}
	if broken := p.Broken(rows); broken != "" {
		t.Errorf("seed %d: the rows break %s", seed, broken)
	}
	return rows, outcomes
}

func TestAProblemMadeFromKnownRowsIsSolved(t *testing.T) {
	for seed := range uint64(12) {
		p := searchtest.New(seed, 4)
		rows, outcomes := fitted(t, p, seed, whole)
		for i, c := range p.Constraints {
			if got := rows.Count(c); got != c.Low || outcomes[i].Status != workload.Met {
				t.Errorf("seed %d: %g, want %g: %+v", seed, got, c.Low, outcomes[i])
			}
		}
	}
}

func TestOutcomesTellTheTruthWhenCountsConflict(t *testing.T) {
	for seed := range uint64(2) {
		p := searchtest.New(seed, 3)
		twin := *p.Constraints[0]
		twin.Low, twin.High = 2*twin.Low+50, 2*twin.Low+50
		p.Constraints = append(p.Constraints, &twin)
		rows, outcomes := fitted(t, p, seed, whole)
		for i, c := range p.Constraints {
			if got := rows.Count(c); float64(outcomes[i].Reached) != got || (outcomes[i].Status == workload.Met) != (got == c.Low) {
				t.Errorf("seed %d: the rows give %g, but: %+v", seed, got, outcomes[i])
			}
		}
	}
}

func TestASeedGivesTheSameRowsOnAnyNumberOfCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, sliceRows := range []int64{whole, sliced} {
		printed := func(seed uint64, cores int) string {
			runtime.GOMAXPROCS(cores)
			p := searchtest.New(7, 4)
			rows, _ := fitted(t, p, seed, sliceRows)
			return fmt.Sprint(rows[p.Parent], rows[p.Child])
		}
		if one := printed(1, 1); one != printed(1, 8) || one == printed(2, 1) {
			t.Errorf("slices of %d rows: the rows do not follow the seed alone", sliceRows)
		}
	}
}

func TestWhatSlicesCallMetIsMet(t *testing.T) {
	met := 0
	for seed := range uint64(6) {
		p := searchtest.New(seed, 3)
		rows, outcomes := fitted(t, p, seed, sliced)
		for i, c := range p.Constraints {
			if outcomes[i].Status != workload.Met {
				continue
			}
			if met++; rows.Count(c) != c.Low {
				t.Errorf("seed %d: the rows give %g, but: %+v", seed, rows.Count(c), outcomes[i])
			}
		}
	}
	if met < 9 {
		t.Errorf("only %d of 18 counts are met", met)
	}
}

func TestADraftThatChangesIsHandedOverAgain(t *testing.T) {
	kept, replaced := 0, 0
	for seed := range uint64(4) {
		p := searchtest.New(seed, 2)
		if seed%2 == 1 { // no child can meet it unless that parent has that value
			parent, child := &view.Source{Table: p.Parent, Alias: "p"}, &view.Source{Table: p.Child, Alias: "c"}
			equal := func(x, y *view.Expr) *view.Expr { return view.Apply(view.Equal, x, y) }
			block := &view.Block{Sources: []*view.Source{parent, child}, Conds: []*view.Expr{
				equal(view.Column(child, "parent_id"), view.Column(parent, "id")), equal(view.Column(parent, "id"), view.Num(3)), equal(view.Column(parent, "a"), view.Num(7)),
			}}
			p.Constraints = append(p.Constraints, &view.Constraint{Measure: view.Rows, Firmness: view.Observed, Low: 8, High: 8, Terms: []view.Term{{Block: block, Share: 1}}})
		}
		want, _ := fitted(t, p, seed, whole)
		var given [][]searchtest.Row
		in := input(t, p, seed, whole, searchtest.Rows{})
		in.Drafts, in.Ready = true, func(data dataset.Table) error {
			if data.Definition().Name == p.Parent.Name {
				given = append(given, searchtest.Read(t, data))
			}
			return nil
		}
		_, err := Run(t.Context(), in)
		if must(t, err); fmt.Sprint(given[len(given)-1]) != fmt.Sprint(want[p.Parent]) {
			t.Errorf("seed %d: the last rows given are not those of a fit without drafts", seed)
		}
		if len(given) == 1 {
			kept++
		} else {
			replaced++
		}
	}
	if kept == 0 || replaced == 0 {
		t.Errorf("%d drafts were kept and %d replaced; the problems should give some of each", kept, replaced)
	}
}
