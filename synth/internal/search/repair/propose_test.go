package repair

import (
	"testing"

	"github.com/pgrepro/pgrepro/synth/internal/model/table"
)

func TestWhichChangesScatterAScannedColumn(t *testing.T) {
	const rows, inPlace, alreadyAstray = 200, 50, 100
	dim := &table.Dim{Table: &table.Table{Rows: rows}, Codes: table.NewCodes(rows, rows+1)}
	for row := range int32(rows) {
		dim.Codes.Set(row, uint32(row+1))
	}
	dim.Codes.Set(alreadyAstray, 1)
	for name, c := range map[string]struct {
		action action
		sorted float64
		row    int32
		want   bool
	}{
		"a swap":                       {swap, 1, inPlace, true},
		"a trade of ascending values":  {relabel, 1, inPlace, true},
		"a trade of runs in any order": {relabel, 0, inPlace, false},
		"a row that is out of place":   {swap, 1, alreadyAstray, false},
	} {
		dim.Order = table.Order{Sorted: c.sorted, Strays: 10}
		if got := (&move{action: c.action}).scatters(dim, c.row, dim.Codes.Get(c.row)); got != c.want {
			t.Errorf("%s scatters: %t, want %t", name, got, c.want)
		}
	}
}
