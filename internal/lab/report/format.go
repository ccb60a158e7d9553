// Package report shows plans and the results of verify and try to people: as text for a
// terminal, and as one self-contained HTML page.
package report

import (
	"fmt"
	"math"
	"strconv"
)

// absent stands for a figure that was not measured.
const absent = "-"

// count prints a number of rows with thousands separators.
func count(n float64) string {
	digits := strconv.FormatFloat(math.Round(n), 'f', 0, 64)
	if n >= 1e15 {
		return strconv.FormatFloat(n, 'g', 3, 64)
	}
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func milliseconds(ms float64) string {
	switch {
	case ms <= 0:
		return absent
	case ms < 1:
		return fmt.Sprintf("%.2f ms", ms)
	case ms < 100:
		return fmt.Sprintf("%.1f ms", ms)
	case ms < 10_000:
		return count(ms) + " ms"
	}
	return fmt.Sprintf("%.1f s", ms/1000)
}

func percent(share *float64) string {
	switch {
	case share == nil:
		return absent
	case *share >= 10:
		return count(100**share) + "%"
	}
	return fmt.Sprintf("%.1f%%", 100**share)
}

func ratio(r *float64) string {
	switch {
	case r == nil:
		return absent
	case *r >= 100:
		return count(*r) + "x"
	case *r >= 10:
		return fmt.Sprintf("%.1fx", *r)
	case *r < 0.01:
		return "<0.01x"
	}
	return fmt.Sprintf("%.2fx", *r)
}
