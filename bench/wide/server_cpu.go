package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// sessionsCPU waits for the server's sessions to end, and returns the CPU time of all that have.
// Only Linux tells it; elsewhere it is zero.
func (b *bench) sessionsCPU(ctx context.Context) (time.Duration, error) {
	if runtime.GOOS != "linux" {
		return 0, nil
	}
	for busy := true; busy; {
		const others = "SELECT FROM pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()"
		// The sleep lets the server collect a process that has just left that list.
		if err := b.SQL(ctx, "postgres", "SELECT EXISTS ("+others+"), pg_sleep(0.2)", &busy, nil); err != nil {
			return 0, err
		}
	}
	lock, err := os.ReadFile(filepath.Join(b.Server.DataDir(), "postmaster.pid"))
	if err != nil {
		return 0, err
	}
	pid, _, _ := strings.Cut(string(lock), "\n")
	stat, err := os.ReadFile("/proc/" + pid + "/stat")
	if err != nil {
		return 0, err
	}
	const childrenUser, childrenSystem, tick = 15, 16, 10 * time.Millisecond // see proc_pid_stat(5)
	var total time.Duration
	for _, field := range strings.Fields(string(stat))[childrenUser : childrenSystem+1] {
		ticks, err := strconv.Atoi(field)
		if err != nil {
			return 0, fmt.Errorf("reading the server's CPU time: %w", err)
		}
		total += time.Duration(ticks) * tick
	}
	return total, nil
}
