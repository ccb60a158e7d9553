package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/pgrepro/pgrepro/bench/internal/rig"
)

// alone builds a copy for each query of -only, and restores the tables which that copy has.
func (b *bench) alone(ctx context.Context, store string) error {
	if b.only == "" {
		return nil
	}
	fmt.Print("\n| --query | Tables | Restoring them | synth | Ratio |\n|---|--:|--:|--:|--:|\n")
	for name := range strings.SplitSeq(b.only, ",") {
		url, err := b.NewDatabase(ctx, "copy")
		if err != nil {
			return err
		}
		built, err := b.synth(ctx, store, "--target", url, "--query", name)
		if err != nil {
			return err
		}
		var tables, keys []string
		if err := b.SQL(ctx, "copy", "SELECT ARRAY(SELECT name FROM pgrepro.copy_table), ARRAY(SELECT conname::text FROM pg_constraint WHERE contype = 'f')", &tables, &keys); err != nil {
			return err
		}
		restored, err := b.restoreSome(ctx, tables, keys)
		if err != nil {
			return err
		}
		fmt.Printf("| %s | %d | %s | %s | %.2fx |\n", name, len(tables), seconds(restored), seconds(built.Time), built.Time.Seconds()/restored.Seconds())
	}
	return nil
}

// restoreSome restores some tables. Of their foreign keys it takes only those named, since the others lead to absent tables.
func (b *bench) restoreSome(ctx context.Context, tables, keys []string) (time.Duration, error) {
	dump, err := b.Dump(ctx, original, tables...)
	if err != nil {
		return 0, err
	}
	defer func() { _ = os.RemoveAll(dump) }()
	listed, err := rig.Execute(ctx, "pg_restore", "--list", dump)
	if err != nil {
		return 0, err
	}
	entries := slices.DeleteFunc(slices.Collect(strings.Lines(string(listed.Output))), func(entry string) bool {
		return strings.Contains(entry, " FK CONSTRAINT ") && !slices.ContainsFunc(keys, func(key string) bool { return strings.Contains(entry, " "+key+" ") })
	})
	list := filepath.Join(dump, "list")
	if err := os.WriteFile(list, []byte(strings.Join(entries, "")), 0o600); err != nil {
		return 0, err
	}
	return b.restore(ctx, dump, "--use-list", list)
}
