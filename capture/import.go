package capture

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/capture/internal/charset"
	"github.com/pgrepro/pgrepro/capture/internal/logged"
	"github.com/pgrepro/pgrepro/capture/internal/pglog"
	"github.com/pgrepro/pgrepro/capture/internal/side"
)

// Import captures from plans that the server has printed already, and from the slow statements in its log.
// Only those, which have no plan, are planned on the server, under the proxy's guard.
type Import struct {
	// Paths name logs, plans saved from psql, folders of them, or patterns. "-" is Stdin.
	Paths []string
	Stdin io.Reader
	// Follow keeps reading the logs, across rotation, until the context ends.
	Follow bool
	// Threshold leaves out the records of faster statements.
	Threshold time.Duration
	// LinePrefix is the log_line_prefix of a stderr log, if it is not the server's present one.
	LinePrefix string
	// SQL is the statement of a saved plan that does not include it.
	SQL string
	// Rerun runs the statements that have no plan again, where the guard allows.
	Rerun bool
}

// Imported counts what an Import found.
type Imported struct {
	Records int // plans and statements that were read
	Queries int // distinct queries that were stored
	Skipped int // records that were damaged or could not be used
}

type importer struct {
	Import
	Imported
	options Options
	sink    Sink
	server  *side.Server

	database  string // the URL's
	encodings map[string]string
	zone      *time.Location

	queries map[tallyKey]*importedQuery
	// planned holds the statements that came with a plan, and stored those that the sink has.
	planned, stored map[tallyKey]bool
	guarded         *guarded
	// messages counts the server's messages of any kind, and fast the records below the threshold.
	messages, fast int
	due            []*importedQuery
	dueSize        int
	// seen and seenBefore hold the latest records' hashes.
	seen, seenBefore map[[12]byte]bool
	// fatal is the failure of a login or the sink, after which nothing else would work.
	fatal     error
	warnings  int
	firstSkip error
}

// Capture reads the files and stores each query's slowest plan. It logs the records that it skips.
func (i Import) Capture(ctx context.Context, options Options, sink Sink) (Imported, error) {
	m := &importer{Import: i, options: options.withDefaults(), sink: sink, queries: map[tallyKey]*importedQuery{}, seen: map[[12]byte]bool{},
		planned: map[tallyKey]bool{}, stored: map[tallyKey]bool{}}
	var err error
	if m.guarded, err = newGuarded(options, i.Rerun); err != nil {
		return Imported{}, err
	}
	if err := m.connect(ctx); err != nil {
		return Imported{}, err
	}
	config := pglog.Config{Prefix: m.LinePrefix, Decode: m.decode}
	if m.Follow {
		err := m.follow(ctx, config)
		return m.Imported, err
	}
	var failures []error
	for _, path := range m.Paths {
		files, err := []string{path}, error(nil)
		if path != "-" {
			files, err = pglog.Files(path)
		}
		failures = append(failures, err)
		for _, file := range files {
			failures = append(failures, m.readFile(ctx, file, config))
		}
	}
	m.store(ctx)
	if err := cmp.Or(ctx.Err(), m.fatal, errors.Join(failures...)); err != nil {
		return m.Imported, err
	}
	switch {
	case m.Queries == 0 && m.Skipped > 0:
		return m.Imported, fmt.Errorf("none of the plans could be used; %d were skipped, the first because %w", m.Skipped, m.firstSkip)
	case m.Records+m.Skipped > 0:
	case m.fast > 0:
		return m.Imported, fmt.Errorf("found no plans of statements as slow as the threshold; %d were faster", m.fast)
	case m.messages > 0:
		return m.Imported, errors.New("found no plans and no slow queries in the log; set log_min_duration_statement, or load auto_explain with auto_explain.log_level = log")
	default:
		return m.Imported, errors.New("found no plans: the text is neither a plan nor a log of PostgreSQL in a known wrapping")
	}
	return m.Imported, nil
}

