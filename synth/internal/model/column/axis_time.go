package column

import (
	"encoding/binary"
	"math"
	"strconv"
	"strings"
	"time"
)

// Times count microseconds, and dates count days, from 2000-01-01, as they do in PostgreSQL.
const (
	second    = int64(1e6)
	minute    = 60 * second
	hour      = 60 * minute
	day       = 24 * hour
	epochDays = 10957 // from 1970 to 2000
	// Values are invented in the years 1 to 9999.
	firstDay, lastDay = -730119, 2921939
)

// timeForm is one of the types that measure time.
type timeForm uint8

const (
	dateForm timeForm = iota
	timestampForm
	timestampZoneForm
	timeOfDayForm
	timeOfDayZoneForm
	intervalForm
)

// timeAxis holds dates, times and intervals as multiples of the type's precision.
type timeAxis struct {
	form     timeForm
	tick     int64 // microseconds per position
	today    int64 // the day of the snapshot
	zone     int64 // of the times of day
	zoneText string
	days     bool // whether intervals count days, rather than hours beyond 24
}

func newTimeAxis(form timeForm, modifier int32, now time.Time, samples []string) *timeAxis {
	a := &timeAxis{form: form, tick: 1}
	if !now.IsZero() {
		a.today = now.Unix()/86400 - epochDays
	}
	if precision := int(modifier & 0xffff); form == dateForm {
		a.tick = day
	} else if precision < 6 {
		a.tick = int64(math.Pow10(6 - precision))
	}
	if a.zoneText = "+00"; form == timeOfDayZoneForm && len(samples) > 0 {
		if _, zone, ok := parseClock(samples[0]); ok && zone != 0 {
			a.zone, a.zoneText = zone, samples[0][strings.IndexAny(samples[0], "+-"):]
		}
	}
	for _, text := range samples {
		a.days = a.days || strings.ContainsAny(text, "dmy")
	}
	return a
}

func (a *timeAxis) locate(text string) (key, bool) {
	switch text {
	case "infinity":
		return key{position: math.MaxInt64}, true
	case "-infinity":
		return key{position: math.MinInt64}, true
	}
	var micros, zone int64
	var ok bool
	switch a.form {
	case intervalForm:
		var span interval
		span, ok = parseInterval(text)
		micros = (span.months*30+span.days)*day + span.micros
	case timeOfDayForm, timeOfDayZoneForm:
		micros, zone, ok = parseClock(text)
		micros -= zone
	default:
		micros, ok = parseTimestamp(text)
	}
	k := key{position: floorDiv(micros, a.tick)}
	if zone != a.zone {
		k.rest = text
	}
	return k, ok
}

func floorDiv(a, b int64) int64 {
	if a%b < 0 {
		return a/b - 1
	}
	return a / b
}

// parseClock reads 04:05:06.789 with an optional zone, such as +05:30.
func parseClock(text string) (micros, zone int64, ok bool) {
	if at := strings.IndexAny(text, "+-"); at >= 0 {
		if zone, _, ok = parseClock(text[at+1:]); !ok {
			return 0, 0, false
		}
		if text[at] == '-' {
			zone = -zone
		}
		text = text[:at]
	}
	for _, unit := range [...]int64{hour, minute, second} {
		var field string
		field, text, _ = strings.Cut(text, ":")
		value, err := strconv.ParseFloat(field, 64)
		if err != nil || !(value < 2e9) {
			return 0, 0, false
		}
		if micros += int64(value)*unit + int64(math.Round((value-math.Floor(value))*float64(unit))); text == "" {
			return micros, zone, true
		}
	}
	return 0, 0, false
}

// parseTimestamp reads a date or a timestamp in the ISO style.
func parseTimestamp(text string) (micros int64, ok bool) {
	text, ancient := strings.CutSuffix(text, " BC")
	date, clock, timed := strings.Cut(text, " ")
	var fields [3]int
	for i := range fields {
		var field string
		var err error
		field, date, _ = strings.Cut(date, "-")
		if fields[i], err = strconv.Atoi(field); err != nil || fields[i] > 290000 {
			return 0, false
		}
	}
	if ancient {
		fields[0] = 1 - fields[0]
	}
	micros = (time.Date(fields[0], time.Month(fields[1]), fields[2], 0, 0, 0, 0, time.UTC).Unix() - epochDays*86400) * second
	if !timed {
		return micros, true
	}
	sinceMidnight, zone, ok := parseClock(clock)
	return micros + sinceMidnight - zone, ok
}

type interval struct{ months, days, micros int64 }

// parseInterval reads the postgres style: 1 year 2 mons -3 days +04:05:06.
func parseInterval(text string) (span interval, ok bool) {
	fields := strings.Fields(text)
	for ; len(fields) >= 2; fields = fields[2:] {
		count, err := strconv.ParseInt(fields[0], 10, 32)
		if err != nil {
			return span, false
		}
		switch strings.TrimSuffix(fields[1], "s") {
		case "year":
			span.months += 12 * count
		case "mon":
			span.months += count
		case "day":
			span.days += count
		default:
			return span, false
		}
	}
	if len(fields) == 0 {
		return span, text != ""
	}
	span.micros, _, ok = parseClock(strings.TrimLeft(fields[0], "+-"))
	if fields[0][0] == '-' {
		span.micros = -span.micros
	}
	return span, ok
}

