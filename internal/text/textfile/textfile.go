// Package textfile reads text however an editor saved it: with a byte-order
// mark, as UTF-16, or with Windows line ends. It yields UTF-8 with LF line ends.
package textfile

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Read returns a whole file. It refuses one of more than limit bytes, and one
// that is neither UTF-8 nor UTF-16.
func Read(path string, limit int64) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }()
	return ReadAll(path, file, limit)
}

// ReadAll is Read for a stream, whose name is used in errors.
func ReadAll(name string, r io.Reader, limit int64) (string, error) {
	text, err := io.ReadAll(io.LimitReader(NewReader(r), limit+1))
	if err != nil {
		return "", fmt.Errorf("reading %s: %w", name, err)
	}
	if int64(len(text)) > limit {
		return "", fmt.Errorf("%s is larger than the limit of %d bytes", name, limit)
	}
	number := 0
	for line := range bytes.Lines(text) {
		number++
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return "", fmt.Errorf("%s:%d: not UTF-8 or UTF-16 text; save the file as UTF-8", name, number)
		}
	}
	return string(text), nil
}

// NewReader decodes a stream. Bytes that are not valid UTF-8 pass unchanged.
func NewReader(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	head, _ := buffered.Peek(4) // an error comes back on the first read
	var decoded io.Reader = buffered
	if bytes.HasPrefix(head, []byte("\xef\xbb\xbf")) {
		_, _ = buffered.Discard(3)
	} else if order, ok := utf16Order(head); ok {
		decoded = transform.NewReader(buffered, unicode.UTF16(order, unicode.UseBOM).NewDecoder())
	}
	start, _ := buffered.Peek(buffered.Buffered())
	return transform.NewReader(decoded, lineEnds{onlyCR: bytes.Count(start, []byte("\r")) > 1 && !bytes.Contains(start, []byte("\n"))})
}

// utf16Order recognises UTF-16 by its mark, or by the zero halves of two leading ASCII characters.
func utf16Order(head []byte) (unicode.Endianness, bool) {
	asciiAt := func(i int) bool {
		return len(head) == 4 && head[i] != 0 && head[i+2] != 0 && head[1-i] == 0 && head[3-i] == 0
	}
	if bytes.HasPrefix(head, []byte("\xff\xfe")) || asciiAt(0) {
		return unicode.LittleEndian, true
	}
	return unicode.BigEndian, bytes.HasPrefix(head, []byte("\xfe\xff")) || asciiAt(1)
}

// lineEnds turns CRLF into LF. A CR alone is text, unless the file ends its lines so.
type lineEnds struct {
	transform.NopResetter
	onlyCR bool
}

func (l lineEnds) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for ; read < len(src); read++ {
		if src[read] == '\r' {
			if read+1 == len(src) && !atEOF {
				return written, read, transform.ErrShortSrc
			}
			if read+1 < len(src) && src[read+1] == '\n' {
				continue
			}
		}
		if written == len(dst) {
			return written, read, transform.ErrShortDst
		}
		if dst[written] = src[read]; l.onlyCR && src[read] == '\r' {
			dst[written] = '\n'
		}
		written++
	}
	return written, read, nil
}
