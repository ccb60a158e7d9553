package units

import (
	"testing"
	"time"
)

func TestDurations(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "1m30s": 90 * time.Second, "1.5s": 1500 * time.Millisecond, "'250 ms'": 250 * time.Millisecond, "100us": 100 * time.Microsecond,
		"5min": 5 * time.Minute, "2d": 2 * day, "1 Hour 2 mins": 62 * time.Minute, "1 day 00:00:05.5": day + 5500*time.Millisecond,
	} {
		if got, err := ParseDuration(text); err != nil || got != want {
			t.Errorf("%s: got %s, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "5", "-1s", "1,5s", "1 month", "1s 2", "NaN", "9999999d", "1ss"} {
		if got, err := ParseDuration(text); err == nil {
			t.Errorf("%q is read as %s", text, got)
		}
	}
}

func FuzzUnits(f *testing.F) {
	f.Add("1h2m3.5s")
	f.Add("1.5 GiB")
	f.Fuzz(func(t *testing.T, text string) {
		if d, err := ParseDuration(text); err == nil && d < 0 {
			t.Errorf("%q is read as %s", text, d)
		}
		var size, again Size
		if size.Set(text) == nil && (again.Set(size.String()) != nil || again != size) {
			t.Errorf("%q is read as %d, which prints as %s", text, size, &size)
		}
	})
}
