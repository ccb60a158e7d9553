package analyse

import (
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/plan"
)

func TestABitmapScansBlocksIncludeItsWorkers(t *testing.T) {
	for name, c := range map[string]struct {
		workers               int
		relationship          string
		buffers, indexBuffers float64
		want                  float64
	}{
		"the buffers tell":          {2, "Outer", 1040, 40, 1000},
		"each is taken to do alike": {2, "Outer", 0, 0, 1200},
		"no worker started":         {0, "Outer", 1040, 40, 400},
		"the leader ran it alone":   {2, "InitPlan", 1040, 40, 400},
	} {
		scan := &plan.Node{Type: "Bitmap Heap Scan", Relationship: c.relationship, ExactHeapBlocks: 400, SharedHit: c.buffers,
			Children: []*plan.Node{{Type: "Bitmap Index Scan", SharedHit: c.indexBuffers}}}
		addWorkersBlocks(&plan.Node{Type: "Gather", WorkersLaunched: c.workers, Children: []*plan.Node{scan}}, 1)
		if scan.ExactHeapBlocks != c.want {
			t.Errorf("%s: %v blocks, want %v", name, scan.ExactHeapBlocks, c.want)
		}
	}
}
