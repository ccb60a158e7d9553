package pglog

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
)

// maxDocumentBytes bounds a cloud's export, which is read whole so that it can be put in order.
const maxDocumentBytes = 256 << 20

var documentStart = regexp.MustCompile(`^\s*(\[\s*\{|\{\s*\n|\{\s*"(events|logEvents|records|entries|messageType)")`)

// IsDocument reports whether a text begins as JSON that is not one log entry to a line.
func IsDocument(head []byte) bool { return documentStart.Match(head[:min(len(head), 256)]) }

type documentEntry struct {
	time string
	json []byte
}

// Flatten returns a document's log entries, one to a line and the oldest first. After damage, it returns those before it too.
func Flatten(text io.Reader) (io.Reader, error) {
	limited := &io.LimitedReader{R: text, N: maxDocumentBytes}
	decoder := json.NewDecoder(limited)
	var entries []documentEntry
	var err error
	for err == nil {
		var value json.RawMessage
		if err = decoder.Decode(&value); err == nil {
			entries = gather(entries, value, 0)
		}
	}
	switch {
	case limited.N == 0:
		err = fmt.Errorf("the JSON export is larger than %d MiB; export one entry to a line", maxDocumentBytes>>20)
	case errors.Is(err, io.EOF):
		err = nil
	default:
		err = fmt.Errorf("the JSON export is cut short or damaged: %w", err)
	}
	slices.SortStableFunc(entries, func(a, b documentEntry) int { return cmp.Compare(a.time, b.time) })
	var lines bytes.Buffer
	for _, entry := range entries {
		_ = json.Compact(&lines, entry.json) // it has been decoded
		lines.WriteByte('\n')
	}
	return &lines, err
}

func gather(entries []documentEntry, value json.RawMessage, depth int) []documentEntry {
	const maxDepth = 3
	var list []json.RawMessage
	var object struct {
		Events, LogEvents, Records, Entries []json.RawMessage
		Timestamp, Time                     json.RawMessage
	}
	if json.Unmarshal(value, &list) != nil && json.Unmarshal(value, &object) == nil {
		if list = slices.Concat(object.Events, object.LogEvents, object.Records, object.Entries); list == nil {
			// Without its closing quote and zone, a time with fewer digits sorts first.
			return append(entries, documentEntry{string(bytes.TrimRight(append(object.Timestamp, object.Time...), `Z"`)), value})
		}
	}
	for _, item := range list {
		if depth < maxDepth {
			entries = gather(entries, item, depth+1)
		}
	}
	return entries
}
