package synth_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/synth"
)

// oneTable returns a catalog whose table has 100 rows to a page, and an index of a quarter of its size.
func oneTable(pages int64) *workload.Workload {
	integer := catalog.Name{Schema: "pg_catalog", Name: "int4"}
	return &workload.Workload{Catalog: &catalog.Snapshot{
		Types: []catalog.Type{{Name: integer, Kind: catalog.BaseType}},
		Tables: []*catalog.Table{{
			Name: catalog.Name{Schema: "public", Name: "t"}, Kind: catalog.PlainTable,
			Columns: []*catalog.Column{{Name: "n", Number: 1, Type: integer, TypeSQL: "integer", Modifier: -1}},
			Indexes: []*catalog.Index{{Name: "i", Method: "btree", Keys: []catalog.IndexKey{{Column: "n"}}, Size: catalog.Size{Pages: pages / 4}}},
			Size:    catalog.Size{Pages: pages, RelPages: pages, RelTuples: float64(100 * pages)},
		}},
	}}
}

func TestPlanScalesRowsAndDisk(t *testing.T) {
	const gib = 1 << 30
	w := oneTable(8 * gib / 8192)
	full, err := synth.Plan(w, synth.Options{})
	if err != nil {
		t.Fatal(err)
	}
	if table := full.Tables[0]; table.Rows != 100<<20 || table.Bytes != 10*gib || table.HoleTime != 0 || full.Disk < 12*gib {
		t.Errorf("at full size: %+v", full)
	}
	scaled, err := synth.Plan(w, synth.Options{Scale: 0.125})
	if err != nil {
		t.Fatal(err)
	}
	if table := scaled.Tables[0]; table.Rows != 100<<17 || table.Bytes != 10*gib/8 || table.HoleTime <= 0 {
		t.Errorf("at an eighth: %+v", scaled)
	}
}

func TestRefusedPrivateCopyLeavesNothing(t *testing.T) {
	lacking := oneTable(1)
	lacking.Catalog.Extensions = []catalog.Extension{{Name: "absent", Schema: "public"}}
	for cause, w := range map[string]*workload.Workload{"of disk": oneTable(1 << 42), "extension absent": lacking} {
		dir := filepath.Join(t.TempDir(), "copy")
		_, err := synth.BuildPrivate(t.Context(), w, dir, synth.Options{Bin: pgtest.Bin()})
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("the error should mention %q: %v", cause, err)
		}
		if _, err := os.Stat(dir); err == nil {
			t.Errorf("%s: the folder was left behind", cause)
		}
	}
}
