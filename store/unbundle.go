package store

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/store/internal/validate"
)

// ReadBundles reads and merges bundles. If database is not empty, only its bundles are used.
// A bundle is input from elsewhere: it is checked in full, and never unpacked to disk.
func ReadBundles(paths []string, database string) (*workload.Workload, error) {
	var parts []*workload.Workload
	redacted := false
	for _, path := range paths {
		part, head, err := readBundle(path)
		if err != nil {
			return nil, fmt.Errorf("bundle %s: %w", path, err)
		}
		if database == "" || database == part.Catalog.Database.Name {
			parts, redacted = append(parts, part), redacted || head.Redaction != "none"
		}
	}
	if len(parts) == 0 {
		return nil, fmt.Errorf("no bundle comes from the database %q", database)
	}
	merged, err := merge(parts)
	if err == nil && redacted && len(parts) > 1 {
		merged.Notes = slices.Insert(merged.Notes, 0,
			"each export draws its own stand-ins, so those of tables from different bundles do not match")
	}
	return merged, err
}

func readBundle(path string) (*workload.Workload, manifest, error) {
	var head manifest
	var size int64
	if info, err := os.Stat(path); err != nil {
		return nil, head, errors.Unwrap(err)
	} else if !info.Mode().IsRegular() {
		return nil, head, errors.New("it is not a regular file; for a store's folder, use --store")
	} else if size = info.Size(); size > maxBundleBytes {
		return nil, head, fmt.Errorf("it is too large: the limit is %d MB", maxBundleBytes>>20)
	}
	zipped, err := zip.OpenReader(path)
	if errors.Is(err, fs.ErrPermission) {
		return nil, head, fs.ErrPermission
	} else if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return nil, head, fmt.Errorf("it is truncated, or not a zip file (%w)", err)
	}
	defer func() { _ = zipped.Close() }()
	files, err := listMembers(zipped.File)
	if err != nil {
		return nil, head, err
	}
	if err := files.checkGrowth(size); err != nil {
		return nil, head, err
	}
	if err := files.checkFormat(); err != nil {
		return nil, head, err
	}
	if err := files.checkSums(); err != nil {
		return nil, head, err
	}
	if err := files.decode(manifestName, &head); err != nil {
		return nil, head, err
	}
	w, err := files.workload(head)
	if err != nil {
		return nil, head, err
	}
	return w, head, validate.Workload(w)
}

// members holds a bundle's files by name.
type members map[string]*zip.File

// listMembers trusts the declared sizes, since package zip stops a file that outgrows its own.
func listMembers(files []*zip.File) (members, error) {
	listed := members{}
	var limits budget
	for _, file := range files {
		if err := limits.spend(file.Name, file.UncompressedSize64); err != nil {
			return nil, err
		}
		switch {
		case !fs.ValidPath(strings.TrimSuffix(file.Name, "/")) || strings.ContainsAny(file.Name, `\:`):
			return nil, fmt.Errorf("the path %q escapes the bundle", file.Name)
		case file.Mode().IsDir() && file.UncompressedSize64 == 0: // zip tools add these
		case !file.Mode().IsRegular():
			return nil, fmt.Errorf("%q is not a regular file", file.Name)
		case listed[file.Name] != nil:
			return nil, fmt.Errorf("it was altered: %q appears twice", file.Name)
		default:
			listed[file.Name] = file
		}
	}
	return listed, nil
}

// itemCounter bounds the number of JSON values from above, and passes nothing on.
type itemCounter struct{ items int64 }

func (c *itemCounter) Write(text []byte) (int, error) {
	for _, mark := range []string{"{", "[", ","} {
		c.items += int64(bytes.Count(text, []byte(mark)))
	}
	return len(text), nil
}

