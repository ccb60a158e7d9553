// Package dataset is the hand-over between the stages that invent rows and those that load them.
package dataset

import "github.com/pgrepro/pgrepro/internal/record/catalog"

// Table is the finished rows of one table, in physical order. It is safe for concurrent use.
type Table interface {
	Definition() *catalog.Table
	Len() int64
	// Columns names the columns that Append writes: all but the generated ones.
	Columns() []string
	// Binary reports whether Append writes COPY's binary format, and not its text format.
	Binary() bool
	// Append adds rows [from, to) to dst, without the binary format's header and trailer.
	Append(dst []byte, from, to int64) ([]byte, error)
}
