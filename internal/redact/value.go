package redact

import (
	"math/big"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/redact/internal/standin"
	"github.com/pgrepro/pgrepro/internal/sql/scalar"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// value is a real value, split into the leaves from whose stand-ins its own is put together.
type value struct {
	real   string
	leaves []leaf
	render func() string
}

type leaf struct {
	standin.Value
	real string
}

func (v *value) public() bool {
	return !slices.ContainsFunc(v.leaves, func(l leaf) bool { return !l.Public() })
}

// String returns the stand-in.
func (v *value) String() string {
	if v.public() {
		return v.real
	}
	return v.render()
}

func verbatim(text string) *value { return &value{real: text} }

// composed returns a value made of others.
func composed(real string, parts []*value, join func([]string) string) *value {
	v := &value{real: real}
	for _, part := range parts {
		v.leaves = append(v.leaves, part.leaves...)
	}
	v.render = func() string {
		texts := make([]string, len(parts))
		for i, part := range parts {
			texts[i] = part.String()
		}
		return join(texts)
	}
	return v
}

func concatenated(real string, parts []*value) *value {
	return composed(real, parts, func(texts []string) string { return strings.Join(texts, "") })
}

// wrapped returns a value whose stand-in is another's, reworked.
func wrapped(real string, inner *value, rework func(string) string) *value {
	return composed(real, []*value{inner}, func(texts []string) string { return rework(texts[0]) })
}

// splitter splits values, and adds their leaves to a class's pools.
type splitter struct {
	*redactor
	class  *class
	public bool
	// observed is set for the statistics' values, as against the queries'.
	observed bool
	// prefix is set for a network whose members must stay inside it.
	prefix bool
}

func (s splitter) split(t *valueType, text string) *value {
	switch t.family {
	case labelFamily:
		return verbatim(text)
	case scalarFamily:
		return s.scalar(t, text)
	case textFamily:
		if t.name != "bpchar" {
			return s.text(text)
		}
		trimmed := strings.TrimRight(text, " ")
		return wrapped(text, s.text(trimmed), func(out string) string { return out + text[len(trimmed):] })
	case hexFamily:
		return s.hex(t, text)
	case bitFamily:
		return s.digits("bits", "01", text, text)
	case inetFamily:
		return s.inet(text)
	case jsonFamily, jsonPathFamily:
		return s.json(text)
	case lexemeFamily:
		return s.lexemes(text, t.name == "tsquery")
	case arrayFamily:
		return s.items(text, textform.ArrayItems(text), func(int) *valueType { return t.inner })
	case rangeFamily:
		return s.items(text, textform.RangeItems(text), func(int) *valueType { return t.inner })
	case recordFamily:
		return s.record(t, text)
	}
	return s.unknown(text)
}

func (s splitter) pool(name, alphabet string) *standin.Texts {
	if s.class.texts[name] == nil {
		pool := standin.NewTexts(s.random)
		pool.Alphabet, pool.KeepBytes = alphabet, alphabet == "" && s.catalog.Database.Encoding == "UTF8"
		s.class.texts[name] = pool
	}
	return s.class.texts[name]
}

func (s splitter) isPublic(text string) bool { return s.public || s.redactor.public[text] }

func textValue(real string, t interface {
	standin.Value
	String() string
}) *value {
	return &value{real: real, leaves: []leaf{{t, real}}, render: t.String}
}

func (s splitter) text(text string) *value {
	return textValue(text, s.pool("", "").Add(text, s.isPublic(text)))
}

// digits adds a value that is written in a fixed alphabet. It stands in the real text for its digits.
func (s splitter) digits(pool, alphabet, real, digits string) *value {
	if s.prefix {
		return textValue(real, s.pool(pool, alphabet).AddPrefix(digits, s.isPublic(real), false))
	}
	return textValue(real, s.pool(pool, alphabet).Add(digits, s.isPublic(real)))
}

func (s splitter) items(text string, items textform.Items, typeAt func(int) *valueType) *value {
	parts := make([]*value, len(items.Values))
	for i, item := range items.Values {
		parts[i] = s.split(typeAt(i), item)
	}
	return composed(text, parts, items.Join)
}

func (s splitter) record(t *valueType, text string) *value {
	items, nulls := textform.RecordItems(text)
	if len(nulls) != len(t.fields) {
		return s.unknown(text)
	}
	var present []*valueType
	for i, null := range nulls {
		if !null {
			present = append(present, t.fields[i])
		}
	}
	return s.items(text, items, func(i int) *valueType { return present[i] })
}

func (s splitter) numbers(kind scalar.Kind) *standin.Numbers {
	kind = line(kind)
	if s.class.numbers[kind] == nil {
		s.class.numbers[kind] = standin.NewNumbers(s.random, kind)
	}
	return s.class.numbers[kind]
}

func (s splitter) scalar(t *valueType, text string) *value {
	place, ok := t.kind.Parse(text)
	switch {
	case ok:
	case s.public || !strings.ContainsAny(text, "0123456789"): // NaN and the infinities
		return verbatim(text)
	case t.kind.IsMoment() && strings.HasSuffix(text, "BC"):
		return replaced(text, "-infinity")
	case t.kind.IsMoment():
		return replaced(text, "infinity")
	default:
		return replaced(text, t.kind.Format(new(big.Rat), 0))
	}
	pool := s.numbers(t.kind)
	number := pool.Add(place, s.public)
	if s.observed {
		number.Observe(t.kind)
	}
	s.fence(t, t.modifier)
	return &value{real: text, leaves: []leaf{{number, text}}, render: func() string {
		return t.kind.Format(number.Place(), max(scalar.Decimals(text), number.Decimals()))
	}}
}

// replaced returns a value that has no place in any pool, and a fixed stand-in.
func replaced(real, standIn string) *value {
	return &value{real: real, leaves: []leaf{{standin.Fixed{}, real}}, render: func() string { return standIn }}
}

// fence pins the first values beyond a type's range, so that no stand-in leaves it.
func (s splitter) fence(t *valueType, modifier int32) {
	if key := (fenceKey{t, modifier}); !s.class.fenced[key] {
		s.class.fenced[key] = true
		for _, limit := range limitsOf(t, modifier) {
			s.numbers(t.kind).Add(limit, true)
		}
	}
}

type fenceKey struct {
	t        *valueType
	modifier int32
}

var typeLimits = map[string][2]string{
	"int2": {"-32769", "32768"}, "int4": {"-2147483649", "2147483648"}, "oid": {"0", "4294967296"},
	"int8": {"-9223372036854775809", "9223372036854775808"}, "money": {"-9e16", "9e16"},
	"float4": {"-3.4e38", "3.4e38"}, "float8": {"-1.79e308", "1.79e308"},
	"time": {"0", "86400"}, "timetz": {"0", "86400"},
}

func limitsOf(t *valueType, modifier int32) (limits []*big.Rat) {
	const varlenaHeader, firstDay, lastDay = 4, "-62135596800", "253402214400" // of the years 1 and 9999
	texts := typeLimits[t.name]
	if t.kind.IsMoment() {
		texts = [2]string{firstDay, lastDay}
	} else if t.kind == scalar.Decimal && modifier >= varlenaHeader {
		precision, scale := (modifier-varlenaHeader)>>16, (modifier-varlenaHeader)<<21>>21
		power := "1e" + big.NewInt(int64(precision-scale)).String()
		texts = [2]string{"-" + power, power}
	}
	for _, text := range texts {
		if limit, ok := new(big.Rat).SetString(text); ok {
			limits = append(limits, limit)
		}
	}
	return limits
}
