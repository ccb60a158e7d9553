package rowfit

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/searchtest"
)

const fingerprint = "captures and options"

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func encoded(t testing.TB, report *Report) []byte {
	var data bytes.Buffer
	must(t, report.Write(&data))
	return data.Bytes()
}

// keyless is a problem whose slices do not depend on each other.
func keyless(seed uint64, views int) *searchtest.Problem {
	p := searchtest.New(seed, views)
	p.Child.Indexes = p.Child.Indexes[:1]
	p.Constraints = slices.DeleteFunc(p.Constraints, func(c *view.Constraint) bool { return c.Measure == view.Duplicates })
	return p
}

func TestShardsGiveTheRowsAndOutcomesOfOneProcess(t *testing.T) {
	for seed := range uint64(8) {
		p, wantSlices := keyless(seed, 4), int64(3)
		if seed < 2 { // neither column of the key has enough values to deal out
			p, wantSlices = searchtest.New(seed, 3), 1
		}
		want, rows, reports := searchtest.Rows{}, searchtest.Rows{}, map[int64][]byte{}
		wantOutcomes, err := Run(t.Context(), input(t, p, seed, 240, want))
		must(t, err)
		in := input(t, p, seed, 240, rows)
		first, err := Share(t.Context(), in, fingerprint)
		must(t, err)
		shared, err := ReadReport(encoded(t, first), fingerprint)
		if must(t, err); shared.Slices != wantSlices {
			t.Fatalf("seed %d: %d slices, want %d", seed, shared.Slices, wantSlices)
		}
		for index := shared.Slices - 1; index > 0; index-- {
			must(t, shared.FitSlices(t.Context(), in, []int64{index}, func(slice dataset.Slice) error {
				reports[slice.Index] = slice.Report
				return in.Ready(slice.Tables[0])
			}))
		}
		outcomes, err := shared.Outcomes(t.Context(), in, func(index int64) ([]byte, error) { return reports[index], nil })
		if must(t, err); !reflect.DeepEqual(outcomes, wantOutcomes) {
			t.Errorf("seed %d: the outcomes are\n%+v, want\n%+v", seed, outcomes, wantOutcomes)
		}
		for def := range want {
			if !slices.Equal(sortedText(rows[def]), sortedText(want[def])) {
				t.Errorf("seed %d: the rows of %s differ", seed, def.Name)
			}
		}
		for i, c := range p.Constraints {
			if o := outcomes[i]; o.Status != workload.NotModelled && float64(o.Reached) != math.Round(rows.Count(c)) {
				t.Errorf("seed %d: the rows give %g, but: %+v", seed, rows.Count(c), o)
			}
		}
	}
}

func sortedText(rows []searchtest.Row) (texts []string) {
	for _, row := range rows {
		texts = append(texts, fmt.Sprint(row))
	}
	slices.Sort(texts)
	return texts
}

func TestABadReportIsRefusedByName(t *testing.T) {
	good := encoded(t, &Report{Fingerprint: fingerprint, Slices: 2, Counts: []count{{Added: 3}}})
	flipped := slices.Clone(good)
	flipped[len(good)/2] ^= 1
	for _, c := range []struct {
		data []byte
		want string
	}{
		{nil, "not a fit"},
		{[]byte("PK\x03\x04"), "not a fit"},
		{good[:len(good)-1], "cut short"},
		{good[:len(ReportPrefix)+2], "cut short"},
		{flipped, "damaged"},
		{[]byte("pgrepro fit 2\nanything"), "has format 2"},
		{encoded(t, &Report{Fingerprint: "others", Slices: 2}), "other captures"},
		{encoded(t, &Report{Fingerprint: fingerprint, Slices: 1 << 40}), "damaged"},
		{encoded(t, &Report{Fingerprint: fingerprint, Slices: 2, Counts: []count{{Obstacle: 2}}}), "damaged"},
	} {
		if _, err := ReadReport(c.data, fingerprint); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.30q: %v, want %q", c.data, err, c.want)
		}
	}
}

func TestAReportThatDoesNotSuitTheFitIsRefused(t *testing.T) {
	in := input(t, keyless(1, 2), 1, 240, searchtest.Rows{})
	first, err := Share(t.Context(), in, fingerprint)
	must(t, err)
	stored := slices.IndexFunc(first.Codes, func(codes table.Codes) bool { return codes.Len() > 0 })
	for name, c := range map[string]struct {
		change func(*Report)
		want   string
	}{
		"other values":     {func(r *Report) { r.Values++ }, "same major version and locale"},
		"a later slice's":  {func(r *Report) { r.Slice = 1 }, "another slice"},
		"a count too few":  {func(r *Report) { r.Counts = r.Counts[1:] }, "another slice"},
		"a column too few": {func(r *Report) { r.Codes = r.Codes[1:] }, "damaged"},
		"a row too few":    {func(r *Report) { r.Codes[stored].Small = r.Codes[stored].Small[1:] }, "damaged"},
		"no such value":    {func(r *Report) { r.Codes[stored].Small[0] = 255 }, "damaged"},
	} {
		shared, err := ReadReport(encoded(t, first), fingerprint)
		must(t, err)
		c.change(shared)
		if err := shared.FitSlices(t.Context(), in, nil, nil); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: %v, want %q", name, err, c.want)
		}
	}
}

// FuzzReadReport gives each input its right checksum too, so that it reaches the decoder.
func FuzzReadReport(f *testing.F) {
	good := encoded(f, &Report{Fingerprint: fingerprint, Slices: 3, Counts: []count{{Added: 2, Keys: []uint64{7}, Err: "no", Obstacle: 1}},
		Codes: []table.Codes{{Small: []uint8{1, 0}}, {Large: []uint32{70000}}}})
	f.Add(good[:len(good)-sha256.Size])
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = ReadReport(data, fingerprint)
		checksum := sha256.Sum256(data)
		report, err := ReadReport(slices.Concat(data, checksum[:]), fingerprint)
		if err != nil {
			return
		}
		again, err := ReadReport(encoded(t, report), fingerprint)
		if err != nil || !bytes.Equal(encoded(t, again), encoded(t, report)) {
			t.Errorf("%+v reads back as %+v: %v", report, again, err)
		}
	})
}

func TestDealtSharesAddUpAndGrowWithTheCount(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		weights := rapid.SliceOfN(rapid.Float64Range(1e-12, 1), 1, 20).Draw(t, "weights")
		even, total, dealt := slices.Repeat(weights[:1], len(weights)), float64(rapid.IntRange(0, 1e9).Draw(t, "total")), 0.0
		for party := range int64(len(weights)) {
			if dealt += deal(total, weights, party); deal(total, even, party) > deal(total+1, even, party) {
				t.Errorf("party %d gets less of %g than of one fewer", party, total+1)
			}
		}
		if dealt != total {
			t.Errorf("%g of %g are dealt", dealt, total)
		}
	})
}
