package pglog

import (
	"cmp"
	"encoding/json"
	"regexp"
	"strings"
)

const isoTime = `\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[-+]\d\d:?\d\d)`

var (
	colour = regexp.MustCompile("\x1b\\[[\\d;]*m")
	// containerd and CRI-O mark a line that goes on with P.
	runtimeLine = regexp.MustCompile(`^` + isoTime + ` std(?:out|err) ([FP])(?: |$)`)
	// Compose's name, kubectl's --prefix, and the --timestamps of either.
	composeName = regexp.MustCompile(`^[\w.-]+ +\|(?: |$)`)
	logStart    = regexp.MustCompile(`^(?:$|[\t{\[]|\d{4}-\d\d-|\p{Lu}+:  )`)
	linePrefix  = regexp.MustCompile(`^(?:\[pod/\S+\]|` + isoTime + `)(?: |$)`)
)

// maxEnvelopes bounds the wrappings of one line.
const maxEnvelopes = 5

// envelope takes off what a log's carrier has put around the server's lines.
type envelope struct {
	// deliver takes a line as the server wrote it, with its number in the file.
	deliver func(line string, number int)
	syslog  syslog
	// unfinished holds the pieces of a line that a container runtime has split.
	unfinished strings.Builder
}

func (e *envelope) open(line string, number, depth int) {
	if strings.HasPrefix(line, "\x1b[") {
		line = colour.ReplaceAllString(line, "")
	}
	if depth == maxEnvelopes || line == "" || line[0] == '\t' {
		e.deliver(line, number)
		return
	}
	inner := func(text string) {
		for line := range strings.SplitSeq(strings.TrimSuffix(text, "\n"), "\n") {
			e.open(strings.TrimSuffix(line, "\r"), number, depth+1)
		}
	}
	head := line[:min(len(line), 512)]
	if strings.HasPrefix(line, `{"`) {
		if text, whole, ok := unwrapJSON(line); ok {
			e.join(text, whole, inner)
			return
		}
	} else if match := runtimeLine.FindStringSubmatch(head); match != nil {
		e.join(line[len(match[0]):], match[1] == "F", inner)
		return
	} else if e.syslog.take(line, number, e.deliver) {
		return
	} else if prefix := linePrefix.FindString(head); prefix != "" {
		inner(line[len(prefix):])
		return
	} else if name := composeName.FindString(head); name != "" && logStart.MatchString(head[len(name):]) {
		inner(line[len(name):])
		return
	}
	e.deliver(line, number)
}

func (e *envelope) join(piece string, whole bool, use func(string)) {
	if e.unfinished.Len() <= MaxRecordBytes {
		e.unfinished.WriteString(piece)
	}
	if text := e.unfinished.String(); whole {
		e.unfinished.Reset()
		use(text)
	}
}

// jsonlogRecord is a line of jsonlog.
type jsonlogRecord struct {
	Timestamp   string      `json:"timestamp"`
	User        string      `json:"user"`
	Database    string      `json:"dbname"`
	Process     json.Number `json:"pid,omitempty"`
	Severity    string      `json:"error_severity"`
	Message     string      `json:"message"`
	Detail      string      `json:"detail"`
	Context     string      `json:"context"`
	Application string      `json:"application_name"`
}

// carrier has the fields in which log services put the server's text. They match in any case.
type carrier struct {
	Log                      *string // Docker, Fluent Bit
	TextPayload, LogFileData string  // Cloud Logging, RDS
	Message                  string  // CloudWatch, journald
	Severity                 string  `json:"error_severity"`
	Stream                   string
	JSONPayload, Properties  json.RawMessage // Cloud Logging, Azure
	// Record is CloudNativePG's, with csvlog's names.
	Record *struct {
		Time        string      `json:"log_time"`
		User        string      `json:"user_name"`
		Database    string      `json:"database_name"`
		Process     json.Number `json:"process_id"`
		Application string      `json:"application_name"`

		Message, Detail, Context string
	}
}

// unwrapJSON returns the text inside a line of JSON. It reports false for jsonlog's own lines.
func unwrapJSON(line string) (text string, whole, ok bool) {
	var c carrier
	if json.Unmarshal([]byte(line), &c) != nil || c.Severity != "" {
		return "", false, false
	}
	switch r := c.Record; {
	case c.Log != nil:
		return *c.Log, strings.HasSuffix(*c.Log, "\n") || c.Stream == "" || len(*c.Log) < dockerLineBytes, true
	case r != nil:
		record, err := json.Marshal(jsonlogRecord{r.Time, r.User, r.Database, r.Process, "LOG", r.Message, r.Detail, r.Context, r.Application})
		return string(record), true, err == nil
	case strings.HasPrefix(c.Message, durationMark):
		return "", false, false
	}
	text = cmp.Or(c.TextPayload, c.LogFileData, c.Message, compact(c.JSONPayload), compact(c.Properties))
	return text, true, text != ""
}

// dockerLineBytes is about where Docker splits a line.
const dockerLineBytes = 16000

func compact(value json.RawMessage) string {
	text, _ := json.Marshal(value) // it has been decoded
	return strings.TrimPrefix(string(text), "null")
}
