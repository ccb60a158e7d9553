package report

import "github.com/pgrepro/pgrepro/internal/lab/verify"

// maxAlignment bounds the table of the longest common subsequence, in cells.
const maxAlignment = 4 << 20

// pair holds the positions of two operators that share a line, or -1 for a gap.
type pair struct{ production, replica int }

// align lines up two plans as a diff does, so that the operators they share stand side by side.
func align(production, replica []verify.Operator) []pair {
	same := func(i, j int) bool { return verify.SameOperator(production[i].Node, replica[j].Node) }
	var pairs []pair
	start := 0
	for start < len(production) && start < len(replica) && same(start, start) {
		pairs = append(pairs, pair{start, start})
		start++
	}
	n, m := len(production)-start, len(replica)-start
	if n*m > maxAlignment {
		return zip(pairs, pair{start, start}, pair{len(production), len(replica)})
	}
	// common[i][j] is the length of the longest common subsequence of the two tails.
	common := make([][]int32, n+1)
	common[n] = make([]int32, m+1)
	for i := n - 1; i >= 0; i-- {
		common[i] = make([]int32, m+1)
		for j := m - 1; j >= 0; j-- {
			if common[i][j] = max(common[i+1][j], common[i][j+1]); same(start+i, start+j) {
				common[i][j] = common[i+1][j+1] + 1
			}
		}
	}
	from := pair{start, start}
	for i, j := 0, 0; i < n && j < m; {
		switch {
		case same(start+i, start+j):
			shared := pair{start + i, start + j}
			pairs = append(zip(pairs, from, shared), shared)
			i, j = i+1, j+1
			from = pair{start + i, start + j}
		case common[i+1][j] >= common[i][j+1]:
			i++
		default:
			j++
		}
	}
	return zip(pairs, from, pair{len(production), len(replica)})
}

// zip puts two runs of operators that have nothing in common side by side.
func zip(pairs []pair, from, to pair) []pair {
	for i, j := from.production, from.replica; i < to.production || j < to.replica; i, j = i+1, j+1 {
		line := pair{i, j}
		if i >= to.production {
			line.production = -1
		}
		if j >= to.replica {
			line.replica = -1
		}
		pairs = append(pairs, line)
	}
	return pairs
}
