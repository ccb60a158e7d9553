package store

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/workload"
)

const fixture = "testdata/bundle-1.zip"

func bundleOf(t *testing.T, at time.Time, pages int64, latency time.Duration) string {
	t.Helper()
	query := sampleQuery("a", latency)
	query.ID, query.SnapshotID = "abc", "hash of real values"
	path := filepath.Join(t.TempDir(), "bundle.zip")
	check(t, WriteBundle(path, &workload.Workload{Queries: []*workload.Query{query}, Catalog: sampleSnapshot(at, pages)}, "none", "summary\n"))
	return path
}

func TestBundlesMerge(t *testing.T) {
	recent, old := bundleOf(t, noon.Add(time.Hour), 2, 10), bundleOf(t, noon, 1, 30)
	w := must(ReadBundles([]string{old, recent}, ""))
	if q := w.Queries[0]; len(w.Queries) != 1 || q.Calls != 2 || q.Total != 40 || q.SQL != "SELECT 30 FROM orders" || q.SnapshotID != "" {
		t.Errorf("got %+v", q)
	}
	if w.Catalog.Tables[0].Size.Pages != 2 || len(w.Notes) != 1 {
		t.Errorf("got %+v, with the notes %v", w.Catalog.Tables[0], w.Notes)
	}
	if calls := must(ReadBundles([]string{old, old}, "")).Queries[0].Calls; calls != 1 {
		t.Errorf("one bundle given twice has %d calls", calls)
	}
}

func TestFormat1Bundle(t *testing.T) {
	w := must(ReadBundles([]string{fixture}, "shop"))
	if q := w.Queries[0]; q.ID != "abc" || q.SQL != "SELECT 50 FROM orders" || len(q.Plan) == 0 || w.Catalog.Tables[0].Size.Pages != 9 {
		t.Errorf("got %+v", q)
	}
}

func TestFailedWriteLeavesTheOldFile(t *testing.T) {
	path := bundleOf(t, noon, 1, 1)
	before := must(os.ReadFile(path))
	w := must(ReadBundles([]string{path}, ""))
	wantError(t, WriteBundle(path, w, "none", strings.Repeat(" ", maxMemberBytes+1)), "too large")
	wantError(t, WriteBundle(filepath.Dir(path), w, "none", ""), "not a regular file")
	if entries := must(os.ReadDir(filepath.Dir(path))); len(entries) != 1 || !bytes.Equal(must(os.ReadFile(path)), before) {
		t.Errorf("the folder holds %v", entries)
	}
}

type files map[string]string

func (f files) replace(name, old, with string) { f[name] = strings.Replace(f[name], old, with, 1) }

// sum makes the checksums right again, as anyone can.
func (f files) sum() {
	delete(f, checksumsName)
	sums := ""
	for name, content := range f {
		sums += fmt.Sprintf("%x  %s\n", sha256.Sum256([]byte(content)), name)
	}
	f[checksumsName] = sums
}

func repacked(t *testing.T, change func(files, *zip.Writer)) string {
	t.Helper()
	in, content := must(zip.OpenReader(fixture)), files{}
	defer func() { check(t, in.Close()) }()
	for _, file := range in.File {
		content[file.Name] = string(must(io.ReadAll(must(file.Open()))))
	}
	var packed bytes.Buffer
	out := zip.NewWriter(&packed)
	change(content, out)
	for name, text := range content {
		must(io.WriteString(must(out.Create(name)), text))
	}
	check(t, out.Close())
	path := filepath.Join(t.TempDir(), "bundle.zip")
	check(t, os.WriteFile(path, packed.Bytes(), 0o600))
	return path
}

func TestBadBundlesAreRefused(t *testing.T) {
	must(ReadBundles([]string{repacked(t, func(_ files, out *zip.Writer) { must(out.Create("queries/")) })}, ""))
	for want, change := range map[string]func(files, *zip.Writer){
		`"catalog.json" does not match its checksum`:  func(f files, _ *zip.Writer) { f.replace(catalogName, "9", "8") },
		`"manifest.json" does not match its checksum`: func(f files, _ *zip.Writer) { f.replace(manifestName, "none", "all") },
		`"queries/abc.plan.json" is missing`:          func(f files, _ *zip.Writer) { delete(f, "queries/abc.plan.json") },
		`"extra" has no checksum`:                     func(f files, _ *zip.Writer) { f["extra"] = "" },
		`"summary.txt" appears twice`:                 func(_ files, out *zip.Writer) { must(out.Create(summaryName)) },
		`"../up" escapes`:                             func(f files, _ *zip.Writer) { f["../up"] = ""; f.sum() },
		`"/root" escapes`:                             func(f files, _ *zip.Writer) { f["/root"] = ""; f.sum() },
		"format version 2":                            func(f files, _ *zip.Writer) { f.replace(manifestName, `"format": 1`, `"format": 2`) },
		"not a pgrepro bundle":                        func(f files, _ *zip.Writer) { clear(f) },
		"catalog.json is malformed":                   func(f files, _ *zip.Writer) { f[catalogName] = "["; f.sum() },
		"the limit for a bundle of its size": func(f files, _ *zip.Writer) {
			f[catalogName] = `{"tables":[` + strings.Repeat("{},", freeItems) + "{}]}"
			f.sum()
		},
		"no catalog":         func(f files, _ *zip.Writer) { f[catalogName] = "null"; f.sum() },
		"several statements": func(f files, _ *zip.Writer) { f["queries/abc.sql"] = "SELECT 1; COMMIT"; f.sum() },
		"unpacked it exceeds the limit of 512 MB": func(_ files, out *zip.Writer) {
			must(out.CreateRaw(&zip.FileHeader{Name: "large", UncompressedSize64: 1 << 40}))
		},
		`"catalog.json" cannot be unpacked`: func(f files, out *zip.Writer) { // it is larger than it says
			header := &zip.FileHeader{Name: catalogName, UncompressedSize64: 1, CompressedSize64: uint64(len(f[catalogName]))}
			must(io.WriteString(must(out.CreateRaw(header)), f[catalogName]))
			delete(f, catalogName)
		},
	} {
		_, err := ReadBundles([]string{repacked(t, change)}, "")
		wantError(t, err, want)
	}
	path := bundleOf(t, noon, 1, 1)
	check(t, os.Truncate(path, must(os.Stat(path)).Size()-30))
	_, err := ReadBundles([]string{path}, "")
	wantError(t, err, "truncated")
}

func FuzzReadBundle(f *testing.F) {
	f.Add(must(os.ReadFile(fixture)))
	f.Fuzz(func(t *testing.T, content []byte) {
		path := filepath.Join(t.TempDir(), "bundle.zip")
		check(t, os.WriteFile(path, content, 0o600))
		if w, err := ReadBundles([]string{path}, ""); err == nil && w.Queries[0].SQL != "SELECT 50 FROM orders" {
			t.Errorf("an altered bundle is accepted: %+v", w.Queries[0])
		}
	})
}
