package plan

import (
	"bytes"
	"strconv"
)

// Rows is a mean row count per loop, which remembers how finely it was printed:
// whole numbers before PostgreSQL 18, two decimals since.
type Rows struct {
	Mean       float64
	Fractional bool
}

// Step returns the unit to which the mean was rounded.
func (r Rows) Step() float64 {
	if r.Fractional {
		return 0.01
	}
	return 1
}

// UnmarshalJSON reads the count from a JSON number.
func (r *Rows) UnmarshalJSON(text []byte) (err error) {
	r.Fractional = bytes.ContainsRune(text, '.')
	r.Mean, err = strconv.ParseFloat(string(text), 64)
	return err
}

// MarshalJSON prints the count as the server did.
func (r Rows) MarshalJSON() ([]byte, error) {
	decimals := 0
	if r.Fractional {
		decimals = 2
	}
	return strconv.AppendFloat(nil, r.Mean, 'f', decimals, 64), nil
}
