package report

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/record/plan"
)

var update = flag.Bool("update", false, "rewrite the expected output in testdata")

func wantOutput(t *testing.T, name, got string) {
	t.Helper()
	path := filepath.Join("testdata", name)
	if *update {
		if err := os.WriteFile(path, []byte(got), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	want, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if got != string(want) {
		t.Errorf("the output differs from %s (-update rewrites it):\n%s", path, got)
	}
}

func TestText(t *testing.T) {
	var out strings.Builder
	if err := Text(&out, everyVerdict(), false); err != nil {
		t.Fatal(err)
	}
	wantOutput(t, "verify.txt", out.String())
}

func TestPlanTree(t *testing.T) {
	var out strings.Builder
	root := orders(4000)
	root.Children[1].Children[0].Loops = 0
	for range 2 {
		if err := PlanTree(&out, &plan.Plan{Root: root}); err != nil {
			t.Fatal(err)
		}
		root.Walk(func(n *plan.Node) { n.Loops, n.RemovedByFilter = 0, 0 })
	}
	wantOutput(t, "tree.txt", out.String())
}

func TestTextCannotSteerTheTerminal(t *testing.T) {
	var out strings.Builder
	if err := Text(&out, withText("\x1b[2J\rname"), true); err != nil {
		t.Fatal(err)
	}
	if strings.ContainsAny(out.String(), "\x1b\r") || !strings.Contains(out.String(), `\x1b[2J`) {
		t.Errorf("%q", out.String())
	}
}

func TestAlignKeepsEveryOperatorInOrder(t *testing.T) {
	side := rapid.SliceOf(rapid.Custom(func(t *rapid.T) verify.Operator {
		return verify.Operator{Node: scan(rapid.SampledFrom([]string{"a", "b", "c"}).Draw(t, "table"), 1, 1)}
	}))
	rapid.Check(t, func(t *rapid.T) {
		production, replica := side.Draw(t, "production"), side.Draw(t, "copy")
		var next pair
		for _, p := range align(production, replica) {
			if p.production == next.production {
				next.production++
			} else if p.production != -1 || p.replica == -1 {
				t.Fatalf("%v where %v is next", p, next)
			}
			if p.replica == next.replica {
				next.replica++
			} else if p.replica != -1 {
				t.Fatalf("%v where %v is next", p, next)
			}
		}
		if next != (pair{len(production), len(replica)}) {
			t.Fatalf("stopped at %v", next)
		}
	})
}