// checkGrowth keeps the memory that a bundle takes in proportion to its size, before anything is decoded.
func (m members) checkGrowth(size int64) error {
	bytesLeft, maxItems := freeBytes+maxBytesPerByte*size, freeItems+maxItemsPerByte*size
	var counter itemCounter
	for _, name := range slices.Sorted(maps.Keys(m)) {
		if bytesLeft -= int64(m[name].UncompressedSize64); bytesLeft < 0 {
			return fmt.Errorf("it is too large: %q unpacks to over %d times the bundle's size", name, maxBytesPerByte)
		}
		if err := m.copy(&counter, name); err != nil {
			return err
		}
		if counter.items > maxItems {
			return fmt.Errorf("it is too large: with %q it holds over %d values, the limit for a bundle of its size", name, maxItems)
		}
	}
	return nil
}

// checkFormat comes before the checksums, since a newer format may keep its checksums in another way.
func (m members) checkFormat() error {
	var head struct {
		Format int `json:"format"`
	}
	if m[manifestName] == nil {
		return fmt.Errorf("it is not a pgrepro bundle: it has no %s", manifestName)
	}
	switch err := m.decode(manifestName, &head); {
	case err != nil:
		return err
	case head.Format < 1:
		return fmt.Errorf("it is not a pgrepro bundle: %s names no format version", manifestName)
	case head.Format > bundleFormat:
		return fmt.Errorf("it has format version %d, and this pgrepro reads up to version %d; use a newer pgrepro",
			head.Format, bundleFormat)
	}
	return nil
}

func (m members) checkSums() error {
	list, err := m.read(checksumsName)
	if err != nil {
		return err
	}
	sums := map[string]string{}
	for line := range strings.Lines(string(list)) {
		sum, name, _ := strings.Cut(strings.TrimRight(line, "\r\n"), "  ")
		if sums[name] = sum; m[name] == nil {
			return fmt.Errorf("it was altered: %q is missing", name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(m)) {
		if name == checksumsName {
			continue
		}
		if sums[name] == "" {
			return fmt.Errorf("it was altered: %q has no checksum", name)
		}
		hash := sha256.New()
		if err := m.copy(hash, name); err != nil {
			return err
		}
		if hex.EncodeToString(hash.Sum(nil)) != sums[name] {
			return fmt.Errorf("it was altered: %q does not match its checksum", name)
		}
	}
	return nil
}

func (m members) workload(head manifest) (*workload.Workload, error) {
	w := &workload.Workload{Notes: head.Notes}
	if err := m.decode(catalogName, &w.Catalog); err != nil {
		return nil, err
	}
	seen := map[string]bool{}
	for _, id := range head.Queries {
		if seen[id] {
			return nil, fmt.Errorf("%s lists query %q twice", manifestName, id)
		}
		seen[id] = true
		recordName, sqlName, planName := queryNames(id)
		query := &workload.Query{}
		if err := m.decode(recordName, query); err != nil {
			return nil, err
		}
		sql, err := m.read(sqlName)
		if err != nil {
			return nil, err
		}
		query.ID, query.SQL, query.Plan = id, strings.TrimSuffix(string(sql), "\n"), nil
		if m[planName] != nil {
			if err := m.decode(planName, &query.Plan); err != nil {
				return nil, err
			}
		}
		w.Queries = append(w.Queries, query)
	}
	return w, nil
}

func (m members) copy(to io.Writer, name string) error {
	if m[name] == nil {
		return fmt.Errorf("it was altered: %q is missing", name)
	}
	from, err := m[name].Open()
	if err == nil {
		_, err = io.Copy(to, from)
		err = errors.Join(err, from.Close())
	}
	if err != nil {
		return fmt.Errorf("it is damaged: %q cannot be unpacked (%w)", name, err)
	}
	return nil
}

func (m members) read(name string) ([]byte, error) {
	var content bytes.Buffer
	err := m.copy(&content, name)
	return content.Bytes(), err
}

func (m members) decode(name string, record any) error {
	text, err := m.read(name)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(text, record); err != nil {
		return fmt.Errorf("%s is malformed: %w", name, err)
	}
	return nil
}
