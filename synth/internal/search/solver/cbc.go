package solver

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// cbc hands the model to COIN-OR CBC's branch and cut.
//
// Each variable is a rounding of its proportional fit plus three integer parts: one unit that rounds it the
// other way, more units up, and more units down. Their prices make a piecewise linear distance from the fit.
// Each rule has two slack variables, whose price dwarfs that distance.
//
// CBC needs minutes for a model of 20,000 variables, so in a large one only a core may change. Then, or
// when the node limit stops the search, the result may not be the best, and the built-in repair finishes it.
type cbc struct{ path string }

const (
	// slackPrice is the price of missing the lightest rule by one, and maxSlackPrice keeps the simplex stable.
	slackPrice, maxSlackPrice = 1e3, 1e10
	// zeroPriorPrice is the price of a unit of a variable whose prior is zero. Other units cost 1 to 2.
	zeroPriorPrice = 40
	// nodeBudget is shared out by size: a model of 1,000 variables gets 2,000 nodes.
	nodeBudget         = 2_000_000
	minNodes, maxNodes = 20, 20_000
	// maxCore is the number of variables that may change.
	maxCore = 3000
)

func newCBC() (Solver, error) {
	path, err := exec.LookPath("cbc")
	if err != nil {
		return nil, errors.New("the solver cbc is not installed: install COIN-OR CBC (Debian: coinor-cbc), or use the solver builtin")
	}
	return cbc{path}, nil
}

func (c cbc) Solve(ctx context.Context, model *Model) (solution []int64, err error) {
	if err := model.check(); err != nil {
		return nil, err
	}
	p := newProblem(model)
	fitted, err := p.fit(ctx)
	if err != nil {
		return nil, err
	}
	if len(p.rules) == 0 {
		return p.solution(p.round(fitted, newRandom())), nil
	}
	dir, err := os.MkdirTemp("", "pgrepro-cbc-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	random := newRandom()
	program := program{p, fitted, p.round(fitted, random), p.frozen(fitted, random)}
	if err := os.WriteFile(filepath.Join(dir, "model.lp"), program.text(), 0o600); err != nil {
		return nil, err
	}
	nodes := min(max(nodeBudget/len(p.variables), minNodes), maxNodes)
	// The search may stop once no unit of violation can be saved, and the distance is nearly the least.
	gap := min(0.1*float64(len(p.variables)), slackPrice/4)
	command := exec.CommandContext(ctx, c.path, "model.lp", "-threads", "0", "-maxNodes", strconv.Itoa(nodes),
		"-allowableGap", fmt.Sprint(gap), "-ratioGap", "0", "-passCuts", "5", "-solve", "-solution", "solution.txt")
	command.Dir = dir
	output, err := command.CombinedOutput()
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	answer, readErr := os.ReadFile(filepath.Join(dir, "solution.txt"))
	if err = errors.Join(err, readErr); err != nil {
		return nil, fmt.Errorf("cbc failed: %w; its output ends: %q", err, output[max(0, len(output)-300):])
	}
	values, err := program.read(answer)
	if err != nil {
		return nil, fmt.Errorf("read cbc's solution: %w", err)
	}
	if len(p.variables) > maxCore || !bytes.HasPrefix(answer, []byte("Optimal")) {
		err = p.repair(ctx, fitted, values, random)
	}
	return p.solution(values), err
}

// frozen marks the variables outside the core. The core is a random choice that favours variables with rows to give.
func (p *problem) frozen(fitted []float64, random *rand.Rand) []bool {
	frozen := make([]bool, len(fitted))
	if len(fitted) <= maxCore {
		return frozen
	}
	order, scores := make([]int, len(fitted)), make([]float64, len(fitted))
	for v := range order {
		order[v], scores[v] = v, random.ExpFloat64()/min(fitted[v]+1e-9, 2)
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(scores[a], scores[b]) })
	for _, v := range order[maxCore:] {
		frozen[v] = true
	}
	return frozen
}

// program is a problem in CPLEX's LP format. Its variables are the changes from a rounding of the fit.
type program struct {
	*problem
	fitted []float64
	start  []int64
	frozen []bool
}

// part is a way in which a variable can change.
type part struct {
	name  string
	sign  int64
	limit int64
	price float64
}

