package pglog

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"pgregory.net/rapid"
)

func eachLine(wrap func(n int, line string) string) func(string) string {
	return func(log string) string {
		var out strings.Builder
		for n, line := range strings.Split(strings.TrimSuffix(log, "\n"), "\n") {
			out.WriteString(wrap(n, line) + "\n")
		}
		return out.String()
	}
}

func quoted(text string) string {
	encoded, _ := json.Marshal(text)
	return string(encoded)
}

const stamp = "2025-03-01T10:00:00.250000000Z"

var envelopes = map[string]func(string) string{
	"none":    func(log string) string { return log },
	"Compose": eachLine(func(_ int, line string) string { return "db-1  | " + line }),
	"kubectl": eachLine(func(_ int, line string) string { return "[pod/db-0/postgres] " + stamp + " " + line }),
	"Docker":  eachLine(func(_ int, line string) string { return `{"log":` + quoted(line+"\n") + `,"stream":"stderr"}` }),
	"containerd": eachLine(func(_ int, line string) string {
		return stamp + " stderr P " + line[:len(line)/2] + "\n" + stamp + " stderr F " + line[len(line)/2:]
	}),
	"Cloud Logging": eachLine(func(_ int, line string) string { return `{"textPayload":` + quoted(line) + `}` }),
	"syslog": eachLine(func(n int, line string) string {
		return fmt.Sprintf("Mar  1 10:00:00 db postgres[42]: [7-%d] %s", n+1, strings.ReplaceAll(line, "\t", "#011"))
	}),
}

func pack(t rapid.TB, how, text string) []byte {
	var packed bytes.Buffer
	var w io.WriteCloser = gzip.NewWriter(&packed)
	switch how {
	case "none":
		return []byte(text)
	case "zstd":
		w, _ = zstd.NewWriter(&packed)
	}
	if _, err := io.WriteString(w, text); err != nil || w.Close() != nil {
		t.Fatal(err)
	}
	return packed.Bytes()
}

func unpack(file []byte) (string, error) {
	text, err := Text(bytes.NewReader(file))
	if err != nil {
		return "", err
	}
	log, err := io.ReadAll(io.LimitReader(text, 1<<20))
	return string(log), err
}

func TestTheLayersCombine(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		record := rapid.SampledFrom([]string{stderrRecord, jsonRecord}).Draw(t, "record")
		envelope := rapid.SampledFrom(slices.Sorted(maps.Keys(envelopes))).Draw(t, "envelope")
		if envelope == "syslog" {
			record = stderrRecord // the server sends it no other
		}
		log, err := unpack(pack(t, rapid.SampledFrom([]string{"none", "gzip", "zstd"}).Draw(t, "packing"), envelopes[envelope](record)))
		if err != nil {
			t.Fatal(err)
		}
		_, want, _ := strings.Cut(parse("", record)[0], ":")
		if got := parse("", log); len(got) != 1 || !strings.HasSuffix(got[0], want) {
			t.Fatalf("got %q, want %s from\n%s", got, want, log)
		}
	})
}

func FuzzLayers(f *testing.F) {
	for _, wrap := range envelopes {
		f.Add([]byte(wrap(stderrRecord)))
	}
	f.Add(pack(f, "zstd", stderrRecord))
	f.Add([]byte(`{"events": [{"timestamp": 1, "message": ` + quoted(stderrRecord) + `}]}`))
	f.Fuzz(func(t *testing.T, file []byte) {
		log, _ := unpack(file)
		if IsDocument([]byte(log)) {
			if flat, err := Flatten(strings.NewReader(log)); err == nil {
				lines, _ := io.ReadAll(flat)
				log = string(lines)
			}
		}
		if whole, pieces := parse("", log), parse("", log[:len(log)/2], log[len(log)/2:]); !slices.Equal(whole, pieces) {
			t.Fatalf("whole: %q\nin pieces: %q", whole, pieces)
		}
	})
}
