// Package pglog finds slow statements and their plans in PostgreSQL's logs. It takes off three layers,
// each told from the content: compression, a carrier's envelope, and the server's own format, which is
// stderr, csvlog or jsonlog. Reading resumes after any damage.
package pglog

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// MaxRecordBytes is the size of the largest record that is read.
const MaxRecordBytes = 16 << 20

// Record is one plan or one slow statement from a log, or the damage found in its place.
type Record struct {
	Path string
	Line int
	Err  error

	Origin
	Duration time.Duration
	Plan     string
	// SQL is set in place of Plan by log_min_duration_statement, and Detail then may hold its parameters.
	SQL, Detail string
	// Nested marks a statement that a function or a trigger ran.
	Nested bool
}

// Origin is what a log tells of a message's session. Any field may be empty.
type Origin struct {
	Time, Process, User, Database, Application string
}

// Config holds what a log does not tell about itself.
type Config struct {
	// Prefix is the server's log_line_prefix.
	Prefix string
	// Decode turns text in a database's encoding into UTF-8. It may be nil.
	Decode func(text, database string) (string, error)
}

// Parser is a writer that calls a function for each record.
type Parser struct {
	path   string
	decode func(text, database string) (string, error)
	prefix *prefix
	emit   func(Record)

	envelope envelope
	partial  []byte
	// read counts the file's lines, and line is the one at which the current text began.
	read, line int
	// wrapped is set while the text comes out of an envelope.
	wrapped bool
	// Messages counts the server's messages, of any kind.
	Messages  int
	oversized bool // the rest of the line is being skipped
	open      *openRecord
	// sessions remembers "connection authorized" messages by process.
	sessions map[string]Origin
}

// openRecord is a record of several lines whose end has not been seen.
type openRecord struct {
	Record
	text         strings.Builder
	csv, wrapped bool
	// statement is set if it is one, and detail once its DETAIL has begun.
	statement, detail bool
	quotes            int
	oversized         bool
}

// NewParser returns a parser for one file.
func NewParser(path string, config Config, emit func(Record)) *Parser {
	p := &Parser{path: path, decode: config.Decode, prefix: compilePrefix(config.Prefix), emit: emit, sessions: map[string]Origin{}}
	p.envelope.deliver = func(line string, number int) {
		p.line = number
		p.readLine(line)
	}
	if p.decode == nil {
		p.decode = func(text, _ string) (string, error) { return text, nil }
	}
	return p
}

// Write takes the next bytes of the log. It never fails.
func (p *Parser) Write(data []byte) (int, error) {
	for rest := data; len(rest) > 0; {
		piece, after, ended := bytes.Cut(rest, []byte("\n"))
		if room := MaxRecordBytes - len(p.partial); len(piece) > room {
			piece, p.oversized = piece[:room], true
		}
		if p.partial, rest = append(p.partial, piece...), after; ended {
			p.endLine()
		}
	}
	return len(data), nil
}

func (p *Parser) endLine() {
	p.read++
	line := strings.TrimSuffix(string(p.partial), "\r")
	if p.open != nil && p.open.csv && !p.open.wrapped { // inside quotes, a client's text can imitate an envelope
		p.envelope.deliver(line, p.read)
	} else {
		p.wrapped = !csvStart.MatchString(line[:min(len(line), 1024)])
		p.envelope.open(line, p.read, 0)
	}
	p.partial, p.oversized = p.partial[:0], false
}

// Idle tells the parser that a log which is still being written has not grown
// for a while. The server writes a record at once, so an open one is whole.
func (p *Parser) Idle() {
	if len(p.partial) > 0 {
		return
	}
	if p.flushEnvelope(); p.open != nil && !p.open.csv {
		p.finish(nil)
	}
}

func (p *Parser) flushEnvelope() {
	p.envelope.syslog.flush(p.envelope.deliver, func(*message) bool { return true })
}

