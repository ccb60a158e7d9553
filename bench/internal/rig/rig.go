// Package rig is what the benchmarks of the commands share: a server of their own, and the cost of running a program.
package rig

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Rig is a temporary server and a folder for files.
type Rig struct {
	Server  *localpg.Server
	Scratch string
}

// Start starts a server from the binaries in bin, or from an installation if it is empty.
func Start(ctx context.Context, bin string) (*Rig, error) {
	scratch, err := os.MkdirTemp("", "pgrepro-bench-")
	if err != nil {
		return nil, err
	}
	server, err := localpg.Temporary(ctx, localpg.Options{Bin: bin, Settings: map[string]string{
		"shared_buffers": "2GB", "maintenance_work_mem": "512MB", "max_wal_size": "8GB", "jit": "off", "autovacuum": "off"}})
	if err != nil {
		return nil, errors.Join(err, os.Remove(scratch))
	}
	return &Rig{Server: server, Scratch: scratch}, nil
}

// Stop removes the server and the folder.
func (r *Rig) Stop() error { return errors.Join(r.Server.Remove(), os.RemoveAll(r.Scratch)) }

// PrintMachine prints the line that goes above a table.
func (r *Rig) PrintMachine() {
	fmt.Printf("\nPostgreSQL %d, %s/%s, %d cores.\n\n", r.Server.Binaries.Major, runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
}

// NewDatabase replaces a database by an empty one. The checkpoint keeps earlier writes out of the next timing.
func (r *Rig) NewDatabase(ctx context.Context, name string) (string, error) {
	err := r.SQL(ctx, "postgres", "DROP DATABASE IF EXISTS "+name)
	if err == nil {
		_, err = r.Server.CreateDatabase(ctx, name, catalog.Database{Collate: "C.UTF-8", CType: "C.UTF-8"})
	}
	return r.Server.URL(name), errors.Join(err, r.SQL(ctx, "postgres", "CHECKPOINT"))
}

// SQL runs a statement, and scans its row if there are destinations.
func (r *Rig) SQL(ctx context.Context, database, statement string, into ...any) error {
	conn, err := pgx.Connect(ctx, r.Server.URL(database))
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	if len(into) > 0 {
		return conn.QueryRow(ctx, statement).Scan(into...)
	}
	_, err = conn.Exec(ctx, statement)
	return err
}

// Dump dumps a database, or some of its tables, without compression. It returns the dump's folder.
func (r *Rig) Dump(ctx context.Context, database string, tables ...string) (string, error) {
	dump := filepath.Join(r.Scratch, "dump")
	args := []string{"--format=directory", "--compress=0", "--jobs=2", "--file", dump, "--dbname", r.Server.URL(database)}
	for _, table := range tables {
		args = append(args, "--table", table)
	}
	_, err := Execute(ctx, "pg_dump", args...)
	return dump, err
}

// Restore is synth's yardstick: pg_restore -j2 into an empty database, then VACUUM.
func (r *Rig) Restore(ctx context.Context, dump, database string, options ...string) (Cost, error) {
	began := time.Now()
	spent, err := Execute(ctx, "pg_restore", append(options, "--jobs=2", "--dbname", r.Server.URL(database), dump)...)
	if err == nil {
		err = r.SQL(ctx, database, "VACUUM")
	}
	spent.Time = time.Since(began)
	return spent, err
}

// Cost is what running a program took, with the children that it waited for.
type Cost struct {
	Time, CPU time.Duration
	Memory    int64 // peak resident bytes of the largest process
	Output    []byte
}

// Execute runs a program. It returns the cost and the output of one that fails, too.
func Execute(ctx context.Context, program string, args ...string) (Cost, error) {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, os.Stderr
	began := time.Now()
	err := cmd.Run()
	spent := Cost{Time: time.Since(began), Output: output.Bytes()}
	if state := cmd.ProcessState; state != nil {
		spent.CPU = state.UserTime() + state.SystemTime()
		if spent.Memory = state.SysUsage().(*syscall.Rusage).Maxrss; runtime.GOOS != "darwin" {
			spent.Memory <<= 10
		}
	}
	if err != nil {
		return spent, fmt.Errorf("%s: %w", filepath.Base(program), err)
	}
	return spent, nil
}
