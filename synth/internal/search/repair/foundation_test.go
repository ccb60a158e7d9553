package repair

import (
	"testing"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
	"github.com/pgrepro/pgrepro/synth/internal/search/searchtest"
)

func TestACountRestsOnThoseThatItNarrowsOrGroups(t *testing.T) {
	child := &view.Source{Table: searchtest.New(1, 0).Child, Alias: "c"}
	count := func(query string, measure view.Measure, columns ...string) *pursuit {
		block := &view.Block{Sources: []*view.Source{child}}
		for _, name := range columns {
			block.Conds = append(block.Conds, view.NotNull(view.Column(child, name)))
		}
		return &pursuit{tally: livecount.NewTally(&view.Constraint{Measure: measure, Queries: []string{query}, Terms: []view.Term{{Block: block}}})}
	}
	base := count("q", view.Rows, "x")
	for name, c := range map[string]struct {
		above *pursuit
		want  bool
	}{
		"narrower":      {count("q", view.Rows, "x", "y"), true},
		"its groups":    {count("q", view.Distinct, "x"), true},
		"itself":        {base, false},
		"other rows":    {count("q", view.Rows, "y", "z"), false},
		"another query": {count("r", view.Rows, "x", "y"), false},
	} {
		if got := c.above.restsOn(base); got != c.want {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}
}
