// Package units reads durations and sizes as people and PostgreSQL spell them.
package units

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

var durationUnits = map[string]time.Duration{
	"ns": time.Nanosecond,
	"us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond, "microsecond": time.Microsecond,
	"ms": time.Millisecond, "msec": time.Millisecond, "millisecond": time.Millisecond,
	"s": time.Second, "sec": time.Second, "second": time.Second,
	"m": time.Minute, "min": time.Minute, "minute": time.Minute,
	"h": time.Hour, "hr": time.Hour, "hour": time.Hour,
	"d": day, "day": day,
	"w": 7 * day, "week": 7 * day,
}

var (
	quantity  = regexp.MustCompile(`^\s*(\d+\.?\d*|\.\d+)\s*(\pL*)\s*`)
	clockTime = regexp.MustCompile(`(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$`)
)

// ParseDuration reads a duration as Go or PostgreSQL spells it: 1m30s, 250 ms,
// 5min, 2d, 1 hour or 00:00:05. A number other than 0 needs a unit.
func ParseDuration(text string) (time.Duration, error) {
	rest := strings.ToLower(strings.Trim(text, " \t'"))
	rest = clockTime.ReplaceAllString(rest, "${1}h${2}m${3}s")
	if number, err := strconv.ParseFloat(rest, 64); err == nil && number == 0 {
		return 0, nil
	} else if err == nil && number > 0 {
		return 0, fmt.Errorf("the duration %q needs a unit, as in %sms or %ss", text, rest, rest)
	}
	var total float64
	for first := true; first || rest != ""; first = false {
		match := quantity.FindStringSubmatch(rest)
		if match == nil {
			return 0, fmt.Errorf("%q is not a duration such as 250ms, 1.5s, 5min or 7d", text)
		}
		unit, ok := durationUnits[match[2]]
		if singular := strings.TrimSuffix(match[2], "s"); !ok && len(singular) > 1 {
			unit, ok = durationUnits[singular]
		}
		if !ok {
			return 0, fmt.Errorf("the duration %q has the unit %q; use us, ms, s, min, h or d", text, match[2])
		}
		number, _ := strconv.ParseFloat(match[1], 64) // overflow gives +Inf, refused below
		total += number * float64(unit)
		rest = rest[len(match[0]):]
	}
	if total >= math.MaxInt64 {
		return 0, fmt.Errorf("the duration %q is too long", text)
	}
	return time.Duration(math.Round(total)), nil
}

// Size is a flag that holds a number of bytes. As in PostgreSQL, a kB is 1024 bytes.
type Size int64

var sizeUnits = []string{"B", "kB", "MB", "GB", "TB"}

// Set reads a size such as 512MB, 1.5 GiB or 4096.
func (s *Size) Set(text string) error {
	if match := quantity.FindStringSubmatch(text); match != nil && match[0] == text {
		number, _ := strconv.ParseFloat(match[1], 64) // overflow gives +Inf, refused below
		for _, unit := range sizeUnits {
			prefix := strings.TrimSuffix(strings.ToLower(unit), "b")
			if given := strings.ToLower(match[2]); number < math.MaxInt64 &&
				(given == prefix || given == prefix+"b" || given == prefix+"ib") {
				*s = Size(number)
				return nil
			}
			number *= 1024
		}
	}
	return fmt.Errorf("%q is not a size such as 64kB, 512MB or 2GB", text)
}

// String prints the size in the largest unit that divides it.
func (s *Size) String() string {
	number, unit := int64(*s), 0
	for number != 0 && number%1024 == 0 && unit < len(sizeUnits)-1 {
		number, unit = number/1024, unit+1
	}
	return strconv.FormatInt(number, 10) + sizeUnits[unit]
}

// Type names the value in help.
func (*Size) Type() string { return "size" }
