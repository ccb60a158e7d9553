package repair

import (
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

const (
	// supplierTries is how many changes to a subquery's rows may fail in a row. Each takes a recount.
	supplierTries = 40
	// fewSupplied is the most rows of a subquery among which one is likely to matter.
	fewSupplied = 200
)

// changeSuppliers moves a value that a far-off count takes from a subquery, such as the date from which it reads.
func (s *search) changeSuppliers(tally *livecount.Tally, limit int64) {
	for _, supplier := range tally.Suppliers {
		for failures := 0; failures < supplierTries && s.effort() < limit && tally.Severity() > noticeable; failures++ {
			rows := supplier.Rows()
			if len(rows) == 0 || len(rows) > fewSupplied || len(supplier.Dims) == 0 {
				break
			}
			row, dim := rows[s.random.IntN(len(rows))], supplier.Dims[s.random.IntN(len(supplier.Dims))]
			m := &move{action: swap, dims: []*table.Dim{dim}, second: anyRow}
			if !dim.Unique && s.random.IntN(2) == 0 {
				m.action, m.second = set, nearbyCode
			}
			s.changes = s.changes[:0]
			partner := s.choose(m.second, nil, dim, row)
			if !dim.Frozen && partner >= 0 && s.propose(m, row, partner) && s.allowed() && s.state.TryRefreshed(s.changes) {
				s.accepted, failures = s.accepted+1, 0
			}
		}
	}
}
