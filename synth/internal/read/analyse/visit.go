package analyse

import (
	"errors"
	"math"
	"slices"

	"github.com/pgrepro/pgrepro/internal/record/plan"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// scope is what an operator's parents do to the meaning of its counts.
type scope struct {
	// driver holds the rows for which the operator runs, once each. It is nil when they are not known.
	driver []branch
	// repeats is how many times the driver itself ran.
	repeats float64
	// processes is the number of processes that may run the operator.
	processes float64
	// stopped is set when the operator may not have been read to its end.
	stopped bool
	// partlyDriven is set when it may not have run for all the driver's rows.
	partlyDriven bool
	// unread is the share of further rows that a nearly whole reading may have left. overread is set if it took in a few NULL keys.
	unread   float64
	overread bool
	// spare is how many rows were read ahead, and would count if the reading went on.
	spare float64
	// firstMatch is set when each run stops at its first row.
	firstMatch bool
	// cacheKeys is set below Memoize, which runs its input once for each distinct key.
	cacheKeys []string
	// cacheOf, if each process has a cache of its own, returns which one a driving row comes to.
	cacheOf func(branch) *view.Expr
}

// readThrough returns the scope below an operator that takes in all its input before it returns a row.
func (s scope) readThrough() scope {
	s.stopped, s.firstMatch, s.unread, s.overread, s.spare = false, false, 0, false, 0
	return s
}

// visit records the constraints of an operator and of all below it.
func (a *analyser) visit(n *plan.Node, s scope) {
	if n.Loops == 0 {
		return // never run, so its counts are unknown and not zero
	}
	children := inputs(n)
	if n.Type == "Limit" {
		a.visitLimit(n, s)
	} else {
		a.countOperator(n, s)
		a.countHiddenWork(n, s)
		a.visitInputs(n, children, s)
	}
	for _, child := range n.Children {
		if isSubplan(child) {
			a.visitSubplan(n, child, s)
		}
	}
}

func (a *analyser) visitInputs(n *plan.Node, children []*plan.Node, s scope) {
	if !streams(n) {
		s = s.readThrough()
	}
	switch {
	case n.Relation != "" && n.Type != "ModifyTable":
		a.visitBitmaps(n, n, s)
		return
	case isJoin(n):
		a.visitJoin(n, children[0], children[1], s)
		return
	case n.Type == "Recursive Union":
		a.visit(children[0], s)
		a.visit(children[1], a.recursiveScope(n, s))
		return
	case s.firstMatch && triedInTurn(n, s):
		a.visitInTurn(n, 1, s, a.visit)
		return
	case n.Type == "Gather" || n.Type == "Gather Merge":
		s.processes = float64(n.WorkersLaunched + 1)
	case n.Type == "Memoize":
		s = a.visitMemoize(n, children[0], s)
	case n.OneTimeFilter != "" && len(children) == 1:
		s = a.behindGate(n, children[0], s)
	case n.RunCondition != "":
		if shape := a.windowOf(n); shape == nil || shape.partitionKeys == 0 {
			s.stopped = true // with no further partition to go on to, it ends at the first row that fails
		}
	case n.Type == "Materialize" || n.Type == "Hash" || n.Type == "Sort":
		if len(children) == 1 && children[0].Loops != n.Loops {
			s.driver = nil // a kept result was used again, for rows that the plan does not tell
		}
	}
	for _, child := range children {
		a.visit(child, s)
	}
}

func (a *analyser) visitJoin(n, outer, inner *plan.Node, s scope) {
	s.firstMatch = false
	switch n.Type {
	case "Merge Join":
		a.visitMerge(n, s)
	case "Hash Join":
		if inner.Loops > 0 && inner.Rows.Mean == 0 && n.JoinType != "Left" && n.JoinType != "Anti" && n.JoinType != "Full" {
			a.visitStopped(outer, s) // it gave one row, and then the hash table proved empty
			delete(a.prefixes, orderedInput(outer))
		} else {
			a.visit(outer, s)
		}
		if inner.Loops != n.Loops && !sharesRows(n) {
			s.driver = nil
		}
		a.countHashed(n, inner, s.readThrough())
		a.visit(inner, s)
	default:
		a.visit(outer, s)
		if inner.Loops > 0 && outer.Loops > 1 {
			// The inner side ran once per outer row, which undoes the rounding of the outer's mean.
			a.emit(outer, s, measurement{low: inner.Loops, high: inner.Loops, quiet: true})
		}
		if n.JoinType == "Semi" || n.JoinType == "Anti" {
			a.hintRareMatches(n, inner)
		}
		own := a.drivenBy(outer, inner, s)
		if inner.Type == "Memoize" && sharesRows(outer) {
			own.cacheOf = a.processOf(outer, inner.CacheKey, s.processes)
		}
		own.firstMatch = n.JoinType == "Semi" || n.JoinType == "Anti" || n.InnerUnique && (n.JoinFilter != "" || !a.correlated(inner))
		own.stopped = s.stopped || own.firstMatch
		own.firstMatch = own.firstMatch && !s.stopped && (n.JoinFilter == "" || n.RemovedByJoinFilter == 0 && n.Loops <= s.processes)
		a.visit(inner, own)
	}
}

// drivenBy returns the scope of an operator that runs once for each row of n.
func (a *analyser) drivenBy(n, driven *plan.Node, s scope) scope {
	rows, repeats, err := a.rowsOf(n, s)
	if err == nil && len(rows) > 0 {
		if _, failed := a.describe(driven, rows[0]); errors.Is(failed, errUnknownName) {
			// It also uses the rows for which n itself was run.
			rows, err = expand(s.driver, func(b branch) ([]branch, error) { return a.describe(n, b) })
			repeats = s.repeats
		}
	}
	if err != nil || s.cacheKeys != nil {
		rows = nil
	}
	return scope{driver: rows, repeats: repeats, processes: s.processes, stopped: s.stopped, partlyDriven: s.stopped || s.partlyDriven && a.correlated(n),
		unread: s.unread, overread: s.overread, spare: s.spare}
}

// recursiveScope runs the recursive term once for each level but the last.
func (a *analyser) recursiveScope(union *plan.Node, s scope) scope {
	levels, err := a.describe(union, branch{share: 1})
	own := scope{repeats: union.Loops, processes: s.processes, stopped: s.stopped}
	if rounds := int(inputs(union)[1].Loops); err == nil && len(levels) == rounds+1 && rounds > 0 && !s.stopped {
		// The recursion ends at the first level that is empty.
		a.record(union, levels[rounds:], measurement{kind: "depth"})
		last := measurement{kind: "depth", low: min(1, union.Rows.Mean), high: math.Inf(1)}
		if union.Loops == 1 {
			last.descendants = union.Rows.Mean - inputs(union)[0].Rows.Mean
		}
		a.record(union, levels[rounds-1:rounds], last)
	}
	if err == nil && len(levels) > 1 {
		for i := range levels[:len(levels)-1] {
			own.driver = append(own.driver, branch{share: 1, workTable: &levels[i]})
		}
	}
	return own
}

// visitMemoize counts the cache's misses, which are the distinct keys unless some were evicted.
func (a *analyser) visitMemoize(n, child *plan.Node, s scope) scope {
	if n.CacheEvictions > 0 || s.repeats != 1 || s.driver == nil || s.processes > 1 && s.cacheOf == nil {
		s.driver = nil
		return s
	}
	s.cacheKeys = []string{n.CacheKey}
	if !s.stopped || s.firstMatch {
		a.record(n, s.driver, s.cached(measurement{kind: "distinct", low: child.Loops, high: child.Loops}, nil))
	}
	s.firstMatch = false
	return s
}

// cached makes a count one of the different keys that reach a cache, each with the rows that rowIDs returns.
func (s scope) cached(m measurement, rowIDs func(branch) []*view.Expr) measurement {
	m.keys = s.cacheKeys
	m.extraKeys = func(b branch) (keys []*view.Expr) {
		if rowIDs != nil {
			keys = rowIDs(b)
		}
		if s.cacheOf != nil {
			keys = append(keys, s.cacheOf(b))
		}
		return keys
	}
	if s.cacheOf != nil { // how the processes share the rows is chance
		m.low, m.high = math.Floor(m.low*0.97), math.Ceil(m.high*1.03)
	}
	return m
}

// processOf guesses which process takes a row. They take pages in turn: of the heap, or of an index, which keeps equal keys together.
func (a *analyser) processOf(outer *plan.Node, cacheKey string, processes float64) func(branch) *view.Expr {
	scan := outer
	for !scan.ParallelAware || scan.Relation == "" {
		if len(inputs(scan)) == 0 {
			return nil
		}
		scan = inputs(scan)[0]
	}
	return func(b branch) *view.Expr {
		if order := a.outputOrder(outer); len(order) > 0 && (order[0] == cacheKey || a.equalKeys(b, order[0], cacheKey)) || len(b.sources) == 0 {
			return view.Num(0)
		}
		const rowsPerTurn = 256
		turn := view.Apply(view.Floor, view.Apply(view.Divide, view.Row(b.sources[0]), view.Num(rowsPerTurn)))
		whole := view.Apply(view.Floor, view.Apply(view.Divide, turn, view.Num(processes)))
		return view.Apply(view.Subtract, turn, view.Apply(view.Multiply, whole, view.Num(processes)))
	}
}

func (a *analyser) equalKeys(b branch, x, y string) bool {
	keys, err := a.values([]string{x, y}, b)
	return err == nil && (keys[0].Plain() && keys[0].Source == keys[1].Source && keys[0].Column == keys[1].Column || b.block().Equates(keys[0], keys[1]))
}

// visitBitmaps counts what each index of a bitmap heap scan returned. Dead rows and false positives are included.
func (a *analyser) visitBitmaps(heap, n *plan.Node, s scope) {
	s.stopped, s.firstMatch = false, false
	for _, child := range inputs(n) {
		a.visitBitmaps(heap, child, s)
	}
	table, err := a.schema.scanned(heap)
	if err != nil || table.Index(n.Index) == nil {
		return
	}
	index := table.Index(n.Index)
	a.hintIndexKeys(table, index)
	if n.Type != "Bitmap Index Scan" || n.Loops == 0 {
		return
	}
	if index.Method == "brin" {
		// It spared most pages, which it does only if next to no value strays. The extra pages are added after loading.
		if key := index.Keys[0].Column; key != "" && len(index.Keys) == 1 && heap.LossyHeapBlocks > 0 && heap.LossyHeapBlocks < n.Loops*float64(table.Size.Pages)/2 {
			a.noteLayout(table.Column(key), Layout{InOrder: true})
		}
		return
	}
	scan := *n
	scan.Schema, scan.Relation, scan.Alias = heap.Schema, heap.Relation, heap.Alias
	m := total(n, 0)
	m.weak = true
	a.emit(&scan, s, m)
}

// sharesRows reports whether parallel processes divide an operator's rows, and do not each repeat them.
func sharesRows(n *plan.Node) bool {
	if n.ParallelAware {
		return true
	}
	children := inputs(n)
	if len(children) == 0 || n.Type == "Gather" || n.Type == "Gather Merge" {
		return false
	}
	return sharesRows(children[0]) || n.Type == "Append" && slices.ContainsFunc(children, sharesRows)
}
