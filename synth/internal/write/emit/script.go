package emit

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/plannerinputs"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/synth/internal/write/buildcopy"
	"github.com/pgrepro/pgrepro/synth/internal/write/load"
	"github.com/pgrepro/pgrepro/synth/internal/write/schema"
)

// script writes out the steps that target runs, and changes logins where they do.
// The bundle's SQL appears only inside string literals, where psql reads no commands.
type script struct {
	record *copydb.Record
	dir    string
	// folders is the format of a folder's name, given its number, and marker names the file that says that one is whole.
	folders, marker string
	// counts, if set, names the file that will have the outcomes.
	counts string
	tables map[catalog.Name]emitted

	out   strings.Builder
	admin bool
}

const preamble = `-- Builds a copy from the shards in this folder. Run it as a superuser, on an empty database:
--
--   psql -X -f load.sql URL
--
-- It logs in again several times, so give a password through PGPASSWORD or ~/.pgpass.
\set ON_ERROR_STOP on
\set QUIET on
\set SHOW_CONTEXT never
\set admin :USER
\o /dev/null
`

func (s *script) folder(number any) string { return fmt.Sprintf(s.folders, number) }

func (s *script) printf(format string, args ...any) { fmt.Fprintf(&s.out, format, args...) }

func (s *script) text(extensions []catalog.Extension, outcomes []workload.Outcome) (string, error) {
	tables := slices.DeleteFunc(slices.Clone(s.record.Catalog.Tables), func(t *catalog.Table) bool { return !t.HoldsRows() })
	for _, table := range tables {
		// \copy ends at the end of its line, whatever is quoted.
		if strings.ContainsFunc(s.tables[table.Name].into+s.dir, unicode.IsControl) {
			return "", fmt.Errorf("psql cannot load %q from %q: a name holds a control character", table.Name, s.dir)
		}
	}
	s.begin()
	s.steps(copydb.Step{Admin: true, SQL: "BEGIN"}, schema.Install(s.record, extensions), copydb.Step{Admin: true, SQL: "COMMIT"})
	s.printf("SELECT format('user=%%s password=%%s', owner, password) AS owner FROM pgrepro.copy_login \\gset\n")
	s.steps(schema.Create(s.record)...)
	for _, table := range tables {
		s.steps(schema.Suspend(table, s.tables[table.Name].fillfactor))
	}
	s.load(tables)
	for _, table := range tables {
		s.steps(plannerinputs.PrepareTrim(table))
	}
	for _, table := range tables {
		s.steps(plannerinputs.Vacuum(table.Name, true))
	}
	for _, table := range tables {
		s.steps(plannerinputs.GrowHeap(table))
		s.steps(plannerinputs.Unvacuum(table, s.record.Layout(table.Name))...)
		s.steps(schema.Resume(table), copydb.SetLoaded(table.Name, s.tables[table.Name].rows))
	}
	s.steps(buildcopy.Conclude(s.record, outcomes, nil)...)
	if s.counts != "" {
		s.steps(copydb.Step{Admin: true, SQL: "UPDATE pgrepro.copy_state SET outcomes = :'outcomes'"})
	}
	s.steps(copydb.SetState(copydb.Unsized))
	s.printf("\\warn 'The copy is loaded. To give its indexes their exact sizes, run: pgrepro restore --target URL'\n")
	if strings.ContainsRune(s.out.String(), 0) { // psql would drop the rest of that line, with its closing quote
		return "", errors.New("the capture holds a name with a NUL character")
	}
	return s.out.String(), nil
}

// begin finds the shards, and refuses a missing one or a database in use.
func (s *script) begin() {
	s.admin = true
	s.printf("%s\\set dir '%s'\n", preamble, strings.NewReplacer(`\`, `\\`, `'`, `''`).Replace(s.dir))
	s.printf("\\cd `test -f %s/%s && echo . || printf %%s :'dir'`\n", s.folder(1), s.marker)
	parts := 1
	for _, table := range s.tables {
		parts = max(parts, table.parts)
	}
	for i := range parts {
		s.printf("\\i %s/%s\n", s.folder(i+1), s.marker)
	}
	if s.settings(); s.counts != "" {
		s.printf("\\i %s\n", s.counts)
	}
	s.printf("DO $$ BEGIN IF EXISTS (%s) THEN RAISE 'the database is not empty'; END IF; END $$;\n", buildcopy.OccupantsSQL)
}

func (s *script) settings() {
	for _, name := range slices.Sorted(maps.Keys(copydb.SessionSettings)) {
		s.printf("SELECT pg_catalog.set_config('%s', '%s', false);\n", name, copydb.SessionSettings[name])
	}
}

func (s *script) login(admin bool) {
	switch {
	case admin == s.admin:
		return
	case admin:
		s.printf("\n\\connect -reuse-previous=on - :\"admin\"\n")
	default:
		s.printf("\n\\connect -reuse-previous=on :owner\n")
	}
	s.admin = admin
	s.settings()
}

func (s *script) steps(steps ...copydb.Step) {
	for _, step := range steps {
		if step.SQL != "" {
			s.login(step.Admin)
			s.printf("%s;\n", strings.TrimRight(step.SQL, ";\n"))
		}
	}
}

// source returns where \copy reads a table from. The shards go through one COPY,
// because from PostgreSQL 16 each COPY leaves spare pages behind its rows.
func (s *script) source(table emitted) string {
	first := s.folder(1) + "/" + table.file
	if table.parts == 1 {
		return "'" + first + "'"
	}
	begin, each := "", "cat $f"
	if table.format == "binary" { // one header, then each file without its header and trailer
		begin = fmt.Sprintf("head -c %d %s; ", len(load.BinaryHeader), first)
		each = fmt.Sprintf("n=$(wc -c <$f) && n=$((n - %d)) && { [ $n = 0 ] || tail -c +%d $f | head -c $n; }",
			len(load.BinaryHeader)+len(load.BinaryTrailer), len(load.BinaryHeader)+1)
	}
	return fmt.Sprintf("PROGRAM '%si=1; while [ $i -le %d ]; do f=%s/%s; %s || exit 1; i=$((i + 1)); done'", begin, table.parts, s.folder("$i"), table.file, each)
}

func (s *script) load(tables []*catalog.Table) {
	s.login(false)
	var builds []schema.Statement
	for _, table := range tables {
		files := s.tables[table.Name]
		s.printf("BEGIN;\nTRUNCATE ONLY %s;\n", table.Name.SQL())
		if files.rows > 0 {
			s.printf("\\copy %s FROM %s (FORMAT %s, FREEZE)\n", files.into, s.source(files), files.format)
		}
		s.printf("COMMIT;\n")
		for _, index := range table.Indexes {
			name := plannerinputs.IndexName(table, index)
			builds = append(builds, schema.Statement{What: "index " + name.String(), SQL: plannerinputs.Reindex(name).SQL})
		}
	}
	s.steps(schema.Run("building indexes", builds))
}
