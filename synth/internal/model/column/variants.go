package column

import (
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

var numberText = regexp.MustCompile(`-?\b\d+(\.\d+)?\b`)

// variator changes the numbers or the characters of templates, and keeps their punctuation.
type variator struct {
	*rand.Rand
	templates []string
	// shift bounds what is added to a template's numbers, which are taken as x and y in turn, so that a shape keeps its form.
	shift [2][2]float64
	// spread holds the range of the samples' numbers at each place.
	spread []float64
	// seen holds the samples' characters, if they are enough to tell which may occur.
	seen string
}

func newVariator(samples []string, seed uint64) *variator {
	v := &variator{Rand: newRandom(seed), templates: samples}
	var low, high []float64
	for _, text := range samples {
		for i, number := range numbersIn(text) {
			if i == len(low) {
				low, high, v.spread = append(low, number), append(high, number), append(v.spread, 0)
			}
			low[i], high[i] = min(low[i], number), max(high[i], number)
			v.spread[i] = high[i] - low[i]
		}
	}
	if all := []byte(strings.Join(samples, "")); len(all) > 200 {
		slices.Sort(all)
		v.seen = string(slices.Compact(all))
	}
	return v
}

// spatialExtent is the kind of PostGIS's statistics in two dimensions. Its numbers are
// the dimensions, four sizes of a grid, four lower bounds and four upper ones.
const spatialExtent catalog.SlotKind = 103

// guessingVariator spreads a guess over the area that the statistics or the predicates name, or else over a large one.
func guessingVariator(guesses []string, stats *catalog.Stats, predicates []Predicate, distinct int64, seed uint64) *variator {
	v := &variator{Rand: newRandom(seed), templates: guesses}
	low, high := 0.0, 80.0
	if len(guesses) > 0 && !strings.Contains(guesses[0], ".0") {
		high = 10 * float64(distinct)
	}
	var named []float64
	for _, predicate := range predicates {
		named = append(named, numbersIn(predicate.SQL)...)
	}
	if len(named) > 1 && slices.Min(named) < slices.Max(named) {
		margin := (slices.Max(named) - slices.Min(named)) / 4
		low, high = slices.Min(named)-margin, slices.Max(named)+margin
	}
	v.shift = [2][2]float64{{low, high}, {low, high}}
	if grid := stats.Slot(spatialExtent).Numbers; len(grid) > 10 {
		v.shift = [2][2]float64{{float64(grid[5]), float64(grid[9])}, {float64(grid[6]), float64(grid[10])}}
	}
	return v
}

func numbersIn(text string) (numbers []float64) {
	for _, word := range numberText.FindAllString(text, maxGuessedParts) {
		if number, err := strconv.ParseFloat(word, 64); err == nil && math.Abs(number) < 1e15 {
			numbers = append(numbers, number)
		}
	}
	return numbers
}

// variants returns n texts. Even rounds move numbers and odd ones change characters, and later rounds change more.
func (v *variator) variants(n, round int) (texts []string) {
	for i := 0; i < n && len(v.templates) > 0; i++ {
		if template := v.templates[v.IntN(len(v.templates))]; round%2 == 0 {
			texts = append(texts, v.moved(template, round/2))
		} else {
			texts = append(texts, v.respelled(template, 3+2*round))
		}
	}
	return texts
}

func (v *variator) moved(template string, boldness int) string {
	var shift [2]float64
	for axis, bounds := range v.shift {
		shift[axis] = bounds[0] + v.Float64()*(bounds[1]-bounds[0])
	}
	place, salt := -1, v.Uint64()
	return numberText.ReplaceAllStringFunc(template, func(word string) string {
		place++
		if place == 2 && template[0] == '<' {
			return word // a circle's radius
		}
		number, _ := strconv.ParseFloat(word, 64)
		_, decimals, _ := strings.Cut(word, ".")
		spread := float64(boldness)
		if place < len(v.spread) {
			spread = v.spread[place] / 10 * float64(1+boldness)
		}
		// Equal numbers on one axis move alike, so that a ring stays closed.
		chance := float64(mix(salt+math.Float64bits(number)+uint64(place%2))>>11) / (1 << 53)
		return strconv.FormatFloat(number+shift[place%2]+(chance-0.5)*spread, 'f', len(decimals), 64)
	})
}

// respelled changes the last few letters and digits, each to another of its kind.
func (v *variator) respelled(template string, count int) string {
	text := []byte(template)
	for at := len(text) - 1; at >= 0 && count > 0; at-- {
		for _, alphabet := range []string{decimalDigits, lowerLetters, upperLetters} {
			if strings.IndexByte(alphabet, text[at]) < 0 {
				continue
			}
			for range 30 {
				if other := alphabet[v.IntN(len(alphabet))]; v.seen == "" || strings.IndexByte(v.seen, other) >= 0 {
					text[at] = other
					break
				}
			}
			count--
		}
	}
	return string(text)
}

var quotedText = regexp.MustCompile(`'([^']+)'`)

// splices crosses a predicate's constants with the samples, at the samples' punctuation. Whatever the
// type, a value that begins or ends as a constant does, or fills in its wildcards, may well pass.
func splices(sql string, samples []string, n int) (texts []string) {
	for _, match := range quotedText.FindAllStringSubmatch(sql, 16) {
		constant := match[1]
		for _, sample := range thin(samples, min(n, 5000)) {
			for at, r := range sample[:min(len(sample), 100)] {
				if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
					texts = append(texts, constant+sample[at:], sample[:at+1]+constant, strings.ReplaceAll(constant, "*", sample[:at]))
				}
			}
		}
	}
	return texts
}
