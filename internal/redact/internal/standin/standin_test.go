package standin

import (
	"flag"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/pgrepro/pgrepro/internal/sql/scalar"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // the command line may override it
	m.Run()
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 1)) }

func drawAll(p *Texts) {
	p.Order(p.Seal(), func(r rune) int { return int(r) })
	p.Assign()
}

func TestTextsKeepOrderLengthAndPrefixes(t *testing.T) {
	word := rapid.StringOfN(rapid.RuneFrom([]rune("AMZamz059")), 1, 7, -1)
	rapid.Check(t, func(t *rapid.T) {
		p := NewTexts(seeded(rapid.Uint64().Draw(t, "seed")))
		texts := map[string]*Text{}
		for _, real := range rapid.SliceOfN(word, 0, 60).Draw(t, "secret") {
			texts[real] = p.Add(real, false)
		}
		for _, real := range rapid.SliceOfN(word, 0, 4).Draw(t, "public") {
			texts[real] = p.Add(real, true)
		}
		prefix := word.Draw(t, "prefix")
		texts[prefix] = p.AddPrefix(prefix, rapid.Bool().Draw(t, "public prefix"), false)
		drawAll(p)
		previous := ""
		for _, real := range p.Seal() {
			out := texts[real].String()
			if out <= previous || len(out) != len(real) || strings.HasPrefix(out, texts[prefix].String()) != strings.HasPrefix(real, prefix) {
				t.Fatalf("%q becomes %q, after %q; the prefix becomes %q", real, out, previous, texts[prefix])
			}
			previous = out
		}
	})
}

func TestDigitsThatFitAnIntegerTypeStillDo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		bits := rapid.SampledFrom([]int{32, 64}).Draw(t, "bits")
		largest := int64(math.MaxInt64) >> (64 - bits)
		p := NewTexts(seeded(rapid.Uint64().Draw(t, "seed")))
		var texts []*Text
		for _, n := range rapid.SliceOfN(rapid.Int64Range(largest/2, largest-1), 1, 200).Draw(t, "numbers") {
			texts = append(texts, p.Add(strconv.FormatInt(n, 10), false))
		}
		drawAll(p)
		for _, text := range texts {
			if _, err := strconv.ParseInt(text.String(), 10, bits); err != nil || text.Public() {
				t.Fatalf("%s becomes %s: %v", string(text.real), text, err)
			}
		}
	})
}

func TestStandInsDoNotDependOnContent(t *testing.T) {
	draw := func(reals ...string) (standIns []string) {
		p := NewTexts(seeded(7))
		for _, real := range reals {
			p.Add(real, real == "mike")
		}
		drawAll(p)
		for _, real := range reals {
			standIns = append(standIns, p.Add(real, false).String())
		}
		return standIns
	}
	if a, b := draw("ann moss", "ann reyes", "mike", "zoe"), draw("Bob Hall", "kim@x.org", "mike", "pat"); !slices.Equal(a, b) {
		t.Errorf("values of the same rank and length get %q and %q", a, b)
	}
}

func TestNumbersKeepOrderSignAndPins(t *testing.T) {
	number := rapid.OneOf(rapid.Int64Range(-20, 20), rapid.Int64())
	rapid.Check(t, func(t *rapid.T) {
		p := NewNumbers(seeded(rapid.Uint64().Draw(t, "seed")), scalar.Decimal)
		var all, bounds []*Number
		for _, x := range slices.Sorted(slices.Values(rapid.SliceOfN(number, 1, 30).Draw(t, "bounds"))) {
			n := p.Add(big.NewRat(x, 1), false)
			n.Observe(scalar.Integer)
			bounds = append(bounds, n)
		}
		AddHistogram(bounds, rapid.Float64Range(0, 1e6).Draw(t, "distinct"))
		for _, x := range rapid.SliceOfN(number, 0, 5).Draw(t, "constants") {
			all = append(all, p.Add(big.NewRat(x, 1), rapid.Bool().Draw(t, "public")))
		}
		if rapid.Bool().Draw(t, "loosen") {
			bounds[0].Loosen()
		}
		p.Avoid(map[string]bool{"3": true, "4": true, "-7": true})
		p.Assign()
		all = append(all, bounds...)
		for _, n := range all {
			n.Vary()
		}
		for _, a := range all {
			for _, b := range all {
				if a.Place().Cmp(b.Place()) != a.real.Cmp(b.real) || a.Place().Sign() != a.real.Sign() || !a.Place().IsInt() {
					t.Fatalf("%v and %v become %v and %v", a.real, b.real, a.Place(), b.Place())
				}
			}
		}
	})
}

func TestNumbersLoseTheirSpacingUnlessDense(t *testing.T) {
	gaps := func(distinct float64, reals ...int64) (moved bool, gaps []int64) {
		p := NewNumbers(seeded(1), scalar.Decimal)
		var bounds []*Number
		for _, x := range reals {
			bounds = append(bounds, p.Add(big.NewRat(x, 1), false))
		}
		AddHistogram(bounds, distinct)
		p.Assign()
		for i := range bounds[1:] {
			gaps = append(gaps, new(big.Rat).Sub(bounds[i+1].Place(), bounds[i].Place()).Num().Int64())
		}
		return bounds[0].Place().Cmp(bounds[0].real) != 0, gaps
	}
	if moved, got := gaps(3000, 1, 1001, 2001, 3001); !moved || !slices.Equal(got, []int64{1000, 1000, 1000}) {
		t.Errorf("dense keys: moved %v, with the gaps %v", moved, got)
	}
	if moved, got := gaps(30, 30_000, 31_000, 45_000, 900_000); !moved || slices.Max(got)-slices.Min(got) > 2 {
		t.Errorf("skewed salaries: moved %v, with the gaps %v", moved, got)
	}
}

func TestNumbersAvoidPlaces(t *testing.T) {
	for seed := range uint64(20) {
		p := NewNumbers(seeded(seed), scalar.Decimal)
		var dense []*Number
		for x := range int64(40) {
			dense = append(dense, p.Add(big.NewRat(1+x, 1), false))
		}
		p.Avoid(map[string]bool{"20": true, "21": true})
		p.Assign()
		if slices.ContainsFunc(dense, func(n *Number) bool { return p.avoided[n.Place().RatString()] }) {
			t.Fatalf("seed %d: a stand-in is on an avoided place", seed)
		}
	}
}