func (a *timeAxis) limits() (low, high int64) {
	if a.form == timeOfDayForm || a.form == timeOfDayZoneForm {
		return -a.zone / a.tick, (day-a.zone)/a.tick - 1
	}
	return firstDay * day / a.tick, lastDay * day / a.tick
}

func (a *timeAxis) units() (units []int64) {
	for _, unit := range [...]int64{day, hour, minute, second, 1000} {
		if unit > a.tick {
			units = append(units, unit/a.tick)
		}
	}
	return units
}

func (a *timeAxis) usual(n int64) (low, high int64) {
	switch a.form {
	case timeOfDayForm, timeOfDayZoneForm:
		return 0, (day - minute) / a.tick
	case intervalForm:
		return minute / a.tick, day / a.tick
	case dateForm:
		return max(a.today-max(n, 365), firstDay), a.today
	}
	return (a.today - 365) * day / a.tick, (a.today*day - second) / a.tick
}

func (a *timeAxis) split(micros int64) interval {
	if a.days {
		return interval{days: micros / day, micros: micros % day}
	}
	return interval{micros: micros}
}

func (a *timeAxis) appendText(dst []byte, position int64) []byte {
	micros := position * a.tick
	switch a.form {
	case timeOfDayForm:
		return appendClock(dst, micros)
	case timeOfDayZoneForm:
		return append(appendClock(dst, micros+a.zone), a.zoneText...)
	case intervalForm:
		span := a.split(micros)
		if span.days != 0 {
			dst = append(strconv.AppendInt(dst, span.days, 10), " days "...)
		}
		if span.micros < 0 {
			return appendClock(append(dst, '-'), -span.micros)
		}
		return appendClock(dst, span.micros)
	}
	days := floorDiv(micros, day)
	year, month, date := time.Unix((days+epochDays)*86400, 0).UTC().Date()
	dst = appendPair(appendPair(dst, int64(year/100)), int64(year%100))
	dst = appendPair(append(appendPair(append(dst, '-'), int64(month)), '-'), int64(date))
	if a.form != dateForm {
		dst = appendClock(append(dst, ' '), micros-days*day)
	}
	if a.form == timestampZoneForm {
		dst = append(dst, "+00"...)
	}
	return dst
}

func appendPair(dst []byte, n int64) []byte { return append(dst, byte('0'+n/10), byte('0'+n%10)) }

func appendClock(dst []byte, micros int64) []byte {
	if micros >= 100*hour {
		dst = strconv.AppendInt(dst, micros/(100*hour), 10)
	}
	dst = append(appendPair(dst, micros/hour%100), ':')
	dst = appendPair(append(appendPair(dst, micros/minute%60), ':'), micros/second%60)
	if fraction := micros % second; fraction != 0 {
		dst = appendPair(appendPair(appendPair(append(dst, '.'), fraction/10000), fraction/100%100), fraction%100)
		for dst[len(dst)-1] == '0' {
			dst = dst[:len(dst)-1]
		}
	}
	return dst
}

func (a *timeAxis) appendBinary(dst []byte, position int64) []byte {
	switch a.form {
	case dateForm:
		return binary.BigEndian.AppendUint32(dst, uint32(position))
	case intervalForm:
		return a.split(position * a.tick).appendBinary(dst)
	case timeOfDayZoneForm:
		return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(dst, uint64(position*a.tick+a.zone)), uint32(-a.zone/second))
	}
	return binary.BigEndian.AppendUint64(dst, uint64(position*a.tick))
}

func (i interval) appendBinary(dst []byte) []byte {
	dst = binary.BigEndian.AppendUint64(dst, uint64(i.micros))
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(dst, uint32(i.days)), uint32(i.months))
}

func (a *timeAxis) encode(text string, k key) []byte {
	infinite, narrow := strings.HasSuffix(text, "infinity"), k.position>>32
	switch {
	case infinite && a.form == dateForm:
		return a.appendBinary(nil, narrow)
	case infinite && a.form == intervalForm:
		return interval{narrow, narrow, k.position}.appendBinary(nil)
	case infinite:
		return binary.BigEndian.AppendUint64(nil, uint64(k.position))
	case a.form == intervalForm:
		span, _ := parseInterval(text)
		return span.appendBinary(nil)
	case a.form == timeOfDayZoneForm:
		micros, zone, _ := parseClock(text)
		return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, uint64(micros)), uint32(-zone/second))
	}
	return a.appendBinary(nil, k.position)
}

// number returns days: since 1970 for dates and timestamps.
func (a *timeAxis) number(position int64) float64 {
	switch {
	case position == math.MaxInt64 || position == math.MinInt64:
		return math.Inf(int(position >> 32))
	case a.form <= timestampZoneForm:
		return float64(position*a.tick+epochDays*day) / float64(day)
	}
	return float64(position*a.tick) / float64(day)
}
