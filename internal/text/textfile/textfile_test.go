package textfile

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"
)

func TestHoweverItWasSaved(t *testing.T) {
	const want = "a: é𠀀\nb\rc\n"
	windows := strings.ReplaceAll(want, "\n", "\r\n")
	saved := [][]byte{[]byte(want), []byte(windows), []byte("\ufeff" + windows)}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		for _, text := range []string{windows, "\ufeff" + windows} {
			wide, _ := binary.Append(nil, order, utf16.Encode([]rune(text)))
			saved = append(saved, wide)
		}
	}
	for _, content := range saved {
		if got, err := ReadAll("file", iotest.OneByteReader(bytes.NewReader(content)), 100); got != want {
			t.Errorf("%q gives %q, %v", content, got, err)
		}
	}
}

func TestLinesThatEndInCR(t *testing.T) {
	if got, err := ReadAll("file", strings.NewReader("a\rb\rc"), 100); got != "a\nb\nc" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestRefusals(t *testing.T) {
	for content, want := range map[string]string{"a\ncaf\xe9": "file:2: not UTF-8", "ab\x00": "file:1: not UTF-8", "0123456789": "limit of 9 bytes"} {
		if _, err := ReadAll("file", strings.NewReader(content), 9); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", content, err, want)
		}
	}
}
