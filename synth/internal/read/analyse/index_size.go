package analyse

import (
	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// maxCountedIndexRows bounds the tables whose index keys are worth the memory of counting.
const maxCountedIndexRows = 2_000_000

// hintIndexKeys asks for no more different keys than fit into the pages of a scan's index. Columns that depend on each other,
// as an agent and the tenant do, share their entries. An index that is too large would cost more than production's, and may lose its place in the plan.
func (a *analyser) hintIndexKeys(table *catalog.Table, index *catalog.Index) {
	if estimatedRows(table) > maxCountedIndexRows || len(index.Keys) < 2 || index.Predicate != "" {
		return
	}
	most, binds := plannerinputs.MostKeys(table, index)
	if !binds {
		return
	}
	source := &view.Source{Table: table, Alias: table.Name.Name}
	keys := &view.Block{Sources: []*view.Source{source}}
	for _, key := range index.Keys {
		if def := table.Column(key.Column); def == nil || def.Generated != "" {
			return
		}
		keys.Outputs = append(keys.Outputs, view.AsKey(view.Column(source, key.Column)))
	}
	a.hints = append(a.hints, hint(&view.Constraint{Queries: []string{a.query.ID}}, view.Distinct, keys, 0, most))
}
