package store

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/store/internal/validate"
)

// The layout of a bundle, which docs/formats.md describes.
const (
	bundleFormat = 1

	manifestName  = "manifest.json"
	checksumsName = "SHA256SUMS"
	summaryName   = "summary.txt"
	catalogName   = "catalog.json"
	queriesFolder = "queries/"

	maxBundleBytes = 512 << 20 // unpacked
	maxMemberBytes = 64 << 20  // unpacked, for each file but the catalog
	maxMembers     = 40_000

	// A bundle may unpack to the free amounts, and to so much more for each of its own bytes.
	freeBytes, maxBytesPerByte = 64 << 20, 300
	freeItems, maxItemsPerByte = 500_000, 4
)

type manifest struct {
	Format    int       `json:"format"`
	CreatedAt time.Time `json:"created_at"`
	Redaction string    `json:"redaction"`
	Database  string    `json:"database"`
	Queries   []string  `json:"queries"`
	Notes     []string  `json:"notes,omitempty"`
}

func queryNames(id string) (record, sql, plan string) {
	return queriesFolder + id + ".json", queriesFolder + id + ".sql", queriesFolder + id + ".plan.json"
}

// CheckQuery returns the reason why WriteBundle would refuse a query, or nil.
func CheckQuery(q *workload.Query) error { return validate.Query(q) }

// WriteBundle writes a workload, as it is, to one zip file. The redaction level and the
// summary say what was done to it before. The file appears whole or not at all.
func WriteBundle(path string, w *workload.Workload, redaction, summary string) error {
	if err := validate.Workload(w); err != nil {
		return fmt.Errorf("the bundle would be refused on reading: %w", err)
	}
	out := newArchive()
	head := manifest{
		Format: bundleFormat, CreatedAt: out.created, Redaction: redaction, Database: w.Catalog.Database.Name, Notes: w.Notes,
	}
	for _, query := range w.Queries {
		head.Queries = append(head.Queries, query.ID)
	}
	out.addJSON(manifestName, head)
	out.add(summaryName, []byte(summary))
	out.addJSON(catalogName, w.Catalog)
	for _, query := range w.Queries {
		recordName, sqlName, planName := queryNames(query.ID)
		// A snapshot's ID is a hash of real values, against which guesses could be tested.
		record := *query
		record.SQL, record.Plan, record.SnapshotID = "", nil, ""
		out.addJSON(recordName, record)
		out.add(sqlName, []byte(query.SQL+"\n"))
		if len(query.Plan) > 0 {
			out.addJSON(planName, query.Plan)
		}
	}
	content, err := out.finish()
	if err == nil {
		err = replaceFile(path, content)
	}
	if err != nil {
		return fmt.Errorf("writing %s: %w", path, err)
	}
	return nil
}

// archive builds a zip with its checksums, and keeps the first error for finish.
type archive struct {
	created       time.Time
	content, sums bytes.Buffer
	zip           *zip.Writer
	budget        budget
	err           error
}

func newArchive() *archive {
	a := &archive{created: time.Now().UTC().Truncate(time.Second)}
	a.zip = zip.NewWriter(&a.content)
	return a
}

func (a *archive) addJSON(name string, record any) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "\t")
	if a.err == nil {
		a.err = encoder.Encode(record)
	}
	a.add(name, text.Bytes())
}

func (a *archive) add(name string, content []byte) {
	if a.err == nil {
		a.err = a.budget.spend(name, uint64(len(content)))
	}
	if a.err != nil {
		return
	}
	header := &zip.FileHeader{Name: name, Method: zip.Deflate, Modified: a.created}
	header.SetMode(0o600)
	member, err := a.zip.CreateHeader(header)
	if err == nil {
		_, err = member.Write(content)
	}
	fmt.Fprintf(&a.sums, "%x  %s\n", sha256.Sum256(content), name)
	a.err = err
}

func (a *archive) finish() ([]byte, error) {
	a.add(checksumsName, a.sums.Bytes())
	err := errors.Join(a.err, a.zip.Close())
	return a.content.Bytes(), err
}

// budget holds writers and readers to the same limits.
type budget struct{ members, bytes uint64 }

func (b *budget) spend(name string, bytes uint64) error {
	b.members++
	switch {
	case b.members > maxMembers:
		return fmt.Errorf("it has more than %d files", maxMembers)
	case bytes > maxBundleBytes-b.bytes:
		return fmt.Errorf("it is too large: unpacked it exceeds the limit of %d MB", maxBundleBytes>>20)
	case bytes > maxMemberBytes && name != catalogName:
		return fmt.Errorf("%q is too large: unpacked it exceeds the limit of %d MB", name, maxMemberBytes>>20)
	}
	b.bytes += bytes
	return nil
}

func replaceFile(path string, content []byte) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return errors.New("it exists, and is not a regular file")
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".pgrepro-*")
	if err != nil {
		return errors.Unwrap(err) // without the temporary name
	}
	_, err = file.Write(content)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
	}
	return err
}
