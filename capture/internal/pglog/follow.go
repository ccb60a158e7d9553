package pglog

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"
)

// Follower reads logs as they grow. It knows a file by its identity, not its
// name, so it carries on across renaming, truncation and new files in a folder.
type Follower struct {
	Paths  []string
	Config Config
	Emit   func(Record)

	files   []*followed
	started bool
}

type followed struct {
	file   *os.File
	info   os.FileInfo
	parser *Parser
	offset int64
	// head is the file's beginning, which changes if it is truncated and written again.
	head   []byte
	packed bool
	// quiet counts the polls in which it did not grow.
	quiet  int
	listed bool
}

const (
	// PollInterval is how often Poll should be called.
	PollInterval = 250 * time.Millisecond
	// idlePolls ends an open record, and lingerPolls gives the server time to switch to a new file.
	idlePolls, lingerPolls = 2, 240
	headBytes              = 256
)

// Poll reads what is new. A path that is missing is an error only the first time.
func (f *Follower) Poll(ctx context.Context) error {
	var failures []error
	for _, known := range f.files {
		known.listed = false
	}
	for _, path := range f.Paths {
		names, err := Files(path)
		for _, name := range names {
			err = errors.Join(err, f.open(name))
		}
		if !f.started || !errors.Is(err, os.ErrNotExist) {
			failures = append(failures, err)
		}
	}
	f.files = slices.DeleteFunc(f.files, func(known *followed) bool {
		if err := f.read(ctx, known); err != nil && ctx.Err() == nil {
			failures = append(failures, fmt.Errorf("%s: %w", known.file.Name(), err))
		}
		gone := !known.listed && known.quiet > lingerPolls
		if gone {
			known.parser.Close()
			_ = known.file.Close() // it was only read
		}
		return gone
	})
	f.started = true
	return errors.Join(failures...)
}

func (f *Follower) open(name string) error {
	info, err := os.Stat(name)
	if err != nil {
		return err
	}
	for _, known := range f.files {
		if os.SameFile(known.info, info) {
			known.listed = true
			return nil
		}
	}
	if !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file, so it cannot be followed", name)
	}
	file, err := os.Open(name)
	if err != nil {
		return err
	}
	if info, err = file.Stat(); err != nil {
		return errors.Join(err, file.Close())
	}
	f.files = append(f.files, &followed{file: file, info: info, parser: NewParser(name, f.Config, f.Emit), listed: true})
	return nil
}

func (f *Follower) read(ctx context.Context, known *followed) error {
	known.quiet++
	info, err := known.file.Stat()
	if err != nil || known.packed {
		return err
	}
	head := make([]byte, headBytes)
	n, _ := known.file.ReadAt(head, 0) // a failure shows below
	if head = head[:n]; info.Size() < known.offset || !bytes.HasPrefix(head, known.head) {
		known.parser.Close()
		known.parser, known.offset = NewParser(known.file.Name(), f.Config, f.Emit), 0
	}
	known.head = head
	var fresh io.Reader = io.NewSectionReader(known.file, known.offset, info.Size()-known.offset)
	if known.packed = packingOf(head) != nil; known.packed {
		if f.started { // a log that was read before it was packed
			return nil
		}
		if fresh, err = Text(fresh); err != nil {
			return err
		}
		defer known.parser.Close()
	}
	copied, err := Copy(ctx, known.parser, fresh)
	if known.offset += copied; copied > 0 {
		known.quiet = 0
	} else if known.quiet >= idlePolls {
		known.parser.Idle()
	}
	return err
}

// Close delivers the records that are whole, and closes the files.
func (f *Follower) Close() {
	for _, known := range f.files {
		known.parser.Idle()
		_ = known.file.Close() // it was only read
	}
	f.files = nil
}
