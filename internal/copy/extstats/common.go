package extstats

import "math"

// CommonValues is a list of the most common combinations of values.
type CommonValues struct {
	// Dimensions are the object's columns in the table's order, then its expressions.
	Dimensions []Dimension
	Items      []Item
}

// Dimension holds the distinct values of one column.
type Dimension struct {
	Type    uint32 // OID
	Length  int32  // typlen
	ByValue bool
	// Values are as the server holds them in memory, without a varlena's header.
	// So a text is its bytes in the database's encoding, and an enum is its label's OID.
	Values [][]byte
}

// Item is one combination.
type Item struct {
	// Values holds per dimension an index into its values, or -1 for null.
	Values []int
	// BaseFrequency is what Frequency would be if the columns were independent.
	Frequency, BaseFrequency float64
}

// DecodeCommonValues reads an mcv blob. The values share the blob's memory.
func DecodeCommonValues(blob []byte) (*CommonValues, error) {
	c, items := open(blob, commonValuesMagic)
	dimensions := int(c.uint16())
	if dimensions < 1 || dimensions > maxDimensions || items < 1 {
		c.fail("it has too few or too many columns or items")
		return nil, c.err
	}
	list := &CommonValues{Dimensions: make([]Dimension, dimensions)}
	for i := range list.Dimensions {
		list.Dimensions[i].Type = c.uint32()
	}
	counts := make([]int, dimensions)
	for i := range list.Dimensions {
		counts[i] = c.count()
		c.take(8) // sizes that Encode works out again
		d := &list.Dimensions[i]
		d.Length, d.ByValue = int32(c.uint32()), c.take(4)[0] != 0
		if d.Length == 0 || d.Length < -2 || d.ByValue && (d.Length > 8 || d.Length < 0 || d.Length&(d.Length-1) != 0) {
			c.fail("a type has an impossible length")
		}
	}
	for i := range list.Dimensions {
		for d := &list.Dimensions[i]; len(d.Values) < counts[i] && c.err == nil; {
			length := int(d.Length)
			if length < 0 {
				length = c.count()
			}
			d.Values = append(d.Values, c.take(length))
		}
	}
	for len(list.Items) < items && c.err == nil {
		nulls := c.take(dimensions)
		item := Item{Values: make([]int, dimensions)}
		item.Frequency = math.Float64frombits(order.Uint64(c.take(8)))
		item.BaseFrequency = math.Float64frombits(order.Uint64(c.take(8)))
		for i := range item.Values {
			if item.Values[i] = int(c.uint16()); nulls[i] != 0 {
				item.Values[i] = -1
			} else if item.Values[i] >= counts[i] {
				c.fail("an item names a value that is not listed")
			}
		}
		list.Items = append(list.Items, item)
	}
	if err := c.end(); err != nil {
		return nil, err
	}
	return list, nil
}

// Encode returns the blob. A value of a fixed-length type must have that length.
func (l *CommonValues) Encode() []byte {
	blob := appendUint32s(nil, commonValuesMagic, 1, uint32(len(l.Items)))
	blob = order.AppendUint16(blob, uint16(len(l.Dimensions)))
	for _, d := range l.Dimensions {
		blob = appendUint32s(blob, d.Type)
	}
	var values []byte
	for _, d := range l.Dimensions {
		start, inMemory := len(values), 0
		for _, value := range d.Values {
			if d.Length < 0 {
				values = appendUint32s(values, uint32(len(value)))
			}
			values = append(values, value...)
			inMemory += d.allocated(value)
		}
		blob = appendUint32s(blob, uint32(len(d.Values)), uint32(len(values)-start), uint32(inMemory),
			uint32(d.Length), uint32(flag(d.ByValue)))
	}
	blob = append(blob, values...)
	for _, item := range l.Items {
		for _, index := range item.Values {
			blob = append(blob, flag(index < 0))
		}
		blob = order.AppendUint64(blob, math.Float64bits(item.Frequency))
		blob = order.AppendUint64(blob, math.Float64bits(item.BaseFrequency))
		for _, index := range item.Values {
			blob = order.AppendUint16(blob, uint16(max(index, 0)))
		}
	}
	return blob
}

// allocated returns the memory that the server sets aside for a value when it reads the blob.
func (d Dimension) allocated(value []byte) int {
	const varlenaHeader, alignment = 4, 8
	size := len(value)
	switch {
	case d.ByValue:
		return 0
	case d.Length == -1:
		size += varlenaHeader
	}
	return (size + alignment - 1) / alignment * alignment
}

func appendUint32s(blob []byte, numbers ...uint32) []byte {
	for _, number := range numbers {
		blob = order.AppendUint32(blob, number)
	}
	return blob
}

func flag(set bool) byte {
	if set {
		return 1
	}
	return 0
}
