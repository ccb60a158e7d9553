package load

import (
	"context"
	"io"
	"sync"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
)

// What COPY's binary format has before and after the rows.
const (
	BinaryHeader  = "PGCOPY\n\xff\r\n\x00\x00\x00\x00\x00\x00\x00\x00\x00"
	BinaryTrailer = "\xff\xff"
)

const (
	chunkBytes = 256 << 10
	// maxGenerators is more than enough to keep one COPY, which runs on one core, busy.
	maxGenerators = 4
)

// Span is the rows [From, To) of a table.
type Span struct{ From, To int64 }

// Part returns the i-th of n nearly equal spans of that many rows, counted from 0.
func Part(rows int64, i, n int) Span {
	return Span{rows * int64(i) / int64(n), rows * int64(i+1) / int64(n)}
}

// CopyInto returns the table and its column list, as COPY takes them.
func CopyInto(rows dataset.Table) string {
	if len(rows.Columns()) == 0 {
		return rows.Definition().Name.SQL()
	}
	return rows.Definition().Name.SQL() + " (" + catalog.QuoteAll(rows.Columns()) + ")"
}

// Format returns the name of the COPY format that Write uses for the table.
func Format(rows dataset.Table) string {
	if rows.Binary() {
		return "binary"
	}
	return "text"
}

// Write writes a span as COPY's input, generating on several cores. It calls wrote with each batch's number of rows.
func Write(ctx context.Context, out io.Writer, rows dataset.Table, span Span, wrote func(int64)) error {
	if rows.Binary() {
		if _, err := io.WriteString(out, BinaryHeader); err != nil {
			return err
		}
	}
	if err := writeChunks(ctx, out, rows, span, wrote); err != nil || !rows.Binary() {
		return err
	}
	_, err := io.WriteString(out, BinaryTrailer)
	return err
}

// writeChunks deals the chunks out to the generators in turn, and collects them in the same order.
func writeChunks(ctx context.Context, out io.Writer, rows dataset.Table, span Span, wrote func(int64)) error {
	const probeRows = 32
	probed := min(span.From+probeRows, span.To)
	probe, err := rows.Append(nil, span.From, probed)
	if err == nil {
		_, err = out.Write(probe)
	}
	if err != nil {
		return err
	}
	wrote(probed - span.From)
	size := max(1, chunkBytes*probeRows/int64(max(len(probe), probeRows)))
	chunks := (span.To - probed + size - 1) / size
	chunk := func(i int64) (from, to int64) { return probed + i*size, min(probed+(i+1)*size, span.To) }

	var generators sync.WaitGroup
	defer generators.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	lanes := make([]chan []byte, min(chunks, int64(copydb.Workers()), maxGenerators))
	for lane := range lanes {
		lanes[lane] = make(chan []byte)
		generators.Go(func() {
			// A chunk is taken only once the one before it is written, so two buffers are enough.
			var next, last []byte
			for i := int64(lane); i < chunks; i += int64(len(lanes)) {
				from, to := chunk(i)
				var err error
				if next, err = rows.Append(next[:0], from, to); err != nil {
					cancel(err)
					return
				}
				select {
				case lanes[lane] <- next:
					next, last = last, next
				case <-ctx.Done():
					return
				}
			}
		})
	}
	for i := range chunks {
		select {
		case data := <-lanes[i%int64(len(lanes))]:
			if _, err := out.Write(data); err != nil {
				return err
			}
			from, to := chunk(i)
			wrote(to - from)
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}