// connect learns how the server writes its log.
func (m *importer) connect(ctx context.Context) error {
	server, err := m.options.server()
	if err != nil {
		return err
	}
	m.server = server.Neutral()
	conn, err := m.options.dial(ctx, m.server, "")
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	defer conn.Close()
	var prefix, zone string
	if err := conn.Catalog(ctx, func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT current_setting('log_line_prefix'), current_setting('log_timezone'),
			json_object_agg(datname, pg_encoding_to_char(encoding)) FROM pg_database`).Scan(&prefix, &zone, &m.encodings)
	}); err != nil {
		return err
	}
	if m.zone, err = time.LoadLocation(zone); err != nil {
		m.zone = time.UTC // times in another zone then count as unknown
	}
	m.database, m.LinePrefix = conn.Database, cmp.Or(m.LinePrefix, prefix)
	return nil
}

// decode passes UTF-8 as it is, since a log may have been converted on its way here.
func (m *importer) decode(text, database string) (string, error) {
	if utf8.ValidString(text) {
		return text, nil
	}
	return charset.Decode(text, m.encodings[cmp.Or(database, m.database)])
}

// maxSavedPlan is the size of the largest file that is taken for a plan saved from psql.
const maxSavedPlan = 8 << 20

func (m *importer) readFile(ctx context.Context, path string, config pglog.Config) error {
	source := m.Stdin
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }() // it was only read
		source = file
	}
	text, err := pglog.Text(source)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	head, err := io.ReadAll(io.LimitReader(text, maxSavedPlan))
	if err == nil && len(head) < maxSavedPlan && !logRecord.Match(head) {
		if sql, planText := logged.SavedPlan(string(head)); planText != "" {
			return m.addSaved(path, sql, planText)
		}
	}
	if err == nil {
		if text = io.MultiReader(bytes.NewReader(head), text); pglog.IsDocument(head) {
			text, err = pglog.Flatten(text)
		}
	} else {
		text = bytes.NewReader(head) // what came before the error
	}
	parser := pglog.NewParser(path, config, func(record pglog.Record) { m.addRecord(ctx, record) })
	_, readErr := pglog.Copy(ctx, parser, text)
	parser.Close()
	m.messages += parser.Messages
	if err := cmp.Or(err, readErr); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

var logRecord = regexp.MustCompile(`duration: [\d.]+ ms  (plan:|statement: |execute )`)

// addSaved takes a plan that a client saved.
func (m *importer) addSaved(path, sql, planText string) error {
	name := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	if err := m.add(pglog.Record{Path: path, Line: 1, Plan: planText}, name, cmp.Or(m.SQL, sql)); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func (m *importer) follow(ctx context.Context, config pglog.Config) error {
	follower := pglog.Follower{Paths: m.Paths, Config: config, Emit: func(record pglog.Record) { m.addRecord(ctx, record) }}
	var complaints complaints
	for first := true; ctx.Err() == nil; first = false {
		err := follower.Poll(ctx)
		if err != nil && first {
			follower.Close()
			return err
		}
		m.store(ctx)
		pause := pglog.PollInterval
		if m.fatal != nil { // what is due stays due
			err, m.fatal, pause = m.fatal, nil, loginRetry
		}
		if err != nil && ctx.Err() == nil && complaints.due(err) {
			m.options.Log.Warn("import will try again", "error", err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
	follower.Close()
	const grace = 30 * time.Second
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), grace)
	defer cancel()
	m.store(last)
	return m.fatal
}

func (m *importer) addRecord(ctx context.Context, record pglog.Record) {
	err := record.Err
	switch {
	case err != nil || m.isRepeat(record):
	case record.Duration < m.Threshold:
		m.fast++
	case record.SQL != "":
		err = m.addStatement(record)
	default:
		err = m.add(record, "", "")
	}
	if err != nil {
		m.skip(record, 1, err)
	}
	if m.dueSize > maxQueuedBytes {
		m.store(ctx)
	}
}

// isRepeat finds a record that was read before: in another format, or in the copy that rotation made.
func (m *importer) isRepeat(record pglog.Record) bool {
	const remembered = 200000
	when, known := record.When(m.zone)
	if !known {
		return false
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%d %d %s", when.Unix(), record.Duration, strings.TrimSpace(record.Plan+record.SQL)))
	key := [12]byte(sum[:])
	if m.seen[key] || m.seenBefore[key] {
		return true
	}
	if len(m.seen) == remembered {
		m.seen, m.seenBefore = map[[12]byte]bool{}, m.seen
	}
	m.seen[key] = true
	return false
}

func (m *importer) skip(record pglog.Record, count int, err error) {
	const mostWarnings = 20
	log := m.options.Log.Warn
	if m.warnings++; m.warnings > mostWarnings {
		log = m.options.Log.Debug
	}
	m.Skipped, m.firstSkip = m.Skipped+count, cmp.Or(m.firstSkip, err)
	log("skipped a record", "at", fmt.Sprintf("%s:%d", record.Path, record.Line), "error", err)
}
