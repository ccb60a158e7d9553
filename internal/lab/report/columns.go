package report

import (
	"strings"

	"github.com/mattn/go-runewidth"
)

// columns lays out a table for a terminal. Unlike text/tabwriter it aligns each column by
// itself, and counts wide characters as two.
type columns struct {
	// align has one letter per column: l or r.
	align string
	rows  [][]string
}

// add appends a row. A row's last cell, if it is left-aligned, does not widen its column.
func (c *columns) add(cells ...string) { c.rows = append(c.rows, cells) }

func (c *columns) writeTo(out *strings.Builder) {
	widths := make([]int, len(c.align))
	for _, row := range c.rows {
		for i, cell := range row {
			if i < len(row)-1 || c.align[i] == 'r' {
				widths[i] = max(widths[i], runewidth.StringWidth(cell))
			}
		}
	}
	for _, row := range c.rows {
		var line strings.Builder
		for i, cell := range row {
			if c.align[i] == 'r' {
				line.WriteString(runewidth.FillLeft(cell, widths[i]))
			} else {
				line.WriteString(runewidth.FillRight(cell, widths[i]))
			}
			line.WriteString("  ")
		}
		out.WriteString(strings.TrimRight(line.String(), " ") + "\n")
	}
}
