package catalog

// Stats is one row of pg_statistic.
type Stats struct {
	NullShare float32 `json:"null_frac"`
	Width     int32   `json:"avg_width"`
	// Distinct is a count, or if negative a share of the rows. Zero means unknown.
	Distinct float32 `json:"n_distinct"`
	Slots    []Slot  `json:"slots,omitempty"`
}

// SlotKind is pg_statistic's stakind.
type SlotKind int16

// The slot kinds of core PostgreSQL. Extensions define others.
const (
	CommonValues     SlotKind = 1
	Histogram        SlotKind = 2
	Correlation      SlotKind = 3
	CommonElements   SlotKind = 4
	ElementCounts    SlotKind = 5
	RangeLengths     SlotKind = 6
	RangeBoundsStats SlotKind = 7
)

// Slot is one kind of statistic about a column.
type Slot struct {
	Kind      SlotKind  `json:"kind"`
	Operator  string    `json:"operator,omitempty"` // as regoperator prints it
	Collation Name      `json:"collation,omitzero"`
	Numbers   []float32 `json:"numbers,omitempty"`
	ValueType Name      `json:"value_type,omitzero"`
	Values    []string  `json:"values,omitempty"` // each in its type's text form
}

// Slot returns the slot of that kind, or an empty one. It is safe on nil.
func (s *Stats) Slot(kind SlotKind) Slot {
	if s != nil {
		for _, slot := range s.Slots {
			if slot.Kind == kind {
				return slot
			}
		}
	}
	return Slot{}
}

// DistinctIn returns the number of distinct values among that many rows, or 0 if unknown.
func (s *Stats) DistinctIn(rows float64) float64 {
	switch {
	case s == nil:
		return 0
	case s.Distinct < 0:
		return -float64(s.Distinct) * rows
	}
	return float64(s.Distinct)
}

// ExtendedStats is a CREATE STATISTICS object.
type ExtendedStats struct {
	Name       Name           `json:"name"`
	Definition string         `json:"definition"`
	Columns    []string       `json:"columns,omitempty"`
	Data       []ExtendedData `json:"data,omitempty"`
}

// ExtendedData is one row of pg_statistic_ext_data. The blobs are in the server's
// own format, and hold production's column numbers and type OIDs.
type ExtendedData struct {
	Inherited    bool     `json:"inherited,omitempty"`
	Distinct     []byte   `json:"ndistinct,omitempty"`
	Dependencies []byte   `json:"dependencies,omitempty"`
	CommonValues []byte   `json:"mcv,omitempty"`
	Expressions  []*Stats `json:"expressions,omitempty"`
}
