package pglog

import (
	"regexp"
	"slices"
	"strings"
)

var (
	// syslogHeader matches the traditional form, journalctl's and Heroku's, and then RFC 5424's. It takes the sender.
	syslogHeader = regexp.MustCompile(`^(?:<\d+>)?(?:(?:\pL{3} [ \d]\d \d\d:\d\d:\d\d[.\d]*|` + isoTime + `) ((?:\S+ )?[\w./@-]+\[[\w.]+\]):` +
		`|1 ` + isoTime + ` (\S+ \S+ \S+) \S+ (?:-|\[.*?\]))(?: |$)(?:\[[A-Z_]+\] )?(?:\[(\d+)(?:-(\d+))?\] )?`)
	controls    = strings.NewReplacer("#011", "\t", "#012", "\n", "#015", "\r")
	sequel      = regexp.MustCompile(`\b(?:DETAIL|HINT|CONTEXT|STATEMENT|QUERY|LOCATION|BACKTRACE):  `)
	messageHead = regexp.MustCompile(`^\{|\p{Lu}:  `)
)

// syslog joins the pieces of messages. The server sends each line, and each 900 bytes of a long one,
// by itself, so the messages of several processes may be interleaved.
type syslog struct{ pending []*message }

type message struct {
	sender      string
	first, last int // line numbers
	text        strings.Builder
}

// patience is the number of lines after which a message that has not grown is taken to be whole.
const patience = 200

// take reports whether the line is syslog's.
func (s *syslog) take(line string, number int, deliver func(string, int)) bool {
	match := syslogHeader.FindStringSubmatch(line[:min(len(line), 512)])
	if match == nil {
		return false
	}
	sender, chunk, piece := match[1]+match[2], match[4], controls.Replace(line[len(match[0]):])
	if rest, ok := strings.CutPrefix(piece, "        "); ok && chunk == "" { // journalctl prints a tab so
		piece = "\t" + rest
	}
	head := piece[:min(len(piece), 700)]
	newLine := piece == "" || piece[0] == '\t' || sequel.MatchString(head)
	begins := chunk == "1" || chunk == "" && !newLine && messageHead.MatchString(head)
	s.flush(deliver, func(m *message) bool { return begins && m.sender == sender || number-m.last > patience })
	at := slices.IndexFunc(s.pending, func(m *message) bool { return m.sender == sender })
	if at < 0 {
		at, s.pending, newLine = len(s.pending), append(s.pending, &message{sender: sender, first: number}), false
	}
	m := s.pending[at]
	if m.last = number; m.text.Len() <= MaxRecordBytes {
		if newLine {
			m.text.WriteByte('\n')
		}
		m.text.WriteString(piece)
	}
	return true
}

// flush delivers the messages that are due, each followed by an empty line that ends it.
func (s *syslog) flush(deliver func(string, int), due func(*message) bool) {
	s.pending = slices.DeleteFunc(s.pending, func(m *message) bool {
		if !due(m) {
			return false
		}
		for line := range strings.SplitSeq(m.text.String()+"\n", "\n") {
			deliver(line, m.first)
		}
		return true
	})
}
