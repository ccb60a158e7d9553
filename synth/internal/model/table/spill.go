package table

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"math/bits"
	"os"
	"slices"

	"github.com/pgrepro/pgrepro/synth/internal/model/column"
)

// Spill keeps the finished slices of a table in a temporary file, as a few bytes for each value.
// Once it has them all it is a dataset.Table, in which the slices take turns in stripes.
type Spill struct {
	layout
	file   *os.File
	size   int64
	slices []spilled
}

// spilled is one slice in the file: a record for each row, with a number for each column.
type spilled struct {
	offset, rows int64
	recordBytes  int
	columns      []numbering
}

// numbering counts on from one domain's codes to the next's. A key to a partitioned table has several.
type numbering struct {
	domains []*column.Domain
	starts  []uint64
	bytes   int
}

func newNumbering(domains []*column.Domain) numbering {
	n, next := numbering{domains: domains}, uint64(0)
	for _, domain := range domains {
		n.starts, next = append(n.starts, next), next+uint64(domain.Len())
	}
	n.bytes = (bits.Len64(next-1) + 7) / 8
	return n
}

func (n *numbering) number(c cell) uint64 {
	if len(n.domains) == 1 || c.code == 0 {
		return uint64(c.code)
	}
	return n.starts[slices.Index(n.domains, c.domain)] + uint64(c.code)
}

func (n *numbering) cell(number uint64) cell {
	i := len(n.starts) - 1
	for n.starts[i] > number {
		i--
	}
	return cell{n.domains[i], uint32(number - n.starts[i])}
}

// Add writes the table's next slice. The file has no name, so it goes when the Spill does, or the process.
func (s *Spill) Add(t *Table) (err error) {
	w := t.writer()
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "pgrepro-slices-"); err == nil {
			err = os.Remove(s.file.Name())
		}
		s.layout = w.layout
	}
	if err == nil {
		err = s.write(w)
	}
	if err != nil {
		return fmt.Errorf("keeping the rows of %s in %s (TMPDIR names another folder): %w", t.Def.Name, os.TempDir(), err)
	}
	return nil
}

func (s *Spill) write(w *writer) error {
	slice := spilled{offset: s.size, rows: w.Len()}
	for _, field := range w.fields {
		n := newNumbering(field.Domains())
		slice.columns, slice.recordBytes = append(slice.columns, n), slice.recordBytes+n.bytes
	}
	out := bufio.NewWriterSize(s.file, 1<<20)
	var record []byte
	w.eachRow(0, slice.rows, func(row []cell) {
		record = record[:0]
		for i, c := range row {
			n := &slice.columns[i]
			record = binary.LittleEndian.AppendUint64(record, n.number(c))[:len(record)+n.bytes]
		}
		_, _ = out.Write(record) // Flush reports it
	})
	s.slices, s.size = append(s.slices, slice), s.size+slice.rows*int64(slice.recordBytes)
	return out.Flush()
}

// Len returns the rows of all slices.
func (s *Spill) Len() (rows int64) {
	for _, slice := range s.slices {
		rows += slice.rows
	}
	return rows
}

// locate returns the slice and the row in it for a row of the table, and how many more of that slice follow.
func (s *Spill) locate(row int64) (slice *spilled, at, run int64) {
	const stripeRows = column.StripeRows
	count := int64(len(s.slices))
	striped := s.slices[count-1].rows / stripeRows * stripeRows // the last slice is the shortest
	if row < striped*count {
		stripe, within := row/stripeRows, row%stripeRows
		return &s.slices[stripe%count], stripe/count*stripeRows + within, stripeRows - within
	}
	row -= striped * count
	for i := 0; ; i++ {
		rest := s.slices[i].rows - striped
		if row < rest {
			return &s.slices[i], striped + row, rest - row
		}
		row -= rest
	}
}

// Append adds rows [from, to) to dst.
func (s *Spill) Append(dst []byte, from, to int64) ([]byte, error) {
	const slack = 8 // each number is read as a whole word
	var records []byte
	cells := make([]cell, len(s.columns))
	for from < to {
		slice, at, run := s.locate(from)
		run = min(run, to-from)
		size := int(run) * slice.recordBytes
		records = slices.Grow(records[:0], size+slack)[:size+slack]
		if _, err := s.file.ReadAt(records[:size], slice.offset+at*int64(slice.recordBytes)); err != nil {
			return dst, fmt.Errorf("reading the fitted rows back: %w", err)
		}
		next := records
		for range run {
			for i := range cells {
				n := &slice.columns[i]
				cells[i], next = n.cell(binary.LittleEndian.Uint64(next)&(1<<(8*n.bytes)-1)), next[n.bytes:]
			}
			dst = s.appendRow(dst, cells)
		}
		from += run
	}
	return dst, nil
}
