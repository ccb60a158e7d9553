package table

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"sync"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
)

// rowsPerBatch is how many rows' codes are worked out a column at a time, which keeps lookups in the cache.
const rowsPerBatch = 256

// layout is the form in which COPY takes a table's rows.
type layout struct {
	def     *catalog.Table
	columns []string
	binary  bool
}

func (l *layout) Definition() *catalog.Table { return l.def }
func (l *layout) Columns() []string          { return l.columns }
func (l *layout) Binary() bool               { return l.binary }

func (l *layout) appendRow(dst []byte, row []cell) []byte {
	if l.binary {
		return appendBinary(dst, row)
	}
	return appendText(dst, row)
}

// writer prints a finished table for COPY.
type writer struct {
	layout
	rows   int64
	fields []Field
}

// Dataset returns the table's rows for loading. They must no longer change.
func (t *Table) Dataset() dataset.Table { return t.writer() }

func (t *Table) writer() *writer {
	w := &writer{layout: layout{def: t.Def, binary: true}, rows: int64(t.Rows)}
	for _, def := range t.Def.Columns {
		field, written := t.Fields[def.Name]
		if !written || def.Generated != "" {
			continue
		}
		w.columns, w.fields = append(w.columns, def.Name), append(w.fields, field)
		w.binary = w.binary && field.hasType(def.Type) && !slices.ContainsFunc(field.Domains(), func(d *column.Domain) bool { return !d.Binary() })
	}
	return w
}

// hasType is false for a key such as an integer that refers to a bigint, whose binary forms differ.
func (f Field) hasType(name catalog.Name) bool {
	if f.Dim.Ref == nil {
		return f.Dim.Column.Type == name
	}
	return !slices.ContainsFunc(f.Dim.Ref.Parents, func(parent *Table) bool { return !parent.Fields[f.Parent].hasType(name) })
}

func (w *writer) Len() int64 { return w.rows }

type cell struct {
	domain *column.Domain
	code   uint32
}

func (w *writer) Append(dst []byte, from, to int64) ([]byte, error) {
	w.eachRow(from, to, func(row []cell) { dst = w.appendRow(dst, row) })
	return dst, nil
}

var cellBuffers = sync.Pool{New: func() any { return new([]cell) }}

func (w *writer) eachRow(from, to int64, visit func([]cell)) {
	width, buffer := len(w.fields), cellBuffers.Get().(*[]cell)
	defer cellBuffers.Put(buffer)
	*buffer = slices.Grow((*buffer)[:0], rowsPerBatch*width)
	cells := (*buffer)[:rowsPerBatch*width]
	for ; from < to; from += rowsPerBatch {
		rows := int(min(rowsPerBatch, to-from))
		for i, field := range w.fields {
			field.cells(cells[i:], width, int32(from), rows)
		}
		for row := range rows {
			visit(cells[row*width : (row+1)*width])
		}
	}
}

// cells resolves the field for some rows, into every stride-th cell.
func (f Field) cells(cells []cell, stride int, first int32, rows int) {
	for i := range rows {
		cells[i*stride].code = f.Dim.Code(first + int32(i))
	}
	for f.Dim.Ref != nil && len(f.Dim.Ref.Parents) == 1 {
		f = f.Dim.Ref.Parents[0].Fields[f.Parent]
		for i := range rows {
			if c := &cells[i*stride]; c.code != 0 {
				c.code = f.Dim.Code(int32(c.code - 1))
			}
		}
	}
	for i := range rows {
		c := &cells[i*stride]
		c.domain, c.code = f.Resolve(c.code)
	}
}

func appendBinary(dst []byte, row []cell) []byte {
	dst = binary.BigEndian.AppendUint16(dst, uint16(len(row)))
	for _, c := range row {
		dst = binary.BigEndian.AppendUint32(dst, math.MaxUint32)
		if start := len(dst); c.code != 0 {
			dst = c.domain.AppendBinary(dst, c.code)
			binary.BigEndian.PutUint32(dst[start-4:], uint32(len(dst)-start))
		}
	}
	return dst
}

func appendText(dst []byte, row []cell) []byte {
	for i, c := range row {
		if i > 0 {
			dst = append(dst, '\t')
		}
		if c.code == 0 {
			dst = append(dst, `\N`...)
			continue
		}
		start := len(dst)
		if dst = c.domain.AppendText(dst, c.code); bytes.ContainsAny(dst[start:], "\\\t\n\r") {
			dst = escape(dst, start)
		}
	}
	return append(dst, '\n')
}

var escapes = [256]byte{'\\': '\\', '\t': 't', '\n': 'n', '\r': 'r'}

// escape rewrites dst[start:] as COPY's text format wants it.
func escape(dst []byte, start int) []byte {
	end := len(dst)
	for _, b := range dst[start:end] {
		if escapes[b] != 0 {
			dst = append(dst, '\\', escapes[b])
		} else {
			dst = append(dst, b)
		}
	}
	return append(dst[:start], dst[end:]...)
}
