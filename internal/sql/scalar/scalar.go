// Package scalar puts numbers, dates, times and intervals on one exact number
// line, where time counts in seconds. It reads and writes the catalog's text forms.
package scalar

import (
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"
)

// Kind is a family of types with one text form.
type Kind int

// The kinds. None stands for every type that has no place on the line.
const (
	None Kind = iota
	Integer
	Decimal
	Float
	Money
	Date
	Timestamp
	TimestampTZ
	Time
	TimeTZ
	Interval
)

// Day is a day's length on the line.
const Day = 24 * 60 * 60

var kinds = map[string]Kind{
	"int2": Integer, "int4": Integer, "int8": Integer, "oid": Integer, "numeric": Decimal,
	"float4": Float, "float8": Float, "money": Money, "date": Date, "timestamp": Timestamp,
	"timestamptz": TimestampTZ, "time": Time, "timetz": TimeTZ, "interval": Interval,
}

// KindOf returns the kind of a built-in type, named as in pg_type.
func KindOf(typeName string) Kind { return kinds[typeName] }

// IsNumber reports whether the kind's values are plain numbers.
func (k Kind) IsNumber() bool { return k >= Integer && k <= Money }

// IsMoment reports whether the kind's values are points in the calendar.
func (k Kind) IsMoment() bool { return k >= Date && k <= TimestampTZ }

var momentLayouts = []string{
	time.DateOnly, time.DateTime, time.DateTime + "-07", time.DateTime + "-07:00", time.DateTime + "-07:00:00",
}

// Parse returns a value's place. It fails for NaN, infinities, and years outside 1 to 9999.
func (k Kind) Parse(text string) (*big.Rat, bool) {
	switch {
	case k == Money:
		return parseMoney(text)
	case k.IsNumber():
		// An exponent of many digits would make a number of gigabytes.
		if _, exponent, _ := strings.Cut(strings.ToLower(text), "e"); len(exponent) > 4 || strings.Contains(text, "/") {
			return nil, false
		}
		return new(big.Rat).SetString(text)
	case k.IsMoment():
		for _, layout := range momentLayouts {
			if moment, err := time.Parse(layout, text); err == nil {
				return big.NewRat(moment.UnixMicro(), 1e6), true
			}
		}
	case k == TimeTZ:
		if zone := strings.IndexAny(text, "+-"); zone > 0 {
			return Time.Parse(text[:zone])
		}
	case k == Time || k == Interval:
		var span pgtype.Interval
		if span.Scan(text) == nil && span.Valid && strings.ContainsAny(text, ": ") {
			days := big.NewRat((int64(span.Months)*30+int64(span.Days))*Day, 1)
			return days.Add(days, big.NewRat(span.Microseconds, 1e6)), true
		}
	}
	return nil, false
}

// parseMoney takes the digits for cents, whatever the locale puts between them.
func parseMoney(text string) (*big.Rat, bool) {
	digits := strings.Map(func(r rune) rune {
		if r < '0' || r > '9' {
			return -1
		}
		return r
	}, text)
	if strings.ContainsAny(text, "-(") {
		digits = "-" + digits
	}
	return new(big.Rat).SetString(digits + "e-2")
}

// Format prints the value at a place, or the next lower one that the kind can hold.
// A Decimal gets the given number of decimals.
func (k Kind) Format(x *big.Rat, decimals int) string {
	micros := Floor(x, big.NewRat(1, 1e6))
	switch k {
	case Integer:
		return Floor(x, big.NewRat(1, 1)).String()
	case Decimal:
		return x.FloatString(decimals)
	case Money:
		return x.FloatString(2)
	case Float:
		f, _ := x.Float64()
		return strconv.FormatFloat(f, 'g', -1, 64)
	case Date:
		return time.UnixMicro(micros.Int64()).UTC().Format(time.DateOnly)
	case Timestamp:
		return time.UnixMicro(micros.Int64()).UTC().Format(time.DateTime + ".999999")
	case TimestampTZ:
		return Timestamp.Format(x, 0) + "+00"
	case Time:
		return time.UnixMicro(micros.Int64()).UTC().Format(time.TimeOnly + ".999999")
	case TimeTZ:
		return Time.Format(x, 0) + "+00"
	}
	sign, size := "", new(big.Rat).Abs(x)
	if x.Sign() < 0 {
		sign = "-"
	}
	days := Floor(size, big.NewRat(Day, 1))
	size.Sub(size, new(big.Rat).SetInt(new(big.Int).Mul(days, big.NewInt(Day))))
	return fmt.Sprintf("%s%s days %s%s", sign, days, sign, Time.Format(size, 0))
}

// Floor returns how many whole units x holds, rounding down.
func Floor(x, unit *big.Rat) *big.Int {
	quotient := new(big.Rat).Quo(x, unit)
	return new(big.Int).Div(quotient.Num(), quotient.Denom())
}

// Decimals returns the number of digits after the point in a Decimal's text.
func Decimals(text string) int {
	_, fraction, _ := strings.Cut(text, ".")
	return len(fraction)
}

// Unit returns the coarsest round step of which all the places are multiples:
// a power of ten up to 1 for numbers, and a day or a second or less for time.
func (k Kind) Unit(places []*big.Rat) *big.Rat {
	unit := big.NewRat(1, 1)
	if !k.IsNumber() {
		unit = big.NewRat(Day, 1)
	}
	for _, x := range places {
		// Every place is a decimal fraction, so this ends.
		for !new(big.Rat).Quo(x, unit).IsInt() {
			if unit.Num().Int64() == Day {
				unit.SetInt64(1)
			} else {
				unit.Quo(unit, big.NewRat(10, 1))
			}
		}
	}
	return unit
}

// IsWhole reports whether the kind holds only whole numbers or whole days.
func (k Kind) IsWhole() bool { return k == Integer || k == Date }
