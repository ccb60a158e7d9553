package pglog

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// Files returns the files that a path stands for, oldest first: itself, those in a folder, or a pattern's matches.
func Files(path string) ([]string, error) {
	info, err := os.Stat(path)
	if err == nil && !info.IsDir() {
		return []string{path}, nil
	}
	var found []string
	if err == nil {
		entries, err := os.ReadDir(path)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			found = append(found, filepath.Join(path, entry.Name()))
		}
	} else if found, _ = filepath.Glob(path); len(found) == 0 {
		return nil, err
	}
	changed := map[string]time.Time{}
	found = slices.DeleteFunc(found, func(name string) bool {
		info, err := os.Stat(name)
		if err == nil {
			changed[name] = info.ModTime()
		}
		return err != nil || !info.Mode().IsRegular()
	})
	slices.SortStableFunc(found, func(a, b string) int { return changed[a].Compare(changed[b]) })
	return found, nil
}

// Copy feeds a parser until the text or ctx ends.
func Copy(ctx context.Context, parser *Parser, text io.Reader) (total int64, err error) {
	for err == nil {
		var n int64
		n, err = io.CopyN(parser, text, 1<<20)
		if total += n; err == nil {
			err = ctx.Err()
		}
	}
	if errors.Is(err, io.EOF) {
		return total, nil
	}
	return total, err
}
