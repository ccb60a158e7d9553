package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgrepro/pgrepro/internal/copy/localpg"
	"github.com/pgrepro/pgrepro/internal/lab/verify"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

const original = "original"

// bench is a server that holds a workload's original.
type bench struct {
	options
	workload string
	scratch  string
	server   *localpg.Server
}

func (b *bench) start(ctx context.Context) (err error) {
	b.queries = cmp.Or(b.queries, b.workload)
	if len(b.files("queries")) == 0 {
		return fmt.Errorf("no .sql files in %s: name the folder that holds queries/ with QUERIES", filepath.Join(b.queries, "queries"))
	}
	if b.scratch, err = os.MkdirTemp("", "pgrepro-bench-"); err != nil {
		return err
	}
	b.server, err = localpg.Temporary(ctx, localpg.Options{Bin: b.bin, Settings: map[string]string{
		"shared_buffers": "2GB", "maintenance_work_mem": "512MB", "max_wal_size": "8GB", "jit": "off", "autovacuum": "off"}})
	if err != nil {
		return err
	}
	url, err := b.newDatabase(ctx, original)
	if err != nil {
		return err
	}
	fmt.Fprintln(os.Stderr, "loading", b.workload)
	loader, err := filepath.Abs(filepath.Join(b.workload, "load"))
	if err == nil {
		_, err = execute(ctx, loader, url, number(b.scale))
	}
	return err
}

func (b *bench) stop() (err error) {
	if b.server != nil {
		err = b.server.Remove()
	}
	return errors.Join(err, os.RemoveAll(b.scratch))
}

func (b *bench) title() string {
	return filepath.Base(b.workload) + " " + number(b.scale)
}

func (b *bench) printMachine() {
	fmt.Printf("\nPostgreSQL %d, %s/%s, %d cores.\n\n", b.server.Binaries.Major, runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
}

func number(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }

func (b *bench) files(folder string) []string {
	files, _ := filepath.Glob(filepath.Join(b.queries, folder, "*.sql")) // no files is the caller's error
	return files
}

// newDatabase replaces a database by an empty one. The checkpoint keeps earlier writes out of the next timing.
func (b *bench) newDatabase(ctx context.Context, name string) (string, error) {
	err := b.sql(ctx, "postgres", "DROP DATABASE IF EXISTS "+name)
	if err == nil {
		_, err = b.server.CreateDatabase(ctx, name, catalog.Database{Collate: "C.UTF-8", CType: "C.UTF-8"})
	}
	return b.server.URL(name), errors.Join(err, b.sql(ctx, "postgres", "CHECKPOINT"))
}

// sql runs a statement, and scans its row if there are destinations.
func (b *bench) sql(ctx context.Context, database, statement string, into ...any) error {
	conn, err := pgx.Connect(ctx, b.server.URL(database))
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

// cost is what running a program took.
type cost struct {
	time   time.Duration
	memory int64 // peak resident bytes
	output []byte
}

func execute(ctx context.Context, program string, args ...string) (cost, error) {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, os.Stderr
	began := time.Now()
	err := cmd.Run()
	spent := cost{time: time.Since(began), output: output.Bytes()}
	if err != nil {
		return spent, fmt.Errorf("%s: %w", filepath.Base(program), err)
	}
	if usage, ok := cmd.ProcessState.SysUsage().(*syscall.Rusage); ok {
		if spent.memory = usage.Maxrss; runtime.GOOS != "darwin" {
			spent.memory <<= 10
		}
	}
	return spent, nil
}

// capture captures files into a new store, and returns its folder.
func (b *bench) capture(ctx context.Context, name string, files []string) (string, cost, error) {
	store := filepath.Join(b.scratch, name)
	spent, err := execute(ctx, b.binary, append([]string{"capture", "--all-tables", "--allow-writes", "--upstream", b.server.URL(original), "--store", store}, files...)...)
	return store, spent, err
}

func (b *bench) synth(ctx context.Context, store string, args ...string) (cost, error) {
	return execute(ctx, b.binary, append([]string{"synth", "--store", store, "--solver", b.solver}, args...)...)
}

// verify returns verify's result, whether or not the copy passes.
func (b *bench) verify(ctx context.Context, store string, where ...string) (*verify.Result, error) {
	spent, err := execute(ctx, b.binary, append([]string{"verify", "--json", "--runs", strconv.Itoa(b.runs), "--store", store}, where...)...)
	result := new(verify.Result)
	if parseErr := json.Unmarshal(spent.output, result); parseErr != nil {
		return nil, cmp.Or(err, parseErr)
	}
	return result, nil
}
