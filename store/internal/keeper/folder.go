package keeper

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

const (
	formatName  = "format"
	socketName  = "socket"
	reserveName = "reserve"
	dataName    = "badger"
	// A rewrite fills newDataName, moves dataName to oldDataName, and moves the new one into place.
	newDataName = "badger.new"
	oldDataName = "badger.old"

	formatLine = "pgrepro store %d\n"

	// reserveBytes covers opening and closing the database: two memtables written out.
	reserveBytes = 2 * memTableBytes
	// minFreeBytes is the free space below which nothing more is stored.
	minFreeBytes = 8 << 20
)

// prepareFolder makes sure that dir is a store, or may become one.
func prepareFolder(dir string, create bool) error {
	if dir == "" {
		return errors.New("no store is named; give --store DIR")
	}
	if create {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return fmt.Errorf("creating the store: %w", err)
		}
	}
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no store in %s: the folder does not exist", dir)
	} else if err != nil {
		return fmt.Errorf("opening the store: %w", err)
	}
	isStore, shared := false, false
	for _, entry := range entries {
		own := []string{formatName, socketName, reserveName, dataName, newDataName, oldDataName, "lost+found"}
		isStore = isStore || entry.Name() == formatName
		shared = shared || !slices.Contains(own, entry.Name()) && entry.Type() != fs.ModeSocket
	}
	if shared && !isStore && !create {
		return fmt.Errorf("there is no store in %s", dir)
	}
	if !shared {
		// This fails on a volume that belongs to root. What the store puts inside is private anyway.
		_ = os.Chmod(dir, 0o700)
	}
	return nil
}

// checkFormat reads the working directory's format file, and writes it if there is none.
func checkFormat(dir string) error {
	text, err := os.ReadFile(formatName)
	if errors.Is(err, fs.ErrNotExist) || err == nil && len(text) == 0 {
		if freeBytes(".") < minFreeBytes {
			return diskFull(dir)
		}
		return writeSynced(formatName, fmt.Appendf(nil, formatLine, Format))
	} else if err != nil {
		return fmt.Errorf("opening the store in %s: %w", dir, err)
	}
	var version int
	if _, err := fmt.Sscanf(string(text), formatLine, &version); err != nil || version < 1 {
		return damaged(dir, errors.New("its format file names no version"))
	}
	if version > Format {
		return fmt.Errorf("the store in %s has format %d, and this pgrepro reads up to format %d; use a newer pgrepro",
			dir, version, Format)
	}
	return nil
}

// tidyAfterCrash undoes or completes what a killed keeper left half done.
func tidyAfterCrash() error {
	if !exists(dataName) && exists(oldDataName) {
		if err := os.Rename(oldDataName, dataName); err != nil {
			return err
		}
	}
	errs := []error{os.RemoveAll(newDataName), os.RemoveAll(oldDataName)}
	// Badger refuses a log that was created but not yet sized, or emptied but not yet removed.
	entries, _ := os.ReadDir(dataName)
	for _, entry := range entries {
		isLog := strings.HasSuffix(entry.Name(), ".mem") || strings.HasSuffix(entry.Name(), ".vlog")
		if info, err := entry.Info(); err == nil && isLog && info.Size() == 0 {
			errs = append(errs, os.Remove(filepath.Join(dataName, entry.Name())))
		}
	}
	return errors.Join(errs...)
}

// hasRoom reports whether that many bytes may be written. It gives the reserve
// back when the disk is nearly full, and takes it again when there is space.
func hasRoom(bytes int64) bool {
	free := freeBytes(".")
	info, err := os.Stat(reserveName)
	held := err == nil && info.Size() == reserveBytes
	switch {
	case free < reserveBytes && held:
		_ = os.Remove(reserveName)
	case free > 2*minFreeBytes && err != nil:
		if writeSynced(reserveName, make([]byte, reserveBytes)) != nil {
			_ = os.Remove(reserveName)
		}
	}
	return free >= minFreeBytes+bytes
}

func writeSynced(path string, content []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	return errors.Join(err, file.Sync(), file.Close())
}

func syncFolder() error {
	folder, err := os.Open(".")
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

// freeBytes is a variable so that a test can fill the disk.
var freeBytes = func(dir string) int64 {
	var disk syscall.Statfs_t
	if syscall.Statfs(dir, &disk) != nil || disk.Blocks == 0 {
		return math.MaxInt64 // unknown, so let the write decide
	}
	return int64(disk.Bavail) * int64(disk.Bsize) //nolint:unconvert // the types differ by platform
}

// usedBytes adds up allocated blocks, since Badger's logs are sparse.
func usedBytes(dir string) (total int64) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			total += info.Sys().(*syscall.Stat_t).Blocks * 512
		}
	}
	return total
}

func owner(path string) (uid, gid uint32, ok bool) {
	info, err := os.Stat(path)
	if err != nil {
		return 0, 0, false
	}
	stat := info.Sys().(*syscall.Stat_t)
	return stat.Uid, stat.Gid, true
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func diskFull(dir string) error {
	return fmt.Errorf("the disk of the store in %s is full: it needs %d MB free to write", dir, minFreeBytes>>20)
}

func damaged(dir string, cause error) error {
	line, _, _ := strings.Cut(cause.Error(), "\n")
	return fmt.Errorf("the store in %s is damaged (%s); move the folder away to start a new one", dir, line)
}
