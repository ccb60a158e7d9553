package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// cpuTime adds up the time of a process's threads.
func cpuTime(pid int) (total time.Duration) {
	paths, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))
	for _, path := range paths {
		text, _ := os.ReadFile(path)
		var running time.Duration
		_, _ = fmt.Sscan(string(text), &running)
		total += running
	}
	return total
}

func children(parent int) (pids []int) {
	paths, _ := filepath.Glob("/proc/[0-9]*/status")
	for _, path := range paths {
		if text, _ := os.ReadFile(path); strings.Contains(string(text), fmt.Sprintf("\nPPid:\t%d\n", parent)) {
			pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			pids = append(pids, pid)
		}
	}
	return pids
}

// footprint is what the proxy holds of the machine.
type footprint struct {
	proxy, store, parser memory // the last two are child processes
	descriptors          int
}

// memory is in MiB. What is resident but not a process's own is mostly the binary's pages, which all three share.
type memory struct{ resident, own float64 }

func (m memory) String() string { return fmt.Sprintf("%.1f (%.1f)", m.resident, m.own) }

func footprintOf(pid int) (f footprint, err error) {
	if f.proxy, err = memoryOf(pid); err != nil {
		return f, err
	}
	for _, child := range children(pid) { // each may just have ended
		switch command, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", child)); strings.Split(string(command), "\x00")[0] {
		case "pgrepro-store":
			f.store, _ = memoryOf(child)
		case "pgrepro-parser":
			f.parser, _ = memoryOf(child)
		}
	}
	open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	f.descriptors = len(open)
	return f, err
}

func memoryOf(pid int) (memory, error) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	if err != nil {
		return memory{}, err
	}
	var size, resident, ofFiles float64
	_, err = fmt.Sscan(string(text), &size, &resident, &ofFiles)
	page := float64(os.Getpagesize()) / (1 << 20)
	return memory{resident * page, (resident - ofFiles) * page}, err
}
