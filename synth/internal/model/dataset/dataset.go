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

// FirstSlice is the first slice of a table whose other slices are left to shards. Its Definition has that slice's share of the pages.
type FirstSlice struct {
	Table
	// Of is the number of slices.
	Of int64
}

// Definition returns the table as if it held this slice alone.
func (s FirstSlice) Definition() *catalog.Table {
	def := *s.Table.Definition()
	def.Size.Pages /= s.Of
	return &def
}

// Slice is a later slice of all the sliced tables.
type Slice struct {
	// Index counts from 0, which is the first slice.
	Index  int64
	Tables []Table
	// Report holds what the slice adds to the counts. It is kept with the rows, and read back when the copy is finished.
	Report []byte
}
