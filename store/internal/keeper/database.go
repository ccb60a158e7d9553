package keeper

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
)

const (
	memTableBytes = 1 << 20
	chunkBytes    = 1 << 20
	createdKey    = "created"
	entryPrefix   = "entry/"
	// settleBytes is the least growth on disk for which settle rewrites.
	settleBytes = memTableBytes / 4
)

// database is an open Badger with all entries in memory.
type database struct {
	dir      string
	kv       *badger.DB
	readOnly bool // the disk was too full to open it for writing
	broken   bool // a write failed, so memory and disk may disagree
	entries  map[string]Entry
	// openedBytes is its size on disk when it was opened or last rewritten.
	openedBytes int64
}

func openBadger(path string, readOnly bool) (*badger.DB, error) {
	return badger.Open(badger.DefaultOptions(path).
		WithLogger(nil).WithMetricsEnabled(false).WithBypassLockGuard(true).WithReadOnly(readOnly).
		WithSyncWrites(true).WithDetectConflicts(false).
		WithMemTableSize(memTableBytes).WithNumMemtables(2).WithNumCompactors(2).
		WithBaseTableSize(memTableBytes).WithValueThreshold(1 << 10).WithValueLogFileSize(4 * chunkBytes).
		WithCompression(options.None).WithBlockCacheSize(0). // blobs arrive compressed
		WithChecksumVerificationMode(options.OnTableAndBlockRead).WithVerifyValueChecksum(true))
}

func openDatabase(dir string) (*database, error) {
	if err := checkFormat(dir); err != nil {
		return nil, err
	}
	if err := tidyAfterCrash(); err != nil {
		return nil, fmt.Errorf("opening the store in %s: %w", dir, err)
	}
	db := &database{dir: dir}
	if !exists(dataName) {
		if !hasRoom(0) {
			return nil, diskFull(dir)
		}
		if err := db.writeCopy(); err != nil {
			return nil, fmt.Errorf("creating the store in %s: %w", dir, err)
		}
	}
	if err := db.openOrExplain(); err != nil {
		db.close()
		return nil, err
	}
	return db, nil
}

func (db *database) openOrExplain() error {
	err := db.open()
	switch {
	case err == nil:
		return nil
	case db.readOnly:
		return diskFull(db.dir)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("opening the store in %s: %w", db.dir, err)
	}
	return damaged(db.dir, err)
}

func (db *database) open() (err error) {
	// Without its manifest Badger would take every table for a leftover, and delete it.
	if _, err := os.Stat(filepath.Join(dataName, badger.ManifestFilename)); err != nil {
		return err
	}
	hasRoom(0)
	db.readOnly = freeBytes(".") < memTableBytes
	if db.kv, err = openBadger(dataName, db.readOnly); err != nil {
		return err
	}
	db.entries, db.openedBytes = map[string]Entry{}, usedBytes(dataName)
	return db.kv.View(func(txn *badger.Txn) error {
		if _, err := txn.Get([]byte(createdKey)); err != nil {
			return fmt.Errorf("its first record is missing: %w", err)
		}
		return scan(txn, entryPrefix, func(_, value []byte) error {
			var entry Entry
			err := json.Unmarshal(value, &entry)
			db.entries[entry.ID] = entry
			return err
		})
	})
}

func (db *database) needsReopening() bool {
	return db.broken || db.readOnly && hasRoom(0)
}

func (db *database) close() {
	if db.kv != nil {
		hasRoom(0)
		_ = db.kv.Close() // the log holds whatever could not be flushed
		db.kv = nil
	}
}

// update commits one transaction, which is on disk when it returns.
func (db *database) update(change func(*badger.Txn) error) error {
	if db.readOnly {
		return diskFull(db.dir)
	}
	if err := db.kv.Update(change); err != nil {
		db.broken = true
		return fmt.Errorf("writing to the store in %s: %w", db.dir, err)
	}
	return nil
}

// rewrite copies the live records to a new database. Badger's own collection
// cannot promise when space comes back, nor that removed values leave the disk.
func (db *database) rewrite() error {
	err := db.writeCopy()
	if db.kv == nil {
		err = errors.Join(err, db.openOrExplain())
	}
	if err != nil {
		db.broken = true
		return fmt.Errorf("compacting the store in %s: %w", db.dir, err)
	}
	return nil
}

// settle gives memory back. All that Badger has written since it was opened stays
// resident, in its memory table and its mapped files, however little of it is live.
func (db *database) settle() {
	grown := usedBytes(dataName) > db.openedBytes+db.openedBytes/2+settleBytes
	if grown && !db.readOnly && !db.broken && hasRoom(db.liveBytes()) {
		_ = db.rewrite() // after a failure the next request opens it anew
	}
	runtime.GC() // Badger pools large buffers, which outlast one collection
	debug.FreeOSMemory()
}

// writeCopy puts a database with the open one's records, if any, in place, and leaves both closed.
func (db *database) writeCopy() error {
	fresh, err := openBadger(newDataName, false)
	if err != nil {
		return err
	}
	batch := fresh.NewWriteBatch()
	err = batch.Set([]byte(createdKey), nil)
	if err == nil && db.kv != nil {
		pending := 0
		err = db.kv.View(func(txn *badger.Txn) error {
			return scan(txn, "", func(key, value []byte) error {
				// A batch counts only keys, so it would hold every blob in memory.
				if pending += len(value); pending > 4*chunkBytes {
					if err := batch.Flush(); err != nil {
						return err
					}
					batch, pending = fresh.NewWriteBatch(), 0
				}
				return batch.Set(key, value)
			})
		})
	}
	if err := errors.Join(err, batch.Flush(), fresh.Close()); err != nil {
		return err
	}
	if db.kv != nil {
		db.close()
		if err := os.Rename(dataName, oldDataName); err != nil {
			return err
		}
	}
	if err := errors.Join(os.Rename(newDataName, dataName), syncFolder()); err != nil {
		return err
	}
	return os.RemoveAll(oldDataName)
}

func scan(txn *badger.Txn, prefix string, visit func(key, value []byte) error) error {
	items := txn.NewIterator(badger.IteratorOptions{Prefix: []byte(prefix)})
	defer items.Close()
	for items.Rewind(); items.Valid(); items.Next() {
		value, err := items.Item().ValueCopy(nil)
		if err == nil {
			err = visit(items.Item().KeyCopy(nil), value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func chunkKey(name string, number int) []byte { return fmt.Appendf(nil, "%s/%d", name, number) }

func setBlob(txn *badger.Txn, name string, blob []byte) error {
	if err := deleteBlob(txn, name); err != nil {
		return err
	}
	for number, chunk := range slices.Collect(slices.Chunk(blob, chunkBytes)) {
		if err := txn.Set(chunkKey(name, number), chunk); err != nil {
			return err
		}
	}
	return nil
}

// getBlob returns what can be read. The reader finds a damaged blob by its checksum.
func getBlob(txn *badger.Txn, name string) []byte {
	var blob bytes.Buffer
	for number := 0; ; number++ {
		item, err := txn.Get(chunkKey(name, number))
		if err == nil {
			err = item.Value(func(chunk []byte) error { _, err := blob.Write(chunk); return err })
		}
		if err != nil {
			return blob.Bytes()
		}
	}
}

func deleteBlob(txn *badger.Txn, name string) error {
	for number := 0; ; number++ {
		key := chunkKey(name, number)
		if _, err := txn.Get(key); errors.Is(err, badger.ErrKeyNotFound) {
			return nil
		}
		if err := txn.Delete(key); err != nil {
			return err
		}
	}
}