// parts returns the unit that rounds a variable the other way, and the further units up and down, where it has room.
func (p program) parts(v int32) (parts []part) {
	if p.frozen[v] {
		return nil
	}
	variable, offset := p.variables[v], p.fitted[v]-float64(p.start[v])
	up := part{"u", 1, variable.Max - p.start[v], 1 + 1/math.Sqrt(1+p.fitted[v])}
	down := part{"d", -1, p.start[v], up.price}
	if variable.Prior == 0 {
		up.price = zeroPriorPrice
	}
	side := &up
	if offset < 0 {
		side = &down
	}
	if math.Abs(offset) > 0.05 && side.limit > 0 {
		parts = append(parts, part{"r", side.sign, 1, 1 - math.Abs(offset)})
		side.limit--
	}
	for _, further := range [...]part{up, down} {
		if further.limit > 0 {
			parts = append(parts, further)
		}
	}
	return parts
}

func (p program) text() []byte {
	var objective, rows, bounds, integers bytes.Buffer
	parts := make([][]part, len(p.variables))
	for v := range parts {
		parts[v] = p.parts(int32(v))
		for _, part := range parts[v] {
			fmt.Fprintf(&objective, " + %.4f %s%d\n", part.price, part.name, v)
			fmt.Fprintf(&bounds, " %s%d <= %d\n", part.name, v, part.limit)
			fmt.Fprintf(&integers, " %s%d\n", part.name, v)
		}
	}
	term := func(v int32, factor int64) {
		for _, part := range parts[v] {
			fmt.Fprintf(&rows, " %+d %s%d\n", part.sign*factor, part.name, v)
		}
	}
	for group := range p.model.Totals {
		if slices.Contains(p.frozen[p.starts[group]:p.starts[group+1]], false) {
			fmt.Fprintf(&rows, "group%d:\n", group)
			for v := p.starts[group]; v < p.starts[group+1]; v++ {
				term(v, 1)
			}
			rows.WriteString(" = 0\n")
		}
	}
	for i, r := range p.rules {
		price, sum := min(slackPrice*r.weight, maxSlackPrice), int64(0)
		fmt.Fprintf(&objective, " + %.4f short%d + %.4[1]f over%[2]d\n", price, i)
		fmt.Fprintf(&rows, "rule%d: short%[1]d - over%[1]d\n", i)
		r.each(func(variables []int32, factor float64) {
			for _, v := range variables {
				term(v, int64(factor))
				sum += int64(factor) * p.start[v]
			}
		})
		if r.low < r.high {
			fmt.Fprintf(&rows, " - within%d\n", i)
		}
		if r.low < r.high && r.high < Unbounded {
			fmt.Fprintf(&bounds, " within%d <= %d\n", i, r.high-max(r.low, min(r.high, 0)))
		}
		fmt.Fprintf(&rows, " = %d\n", max(r.low, min(r.high, 0))-sum)
	}
	return fmt.Appendf(nil, "Minimize\ncost:\n%sSubject To\n%sBounds\n%sGenerals\n%sEnd\n", &objective, &rows, &bounds, &integers)
}

// read applies a solution file: a status, then a line for each variable that is not zero.
func (p program) read(answer []byte) ([]int64, error) {
	lines := bufio.NewScanner(bytes.NewReader(answer))
	lines.Scan()
	status := lines.Text()
	if strings.Contains(status, "no integer solution") {
		// The node limit came first. The rounding is the best solution known.
		return p.start, nil
	}
	if !strings.HasPrefix(status, "Optimal") && !strings.HasPrefix(status, "Stopped") {
		return nil, fmt.Errorf("the status is %q", status)
	}
	values := slices.Clone(p.start)
	for lines.Scan() {
		fields := strings.Fields(strings.TrimPrefix(lines.Text(), "**"))
		if len(fields) < 3 {
			return nil, fmt.Errorf("malformed line %q", lines.Text())
		}
		v, err := strconv.Atoi(fields[1][1:])
		if err != nil {
			continue // a slack variable
		}
		amount, err := strconv.ParseFloat(fields[2], 64)
		if err != nil || v < 0 || v >= len(values) {
			return nil, fmt.Errorf("malformed line %q", lines.Text())
		}
		for _, part := range p.parts(int32(v)) {
			if part.name == fields[1][:1] {
				values[v] += part.sign * int64(math.Round(amount))
			}
		}
	}
	for group, left := range p.model.Totals {
		for _, value := range values[p.starts[group]:p.starts[group+1]] {
			left -= value
		}
		if left != 0 {
			return nil, fmt.Errorf("group %d misses its total by %d", group, left)
		}
	}
	return values, lines.Err()
}
