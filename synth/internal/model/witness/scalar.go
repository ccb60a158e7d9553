package witness

import (
	"math"
	"strconv"
	"strings"
	"time"
)

// timeLayouts are the forms in which the server prints dates and timestamps, and JSON's usual one.
var timeLayouts = []string{
	time.DateOnly, "2006-01-02 15:04:05.999999", "2006-01-02 15:04:05.999999-07", "2006-01-02 15:04:05.999999-07:00", time.RFC3339Nano,
}

func parseTime(text string) (t time.Time, layout string, ok bool) {
	if len(text) < len(time.DateOnly) || text[4] != '-' {
		return t, "", false
	}
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t, layout, true
		}
	}
	return t, "", false
}

func parseNumber(text string) (value float64, decimals int, ok bool) {
	value, err := strconv.ParseFloat(text, 64)
	_, fraction, _ := strings.Cut(text, ".")
	return value, len(fraction), err == nil && !math.IsInf(value, 0) && !math.IsNaN(value)
}

func formatNumber(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }

// step moves a value by n of its smallest steps: a last digit, a day for a date, a second for a timestamp.
func step(text string, n int) string {
	if n == 0 {
		return text
	}
	if whole, err := strconv.ParseInt(text, 10, 64); err == nil {
		return strconv.FormatInt(whole+int64(n), 10)
	}
	if value, decimals, ok := parseNumber(text); ok {
		return strconv.FormatFloat(value+float64(n)/math.Pow10(decimals), 'f', decimals, 64)
	}
	if t, layout, ok := parseTime(text); ok && layout == time.DateOnly {
		return t.AddDate(0, 0, n).Format(layout)
	} else if ok {
		return time.Unix(t.Unix()+int64(n), int64(t.Nanosecond())).In(t.Location()).Format(layout)
	}
	switch runes := []rune(text); {
	case text == "true" || text == "false":
		return strconv.FormatBool(text == "false")
	case n > 0:
		return text + tag(n, letters)
	case len(runes) > 0:
		runes[len(runes)-1] = max(runes[len(runes)-1]-1, ' ')
		return string(runes) + tag(-n-1, letters)
	}
	return text
}

// distance returns how many of from's steps lead to the other value, or 0 if that is unknown.
func distance(from, to string) int {
	if a, decimals, ok := parseNumber(from); ok {
		b, _, _ := parseNumber(to)
		return int(min(max((b-a)*math.Pow10(decimals), -1e15), 1e15))
	}
	a, layout, ok := parseTime(from)
	b, _, also := parseTime(to)
	switch {
	case !ok || !also:
		return 0
	case layout == time.DateOnly:
		return int((b.Unix() - a.Unix()) / 86400)
	}
	return int(b.Unix() - a.Unix())
}
