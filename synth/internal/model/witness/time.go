package witness

import (
	"strings"
	"time"
)

// truncationUnits gives a length that every such unit has at least.
var truncationUnits = map[string]time.Duration{
	"second": time.Second, "minute": time.Minute, "hour": time.Hour, "day": 24 * time.Hour, "week": 7 * 24 * time.Hour,
	"month": 28 * 24 * time.Hour, "quarter": 90 * 24 * time.Hour, "year": 365 * 24 * time.Hour,
}

// timeLens covers date_trunc, casts to date, extract and AT TIME ZONE.
func timeLens(a application) (lens, bool) {
	switch {
	case a.name == "date" || a.cast == "date":
		return withinLens(24 * time.Hour), a.kind == scalarKind
	case a.name == "date_trunc":
		unit := truncationUnits[strings.ToLower(a.constant(0))]
		return withinLens(unit), unit > 0
	case a.name == "extract" || a.name == "date_part":
		field := strings.ToLower(a.constant(0))
		return lens{scalarKind, unknown, func(whole, part string, d *draw) string {
			t, layout, _ := parseTime(step(whole, d.serial))
			value, _, _ := parseNumber(part)
			return withField(t, field, int(value)).Format(layout)
		}}, true
	case a.name == "timezone" && a.at == 1:
		zone, err := time.LoadLocation(a.constant(0))
		return lens{scalarKind, identity(scalarKind).get, func(_, part string, _ *draw) string {
			t, layout, ok := parseTime(part)
			if !ok {
				return part
			}
			if strings.Contains(layout, "07") {
				return t.In(zone).Format(timeLayouts[1])
			}
			return time.Date(t.Year(), t.Month(), t.Day(), t.Hour(), t.Minute(), t.Second(), t.Nanosecond(), zone).Format(timeLayouts[3])
		}}, err == nil
	}
	return lens{}, false
}

// withinLens gives times in the unit that starts at the part.
func withinLens(unit time.Duration) lens {
	return lens{scalarKind, identity(scalarKind).get, func(_, part string, d *draw) string {
		t, layout, ok := parseTime(part)
		if !ok {
			return part
		}
		if layout == time.DateOnly {
			layout = timeLayouts[1]
		}
		offset := time.Duration(d.Int64N(int64(unit)))
		if d.serial == 0 {
			offset = offset.Truncate(time.Second)
		}
		return t.Add(offset).Format(layout)
	}}
}

func withField(t time.Time, field string, value int) time.Time {
	_, week := t.ISOWeek()
	switch field {
	case "year", "isoyear":
		return t.AddDate(value-t.Year(), 0, 0)
	case "quarter":
		return t.AddDate(0, 3*(value-1-(int(t.Month())-1)/3), min(0, 28-t.Day()))
	case "month":
		return t.AddDate(0, value-int(t.Month()), min(0, 28-t.Day()))
	case "week":
		return t.AddDate(0, 0, 7*(value-week))
	case "day":
		return t.AddDate(0, 0, value-t.Day())
	case "doy":
		return t.AddDate(0, 0, value-t.YearDay())
	case "dow", "isodow":
		return t.AddDate(0, 0, value%7-int(t.Weekday()))
	case "hour":
		return t.Add(time.Duration(value-t.Hour()) * time.Hour)
	case "minute":
		return t.Add(time.Duration(value-t.Minute()) * time.Minute)
	case "epoch":
		return time.Unix(int64(value), 0).UTC()
	}
	return t
}
