package pglog

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"

	"github.com/pgrepro/pgrepro/internal/text/textfile"
)

// maxWindow bounds the memory that a packed file may ask for.
const maxWindow = 256 << 20

type packing struct {
	name, magic string
	open        func(io.Reader) (io.Reader, error)
}

var packings = []packing{
	{"gzip", "\x1f\x8b", func(r io.Reader) (io.Reader, error) { return gzip.NewReader(r) }},
	{"xz", "\xfd7zXZ\x00", func(r io.Reader) (io.Reader, error) { return xz.NewReader(r) }},
	{"bzip2", "BZh", func(r io.Reader) (io.Reader, error) { return bzip2.NewReader(r), nil }},
	{"zstd", "\x28\xb5\x2f\xfd", func(r io.Reader) (io.Reader, error) {
		return zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
	}},
	{"zip", "PK\x03\x04", func(io.Reader) (io.Reader, error) { return nil, errArchive }},
	{"lz4", "\x04\x22\x4d\x18", func(io.Reader) (io.Reader, error) { return nil, errors.New("unpack it first") }},
}

var errArchive = errors.New("it is an archive of files; unpack it, and import the folder")

func packingOf(head []byte) *packing {
	for i, p := range packings {
		if bytes.HasPrefix(head, []byte(p.magic)) {
			return &packings[i]
		}
	}
	return nil
}

// Text returns a file's text, unpacked and decoded.
func Text(file io.Reader) (io.Reader, error) {
	const mostLayers, tarMagicAt = 3, 257
	for range mostLayers {
		buffered := bufio.NewReader(file)
		head, _ := buffered.Peek(tarMagicAt + len("ustar")) // an error comes back on the first read
		p := packingOf(head)
		if p == nil && bytes.HasSuffix(head, []byte("\x00ustar")) {
			return nil, fmt.Errorf("tar: %w", errArchive)
		} else if p == nil {
			return textfile.NewReader(buffered), nil
		}
		var err error
		if file, err = p.open(buffered); err != nil {
			return nil, fmt.Errorf("%s: %w", p.name, err)
		}
	}
	return nil, fmt.Errorf("it is packed more than %d times", mostLayers-1)
}