// Close ends the log.
func (p *Parser) Close() {
	cutShort := len(p.partial) > 0 && p.partial[0] == '\t'
	if len(p.partial) > 0 {
		p.endLine()
	}
	p.flushEnvelope()
	// JSON and CSV show by themselves whether they are whole. The text format does not.
	if p.open != nil && cutShort && !strings.HasPrefix(p.open.text.String(), "{") {
		p.finish(errors.New("the log ends in the middle of a line, so the record may be cut short"))
	}
	p.finish(nil)
}

const durationMark = "duration: "

var (
	csvStart    = regexp.MustCompile(`^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d[.\d]* [^ ,]+,("[^"].*?")?,("[^"].*?")?,\d*,("[^"]*")?,[0-9a-f]+\.[0-9a-f]+,\d+,`)
	planHeading = regexp.MustCompile(`^(?:[0-9A-Z]{5}: )?duration: (\d{1,12}(?:\.\d+)?) ms  plan:[ \r]*(?:\n|$)`)
	// A parse or a bind is left out: only the execute that follows has the statement's time.
	statementHeading = regexp.MustCompile(`^(?:[0-9A-Z]{5}: )?duration: (\d{1,12}(?:\.\d+)?) ms  (?:statement|execute [^:\n]*): `)
	authorized       = regexp.MustCompile(`^(?:00000: )?connection authorized: user=(\S+) database=(\S+)`)
	// quoting lists the labels of lines that quote a client's text, which can imitate anything.
	quoting = []string{"STATEMENT", "DETAIL", "HINT", "QUERY", "CONTEXT", "ERROR"}
)

func (p *Parser) readLine(line string) {
	startsCSV := len(line) > 0 && line[0] != '\t' && csvStart.MatchString(line[:min(len(line), 1024)])
	switch open := p.open; {
	case open != nil && open.csv && !startsCSV:
		p.extend(line)
		return
	case open != nil && !open.csv && strings.HasPrefix(line, "\t"):
		p.extend(line[1:])
		return
	case open != nil && !open.csv:
		head, rest, _ := strings.Cut(line, ":  ")
		if open.statement && strings.HasSuffix(head, "LOCATION") {
			return
		}
		if open.statement && !open.detail && strings.HasSuffix(head, "DETAIL") {
			open.SQL, open.detail = open.text.String(), true
			open.text.Reset()
			p.extend(rest)
			return
		}
		open.Nested = strings.HasSuffix(head, "CONTEXT")
	}
	p.finish(nil)
	switch {
	case startsCSV:
		p.Messages++
		p.open = &openRecord{Record: p.record(), csv: true, wrapped: p.wrapped}
		p.extend(line)
	case strings.HasPrefix(line, `{"`):
		p.readJSON(line)
	case !strings.HasPrefix(line, "\t"):
		p.readStderr(line)
	}
}

func (p *Parser) record() Record { return Record{Path: p.path, Line: p.line} }

func (p *Parser) extend(line string) {
	open := p.open
	if open.oversized = open.oversized || p.oversized || open.text.Len()+len(line) > MaxRecordBytes; !open.oversized {
		open.text.WriteString(line)
		open.text.WriteByte('\n')
	}
	if open.quotes += strings.Count(line, `"`); open.csv && open.quotes%2 == 0 {
		p.finish(nil)
	}
}

var errOversized = fmt.Errorf("the record is larger than %d MiB", MaxRecordBytes>>20)

func (p *Parser) finish(damage error) {
	open := p.open
	if p.open = nil; open == nil {
		return
	}
	record, text := open.Record, open.text.String()
	switch {
	case open.csv && !strings.Contains(text, durationMark):
	case open.oversized:
		p.fail(record, errOversized)
	case damage != nil:
		p.fail(record, damage)
	case open.csv:
		p.readCSV(record, text)
	case open.detail:
		record.Detail = text
		p.deliver(record)
	case open.statement:
		record.SQL = text
		p.deliver(record)
	case text == "":
		p.fail(record, errors.New("no plan follows on lines that begin with a tab"))
	default:
		record.Plan = text
		p.deliver(record)
	}
}

