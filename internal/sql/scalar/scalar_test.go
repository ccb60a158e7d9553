package scalar

import "testing"

func TestTextForms(t *testing.T) {
	for _, c := range []struct {
		kind       Kind
		text, want string // want is empty if the value has no place
	}{
		{Integer, "-9223372036854775808", "-9223372036854775808"},
		{Decimal, "-0.050", "-0.050"},
		{Float, "1.5e-07", "1.5e-07"},
		{Money, "-$1,234.50", "-1234.50"},
		{Date, "0001-01-01", "0001-01-01"},
		{Timestamp, "1969-12-31 23:59:59.5", "1969-12-31 23:59:59.5"},
		{TimestampTZ, "2024-03-01 05:30:00+05:30", "2024-03-01 00:00:00+00"},
		{TimeTZ, "08:00:00.25-03", "08:00:00.25+00"},
		{Interval, "1 mon 2 days 03:00:00", "32 days 03:00:00"},
		{Interval, "-1 days -00:00:01", "-1 days -00:00:01"},
		{Decimal, "NaN", ""}, {Float, "1e999999999", ""}, {Integer, "1/3", ""},
		{Date, "infinity", ""}, {Date, "0044-03-15 BC", ""}, {None, "1", ""},
	} {
		got := ""
		if place, ok := c.kind.Parse(c.text); ok {
			got = c.kind.Format(place, Decimals(c.text))
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", c.text, got, c.want)
		}
	}
}

func TestHistogram(t *testing.T) {
	dates := Date.Histogram([]string{"2024-01-01", "2024-01-11", "2024-03-11"})
	if got := dates.Quantile(0.75); got != "2024-02-10" {
		t.Errorf("got %s", got)
	}
	if share, ok := dates.Locate(Timestamp, "2024-01-06 00:00:00"); !ok || share != 0.25 {
		t.Errorf("got %v, %v", share, ok)
	}
	for _, outside := range []string{"2023-12-31 00:00:00", "2024-01-06 12:00:00"} {
		if _, ok := dates.Locate(Timestamp, outside); ok {
			t.Errorf("%s is found", outside)
		}
	}
	words := None.Histogram([]string{"a", "k", "z"})
	if share, ok := words.Locate(None, "k"); !ok || words.Quantile(share) != "k" {
		t.Errorf("got %v, %v", share, ok)
	}
}
