package column

import (
	"math"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Facts about PostgreSQL's storage, with 8 kB pages.
const (
	toastPointerWidth = 18
	// minToasted is safely above the row size at which values are moved out of line.
	minToasted = 2100
	// maxInline is safely below it.
	maxInline = 1900
	// toastPageBytes is the payload of the four chunks that fill a page.
	toastPageBytes = 4 * 1996
	// toastFill allows for the space that a value's last chunk wastes.
	toastFill = 0.92
	// maxToasted bounds a value, since a TOAST table may be mostly bloat.
	maxToasted = 1 << 20
)

// widthGoal says how wide the values outside the common ones should be.
type widthGoal struct {
	// mean is the least mean width that agrees with avg_width, which is rounded down. It is 0 if unknown.
	mean float64
	// slack is how far the true mean may be above that.
	slack float64
	// toasted is the share of them that are stored out of line, each of toastBytes.
	toasted    float64
	toastBytes int
}

func varlenaWidth(payload int) int {
	if payload < 127 {
		return payload + 1
	}
	return payload + 4
}

// restWidth returns the mean width of the values other than the common ones, and their share of the values.
func restWidth(stats *catalog.Stats, width func(string) int) (mean, share float64) {
	mean, share = float64(stats.Width), 1
	common := stats.Slot(catalog.CommonValues)
	for i, text := range common.Values[:min(len(common.Values), len(common.Numbers))] {
		part := float64(common.Numbers[i]) / float64(1-stats.NullShare)
		mean, share = mean-part*float64(width(text)), share-part
	}
	if !(share > 0.001) {
		return 0, 0
	}
	return mean / share, share
}

func newWidthGoal(table *catalog.Table, column *catalog.Column, s syntax) widthGoal {
	if column.Stats == nil || column.Stats.Width <= 0 {
		return widthGoal{}
	}
	mean, share := restWidth(column.Stats, s.width)
	if share == 0 {
		return widthGoal{}
	}
	goal := widthGoal{mean: mean, slack: 1 / share}
	if own := toastedShare(column); table != nil && table.ToastPages > 0 && table.Size.RelTuples > 0 && own > 0 {
		all := 0.0
		for _, other := range table.Columns {
			all += toastedShare(other)
		}
		bytes := float64(table.ToastPages) * toastPageBytes / (max(all, own) * table.Size.RelTuples)
		// Too little volume for that many values means that fewer are out of line.
		goal.toasted = min(1, own*min(1, bytes/minToasted)/share/float64(1-column.Stats.NullShare))
		goal.toastBytes = int(min(max(toastFill*bytes, minToasted), maxToasted))
	}
	return goal
}

// toastedShare estimates the share of a table's rows in which the column is stored out of line.
// Such values are missing from the histogram and count as a pointer in avg_width, so they pull it away from
// the histogram's mean width: 70 bytes against bounds of 122 says that (122-70)/(122-18), a half, are pointers.
func toastedShare(column *catalog.Column) float64 {
	stats := column.Stats
	if stats == nil || strings.EqualFold(column.Storage, "plain") {
		return 0
	}
	switch column.Type.Name {
	case "text", "bytea", "json", "jsonb", "xml", "citext":
	case "varchar":
		if column.Modifier >= 0 && column.Modifier < minToasted {
			return 0
		}
	default:
		return 0
	}
	width := func(text string) int {
		if column.Type.Name == "bytea" {
			return byteaSyntax{}.width(text)
		}
		return varlenaWidth(len(text))
	}
	mean, share := restWidth(stats, width)
	share *= float64(1 - stats.NullShare)
	bounds := stats.Slot(catalog.Histogram).Values
	if len(bounds) == 0 {
		// With nothing short enough to sample, the rest are inline values of 1 to 2 kB.
		return share * min(1, max(0, (1500-mean)/(1500-toastPointerWidth)))
	}
	var sum, squares float64
	for _, text := range bounds {
		w := float64(width(text))
		sum, squares = sum+w, squares+w*w
	}
	n := float64(len(bounds))
	sampled := sum / n
	noise := 1 + 2*math.Sqrt(max(0, squares/n-sampled*sampled)/n)
	switch {
	case sampled > mean+noise && mean >= toastPointerWidth:
		return share * (sampled - mean) / (sampled - toastPointerWidth)
	case sampled >= 200 || mean > sampled+noise:
		// A column of long values is the likeliest owner of a TOAST table that nothing else explains.
		return share * 0.02
	}
	return 0
}

// fitWidths brings the mean width of the buckets' values to the goal. It first chooses between
// each bucket's two bounds as the template, which harms no shape, and then cuts or pads.
func (f *textual) fitWidths(gaps []gap, spaces []space) {
	goal := f.widths
	if goal.mean <= 0 {
		return
	}
	template := func(i int) string { return spaces[i].values.(*odometer).template }
	replace := func(i int, text string, filler int) bool {
		s := f.vary(text, gaps[i], filler)
		if s.size < min(spaces[i].size, gaps[i].need) || s.size == 0 {
			return false
		}
		spaces[i] = s
		return true
	}
	var inline []int
	excess, owed := -goal.mean*float64(len(gaps)), 0.5
	for i := range gaps {
		if owed += goal.toasted; owed >= 1 && replace(i, gaps[i].low.text, goal.toastBytes*f.syntax.density()-len(gaps[i].low.text)) {
			owed, excess = owed-1, excess+toastPointerWidth
		} else {
			inline, excess = append(inline, i), excess+float64(f.syntax.width(template(i)))
		}
	}
	change := func(i int, text string, filler int) {
		before := f.syntax.width(template(i))
		if replace(i, text, filler) {
			excess += float64(f.syntax.width(template(i)) + spaces[i].values.(*odometer).filler/f.syntax.density() - before)
		}
	}
	for _, i := range inline {
		step := float64(f.syntax.width(gaps[i].high.text) - f.syntax.width(template(i)))
		if math.Abs(excess+step) < math.Abs(excess) {
			change(i, gaps[i].high.text, 0)
		}
	}
	count := float64(len(inline))
	remaining, spaced := 0.0, 0.0
	for _, i := range inline {
		remaining, spaced = remaining+float64(len(template(i))), spaced+float64(min(strings.Count(template(i), " "), 2))
	}
	// Prose may be cut or padded anywhere. Codes and documents have a shape, which is worth a small miss.
	over, under := goal.slack/4, max(1, goal.mean/50)
	if !f.isString() || spaced < count {
		over, under = goal.slack/2, max(1, goal.mean/12)
	}
	if excess <= over*count && excess >= -under*count {
		return
	}
	for done, i := range inline {
		text := template(i)
		if excess > 0 {
			cut := int(math.Ceil(excess*float64(len(text))/max(remaining, 1))) * f.syntax.density()
			change(i, f.syntax.shorten(text, cut, gaps[i].shared()+1), 0)
		} else if pad := min(int(-excess/(count-float64(done))), maxInline-f.syntax.width(text)); pad > 0 {
			change(i, text, pad*f.syntax.density())
		}
		remaining -= float64(len(text))
	}
}
