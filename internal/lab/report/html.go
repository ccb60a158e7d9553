package report

import (
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"

	"github.com/pgrepro/pgrepro/internal/lab/advise"
	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

var (
	//go:embed page.html
	pageSource string
	//go:embed page.css
	pageStyle string
)

const (
	// pageDetailWidth cuts a condition such as an IN list of thousands of values.
	pageDetailWidth = 2000
	// Each level of a plan is indented by indentStep pixels, or less so that the deepest stays within maxIndent.
	indentStep = 12
	maxIndent  = 150
)

var tones = map[verify.Verdict]string{
	verify.Reproduced: "good", verify.RowsDiffer: "warn", verify.WorkDiffers: "warn", verify.PlanOnly: "plain", verify.Unfinished: "good",
	verify.NotCompared: "plain", verify.PlanDiffers: "bad", verify.Failed: "bad",
}

var sources = map[workload.PlanSource]string{
	workload.FromNotice:   "plan sent by auto_explain",
	workload.FromRerun:    "plan from EXPLAIN ANALYZE",
	workload.FromLog:      "plan from the server's log",
	workload.FromEstimate: "estimated plan",
	workload.NoPlan:       "no plan",
}

var pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
	"percent": percent, "ratio": ratio, "milliseconds": milliseconds,
	"explanation": explanation, "wanted": wanted, "reached": reached, "remedies": remedies, "headline": headline,
	"verdict": words[verify.Verdict], "match": words[verify.Match],
	"text": safetext.Block, "short": safetext.Short,
	"tone":   func(v verify.Verdict) string { return tones[v] },
	"source": func(s workload.PlanSource) string { return cmp.Or(sources[s], string(s)) },
	"gain":   gain, "caveats": caveats, "noFix": noFix, "together": together, "alsoNeeds": alsoNeeds, "size": size,
	"next": func(i int) int { return i + 1 },
}).Parse(pageSource))

// HTML writes verify's result as one page, which needs no script, network or other file.
func HTML(w io.Writer, r *verify.Result) error { return AdviceHTML(w, &advise.Result{Verified: r}) }

// AdviceHTML writes the same page with each query's diagnosis and fixes.
func AdviceHTML(w io.Writer, advice *advise.Result) error {
	r := advice.Verified
	view := page{Result: r, Set: advice.Set, Style: template.CSS(pageStyle), Tone: "bad"}
	if r.OK {
		if view.Tone = "warn"; r.Summary.Reproduced == r.Summary.Queries {
			view.Tone = "good"
		}
	}
	for i, d := range r.Distributions {
		view.Plots = append(view.Plots, newPlot(i, d))
	}
	for i, q := range r.Queries {
		view.Sections = append(view.Sections, newSection(i, q, view.Plots))
		if i < len(advice.Queries) {
			view.Sections[i].Advice = advice.Queries[i]
		}
	}
	return pageTemplate.Execute(w, view)
}

type page struct {
	*verify.Result
	Style    template.CSS
	Tone     string
	Sections []section
	Set      *advise.Set
	Plots    []plot
}

// section is one query's part of the page.
type section struct {
	*verify.Query
	Advice *advise.Query
	Anchor string
	Lines  []line
	// Slowest holds production's bottleneck and the copy's.
	Slowest [2]*cell
	Plots   []plot
}

// line is a row of the table that has the two plans side by side.
type line struct {
	Cells  [2]*cell
	Ratio  *float64
	Off    bool
	Unlike bool
}

// cell is an operator on one side.
type cell struct {
	Anchor, Title, Rows, Extra string
	Details                    []string
	Indent                     float64
	Share                      float64 // in percent
	Timed, Slowest, First      bool
}

func newSection(position int, q *verify.Query, plots []plot) section {
	s := section{Query: q, Anchor: fmt.Sprintf("query-%d", position+1)}
	difference := cmp.Or(q.FirstDifference, &verify.Difference{})
	production, replica := newCells(q.Production, s.Anchor+"-production"), newCells(q.Copy, s.Anchor+"-copy")
	for _, p := range align(q.Production, q.Copy) {
		var l line
		if p.production >= 0 {
			l.Cells[0] = production[p.production]
			l.Cells[0].First = q.Production[p.production].Node == difference.ProductionNode
		}
		if p.replica >= 0 {
			l.Cells[1] = replica[p.replica]
			l.Cells[1].First = q.Copy[p.replica].Node == difference.CopyNode
		}
		if q.Ratios != nil && q.Ratios[p.production] > 0 {
			l.Ratio = &q.Ratios[p.production]
			l.Off = *l.Ratio > verify.Tolerance
		}
		l.Unlike = q.FirstDifference != nil && (p.production < 0 || p.replica < 0 ||
			!verify.SameOperator(q.Production[p.production].Node, q.Copy[p.replica].Node))
		for side, c := range l.Cells {
			if c != nil && c.Slowest {
				s.Slowest[side] = c
			}
		}
		s.Lines = append(s.Lines, l)
	}
	for _, p := range plots {
		if slices.Contains(q.Columns, p.Column) {
			s.Plots = append(s.Plots, p)
		}
	}
	return s
}

func newCells(operators []verify.Operator, anchor string) []*cell {
	deepest := 1
	for _, o := range operators {
		deepest = max(deepest, o.Depth)
	}
	step := min(indentStep, maxIndent/float64(deepest))
	slowest := verify.Bottleneck(operators)
	cells := make([]*cell, len(operators))
	for i, o := range operators {
		c := &cell{
			Anchor: fmt.Sprintf("%s-%d", anchor, i+1), Title: safetext.Line(label(o.Node)), Rows: returned(o),
			Indent: step * float64(o.Depth), Share: 100 * o.Share, Timed: slowest >= 0 && o.Loops > 0, Slowest: i == slowest,
		}
		if operators[0].Loops == 0 {
			c.Rows, c.Extra = count(o.EstimatedRows), "estimated"
		} else if o.Loops > 1 {
			c.Extra = count(o.Loops) + " loops"
		}
		for _, detail := range details(o) {
			c.Details = append(c.Details, safetext.Short(detail, pageDetailWidth))
		}
		cells[i] = c
	}
	return cells
}

// plot is a column's distribution as pairs of bars.
type plot struct {
	verify.Distribution
	Anchor string
	Bars   []bar
}

type bar struct {
	Label            string
	Production, Copy *float64
	// The lengths are in percent of the plot's longest bar.
	ProductionLength, CopyLength float64
}

func newPlot(position int, d verify.Distribution) plot {
	p := plot{Distribution: d, Anchor: fmt.Sprintf("column-%d", position+1)}
	var longest float64
	for _, bin := range d.Bins {
		longest = max(longest, bin.Production, bin.Copy)
	}
	longest = cmp.Or(longest, 1)
	for _, bin := range d.Bins {
		p.Bars = append(p.Bars, bar{
			safetext.Short(bin.Label, 200), &bin.Production, &bin.Copy, 100 * bin.Production / longest, 100 * bin.Copy / longest,
		})
	}
	return p
}
