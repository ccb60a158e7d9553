package analyse

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/synth/internal/model/view"
)

// maxBranches bounds the union that partitions and outer joins multiply into.
const maxBranches = 5000

var (
	errUnknownName     = errors.New("unknown name")
	errTooManyBranches = fmt.Errorf("it expands to more than %d branches", maxBranches)
)

// branch is one arm of the union that an operator returns, with the names that its parents may use.
// Methods return changed copies.
type branch struct {
	sources []*view.Source
	conds   []*view.Expr
	weights []*view.Expr
	// ids tell its rows apart: the positions of its sources, or the keys of the groups that they were merged into.
	ids []*view.Expr
	// blurred is set if the ids do not, as when groups have an aggregate among their keys.
	blurred bool
	names   *binding
	groups  []*grouping
	window  *window
	// output is the top operator's output list, in terms of names.
	output []string
	// share is the branch's expected part of the union.
	share float64
	// workTable is the previous level of the recursive query being described.
	workTable *branch
}

// binding gives meaning to the columns of one alias. Newer bindings hide older ones.
type binding struct {
	alias string
	// member marks a child of an Append, which its parents call by the partitioned table's alias.
	member bool
	// partition marks the scan of one, which a subplan that all share calls by the first one's alias.
	partition bool
	// text, if set, is an expression that the plan prints in place of a union's column, whose name is then made up.
	text string
	// source is set when the alias is a table.
	source  *view.Source
	resolve func(column string) (*view.Expr, error)
	next    *binding
}

// nested starts a subquery that sees the branch's names.
func (b branch) nested() branch {
	return branch{names: b.names, groups: b.groups, window: b.window, share: 1, workTable: b.workTable}
}

func (b branch) where(conds ...*view.Expr) branch {
	b.conds = slices.Concat(b.conds, conds)
	return b
}

func (b branch) times(weight *view.Expr) branch {
	b.weights = append(slices.Clip(b.weights), weight)
	return b
}

func (b branch) bind(name binding) branch {
	name.next = b.names
	b.names = &name
	return b
}

// join adds a branch that was started with nested.
func (b branch) join(inner branch) branch {
	inner.sources = slices.Concat(b.sources, inner.sources)
	inner.conds = slices.Concat(b.conds, inner.conds)
	inner.weights = slices.Concat(b.weights, inner.weights)
	inner.ids = slices.Concat(b.ids, inner.ids)
	inner.blurred = inner.blurred || b.blurred
	inner.share *= b.share
	return inner
}

// identified reports whether each of its ids stands for one row: weights merge rows, and none repeats them.
func (b branch) identified() bool {
	return !b.blurred && !slices.ContainsFunc(b.weights, func(e *view.Expr) bool { return e.Op != view.Divide })
}

// uniqueBy reports whether no two of its rows can have the same keys.
func (b branch) uniqueBy(keys []*view.Expr) bool {
	return b.identified() && b.block().Determines(keys, b.ids)
}

// rebind changes each binding that is newer than since.
func (b branch) rebind(since *binding, change func(binding) binding) branch {
	var added []binding
	for name := b.names; name != since && name != nil; name = name.next {
		added = append(added, change(*name))
	}
	b.names = since
	for _, name := range slices.Backward(added) {
		b = b.bind(name)
	}
	return b
}

func (b branch) block(outputs ...*view.Expr) *view.Block {
	return &view.Block{Sources: b.sources, Conds: view.MergeEqualities(b.conds), Weights: b.weights, Outputs: outputs}
}

// find returns the binding that a column reference means. The alias may be empty.
func (b branch) find(alias, column string) (*binding, *view.Expr, error) {
	var members, siblings []*binding
	for name := b.names; name != nil; name = name.next {
		if alias == "" || name.alias == alias {
			if e, err := name.resolve(column); !errors.Is(err, errUnknownName) {
				return name, e, err
			}
		}
		switch table := withoutSuffix(name.alias); {
		case name.member && (table == alias || name.alias == alias):
			members = append(members, name)
		case table == withoutSuffix(alias) && (name.member || name.partition && table != name.alias && table != alias):
			siblings = append(siblings, name)
		}
	}
	// Of two uses of one partitioned table, the first keeps the bare alias.
	slices.Reverse(members)
	if members = append(members, siblings...); len(members) == 0 {
		return nil, nil, fmt.Errorf("%w %s", errUnknownName, strings.TrimPrefix(alias+"."+column, "."))
	}
	e, err := members[0].resolve(column)
	return members[0], e, err
}

// withoutSuffix removes the _1, _2, ... by which EXPLAIN keeps aliases apart.
func withoutSuffix(alias string) string {
	if stem := strings.TrimRight(alias, "0123456789"); stem != alias && strings.HasSuffix(stem, "_") {
		return stem[:len(stem)-1]
	}
	return alias
}

// expand replaces each branch with the branches that step makes of it.
func expand(branches []branch, step func(branch) ([]branch, error)) ([]branch, error) {
	var all []branch
	for _, b := range branches {
		more, err := step(b)
		if err != nil {
			return nil, err
		}
		if all = append(all, more...); len(all) > maxBranches {
			return nil, errTooManyBranches
		}
	}
	return all, nil
}

func blocks(branches []branch) []*view.Block {
	parts := make([]*view.Block, len(branches))
	for i, b := range branches {
		parts[i] = b.block()
	}
	return parts
}
