package synth

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"

	"github.com/pgrepro/pgrepro/internal/copy/copydb"
	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqlstate"
	"github.com/pgrepro/pgrepro/internal/text/units"
	"github.com/pgrepro/pgrepro/synth/internal/write/buildcopy"
)

// BuildPrivate builds the copy in a private server under dir, which it leaves running.
// It finishes a copy that the same call left half built. On failure the server is stopped.
func BuildPrivate(ctx context.Context, w *workload.Workload, dir string, options Options) (*Result, error) {
	job, err := newJob(w, &options)
	if err != nil {
		return nil, err
	}
	server, err := localpg.Open(dir, options.Bin)
	isNew := errors.Is(err, localpg.ErrNoServer)
	if isNew {
		if err = checkDisk(dir, estimate(job).Disk); err == nil {
			server, err = localpg.Create(ctx, dir, serverOptions(w.Catalog, options.Bin))
		}
	}
	if err != nil {
		return nil, err
	}
	wasRunning := server.Running()
	result, err := buildIn(ctx, server, job, options)
	switch {
	case err == nil:
		result.URL = server.URL(localpg.CopyDatabase)
	case isNew && errors.Is(err, buildcopy.ErrRefused):
		err = errors.Join(err, server.Remove())
	case !wasRunning:
		err = errors.Join(err, server.Stop(context.WithoutCancel(ctx)))
	}
	return result, err
}

func buildIn(ctx context.Context, server *localpg.Server, job *buildcopy.Job, options Options) (*Result, error) {
	db, err := openDatabase(ctx, server, job, options)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	return build(ctx, job, db)
}

// openDatabase starts a private server, and connects to its copy, which it creates if need be.
func openDatabase(ctx context.Context, server *localpg.Server, job *buildcopy.Job, options Options) (*copydb.DB, error) {
	if err := server.Start(ctx); err != nil {
		return nil, err
	}
	warning, err := server.CreateDatabase(ctx, localpg.CopyDatabase, job.Workload.Catalog.Database)
	if err != nil && sqlstate.Of(err) != sqlstate.DuplicateDatabase {
		return nil, err
	}
	db, err := copydb.ConnectServer(ctx, server, options.Log)
	if err == nil && warning != "" {
		db.Warn("%s", warning)
	}
	return db, err
}

// serverOptions tunes a server for a copy, which can be built again and so needs no durability.
func serverOptions(production *catalog.Snapshot, bin string) localpg.Options {
	const leastBuffers, defaultWorkers, mostWorkers = 128 << 20, 8, 256
	// Whether a scan keeps its pages in the cache depends on shared_buffers, so it is production's if that fits.
	var buffers units.Size
	_ = buffers.Set(production.Settings["shared_buffers"]) // zero if it was not captured
	workers, err := strconv.Atoi(production.Settings["max_worker_processes"])
	if err != nil {
		workers = defaultWorkers
	}
	relations := 0
	for _, table := range production.Tables {
		relations += 1 + len(table.Indexes)
	}
	return localpg.Options{Bin: bin, Major: production.Major(), Settings: map[string]string{
		"shared_buffers":       fmt.Sprintf("%dkB", max(min(int64(buffers), memory()/4), leastBuffers)>>10),
		"max_worker_processes": strconv.Itoa(min(max(workers, 0), mostWorkers)),
		// The lock table holds this many for each of 100 connections, and a parallel scan takes its locks in every process.
		"max_locks_per_transaction": strconv.Itoa(64 + relations/8),
		"autovacuum":                "off",
		"fsync":                     "off", "full_page_writes": "off", "synchronous_commit": "off",
		"wal_level": "minimal", "max_wal_senders": "0", "max_wal_size": "192MB", "min_wal_size": "32MB",
	}}
}

// memory returns the bytes that this machine or container has, or a guess where it does not say.
func memory() int64 {
	total := int64(8 << 30)
	if text, err := os.ReadFile("/proc/meminfo"); err == nil {
		if _, err := fmt.Sscanf(string(text), "MemTotal: %d kB", &total); err == nil {
			total <<= 10
		}
	}
	if text, err := os.ReadFile("/sys/fs/cgroup/memory.max"); err == nil {
		if limit, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil {
			total = min(total, limit)
		}
	}
	return total
}

// checkDisk refuses a folder, which need not exist yet, whose disk has too little room.
func checkDisk(dir string, need int64) error {
	path, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	var disk unix.Statfs_t
	for err := unix.Statfs(path, &disk); err != nil; err = unix.Statfs(path, &disk) {
		if path == filepath.Dir(path) {
			return fmt.Errorf("finding the free space for %s: %w", dir, err)
		}
		path = filepath.Dir(path)
	}
	if free := disk.Bavail * uint64(disk.Bsize); free < uint64(need) {
		return fmt.Errorf("the copy needs about %s of disk, and %s has %s free: choose another folder, or a smaller --scale",
			humanize.IBytes(uint64(need)), dir, humanize.IBytes(free))
	}
	return nil
}