func (p *Parser) fail(record Record, err error) {
	record.Err, record.Plan = err, ""
	p.emit(record)
}

func (p *Parser) deliver(record Record) {
	for _, text := range []*string{&record.Plan, &record.SQL, &record.Detail} {
		var err error
		*text, err = p.decode(*text, record.Database)
		record.Err = cmp.Or(record.Err, err)
	}
	p.emit(record)
}

// readHeading takes the duration, and the plan or the statement, from a message that has them.
func (r *Record) readHeading(message string) bool {
	if !strings.Contains(message[:min(len(message), 20)], durationMark) {
		return false
	}
	match, rest := planHeading.FindStringSubmatch(message), &r.Plan
	if match == nil {
		if match, rest = statementHeading.FindStringSubmatch(message), &r.SQL; match == nil {
			return false
		}
		message += " " // so that a statement whose first line is empty is one too
	}
	ms, _ := strconv.ParseFloat(match[1], 64) // the pattern has checked it
	r.Duration, *rest = time.Duration(math.Round(ms*1000))*time.Microsecond, message[len(match[0]):]
	return true
}

func (p *Parser) readStderr(line string) {
	const mostSessions = 100000
	head, message, _ := strings.Cut(line, ":  ")
	if strings.HasSuffix(head, "LOG") {
		p.Messages++
	}
	if slices.ContainsFunc(quoting, func(label string) bool { return strings.HasSuffix(head, label) }) {
		return
	}
	if record := p.record(); record.readHeading(message) {
		record.Origin = p.prefix.read(head)
		if known, ok := p.sessions[record.Process]; ok && record.Process != "" {
			record.User, record.Database = cmp.Or(record.User, known.User), cmp.Or(record.Database, known.Database)
		}
		if p.open = (&openRecord{Record: record, statement: record.SQL != ""}); p.open.statement {
			p.extend(strings.TrimSuffix(record.SQL, " "))
		}
	} else if match := authorized.FindStringSubmatch(message); match != nil {
		if len(p.sessions) == mostSessions {
			clear(p.sessions)
		}
		p.sessions[p.prefix.read(head).Process] = Origin{User: match[1], Database: match[2]}
	}
}

// The columns of csvlog. Later versions add more at the end.
const (
	csvTime, csvUser, csvDatabase, csvProcess         = 0, 1, 2, 3
	csvMessage, csvDetail, csvContext, csvApplication = 13, 14, 18, 22
)

func (p *Parser) readCSV(record Record, text string) {
	columns, err := csv.NewReader(strings.NewReader(text)).Read()
	if err != nil || len(columns) <= csvApplication {
		p.fail(record, errors.New("the csvlog record is cut short or wrongly quoted"))
		return
	}
	if record.readHeading(columns[csvMessage]) {
		record.Origin = Origin{columns[csvTime], columns[csvProcess], columns[csvUser], columns[csvDatabase], columns[csvApplication]}
		record.Nested, record.Detail = columns[csvContext] != "", columns[csvDetail]
		p.deliver(record)
	}
}

func (p *Parser) readJSON(line string) {
	if strings.Contains(line, `"error_severity"`) {
		p.Messages++
	}
	if !strings.Contains(line, durationMark) {
		return
	}
	var entry jsonlogRecord
	record := p.record()
	if p.oversized {
		p.fail(record, errOversized)
		return
	}
	err := json.Unmarshal([]byte(line), &entry)
	if err != nil {
		err = errors.New("the jsonlog record is cut short or is not JSON")
	} else if !utf8.ValidString(line) { // the server does not convert what it logs
		if line, err = p.decode(line, entry.Database); err == nil {
			err = json.Unmarshal([]byte(line), &entry)
		}
	}
	if err != nil {
		p.fail(record, err)
	} else if record.readHeading(entry.Message) {
		record.Origin = Origin{entry.Timestamp, entry.Process.String(), entry.User, entry.Database, entry.Application}
		record.Nested, record.Detail = entry.Context != "", entry.Detail
		p.emit(record)
	}
}
