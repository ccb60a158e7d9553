// Package progress shows how far long work has come: as bars with rate and time left
// on a terminal, and as an occasional log line anywhere else.
package progress

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"
)

// lineInterval is the least time between two log lines about one stage.
const lineInterval = 5 * time.Second

// longWait is the time without progress beyond which a stage is taken to have waited for another.
const longWait = 30 * time.Second

// Display shows stages that count rows. It is safe for concurrent use.
type Display struct {
	bars *mpb.Progress // nil if lines are logged instead
	log  *slog.Logger

	mu     sync.Mutex
	stages map[string]*stage
}

type stage struct {
	bar         *mpb.Bar
	began, told time.Time
	done        int64
	// moved is the time of the last progress, and waited the sum of the long waits, both since began.
	moved  time.Duration
	waited atomic.Int64
}

// advance notes progress at that time.
func (s *stage) advance(now time.Time) {
	if gap := now.Sub(s.began) - s.moved; gap > longWait {
		s.waited.Add(int64(gap - longWait))
	}
	s.moved = now.Sub(s.began)
}

// working returns the time from which the stage's rate is taken.
func (s *stage) working(now time.Time) time.Duration {
	return now.Sub(s.began) - time.Duration(s.waited.Load())
}

// IsTerminal reports whether bars can be drawn on out.
func IsTerminal(out io.Writer) bool {
	file, ok := out.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}

// Lines returns a display that logs.
func Lines(log *slog.Logger) *Display { return &Display{log: log, stages: map[string]*stage{}} }

// Bars returns a display that draws on a terminal. Until Close, other output must go through the returned writer.
func Bars(terminal io.Writer) (*Display, io.Writer) {
	bars := mpb.New(mpb.WithOutput(terminal), mpb.WithWidth(30), mpb.WithAutoRefresh())
	return &Display{bars: bars, stages: map[string]*stage{}}, bars
}

// Update says that so many of a stage's rows are done.
func (d *Display) Update(name string, done, total int64) {
	if total <= 0 {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	s, now := d.stages[name], time.Now()
	if s == nil {
		s = &stage{began: now, told: now}
		s.bar = d.addBar(name, total, s)
		d.stages[name] = s
	}
	if done <= s.done {
		return
	}
	s.done = done
	s.advance(now)
	if s.bar != nil {
		s.bar.SetCurrent(done)
	} else if done == total || now.Sub(s.told) >= lineInterval {
		s.told = now
		d.log.Info(name, "progress", describe(done, total, s.working(now)))
	}
}

func (d *Display) addBar(name string, total int64, of *stage) *mpb.Bar {
	if d.bars == nil {
		return nil
	}
	var text string
	var final bool // a finished bar keeps its rate
	return d.bars.AddBar(total, mpb.PrependDecorators(decor.Name(name, decor.WCSyncSpaceR)),
		mpb.AppendDecorators(decor.Any(func(s decor.Statistics) string {
			if !final {
				text, final = describe(s.Current, total, of.working(time.Now())), s.Completed
			}
			return text
		})))
}

func describe(done, total int64, elapsed time.Duration) string {
	text := fmt.Sprintf("%d%% of %s rows", 100*done/total, humanize.Comma(total))
	if done == 0 {
		return text
	}
	rate := float64(done) / max(elapsed.Seconds(), 0.001)
	text += ", " + humanize.Comma(int64(rate)) + "/s"
	if done < total {
		text += fmt.Sprintf(", %s left", (time.Duration(float64(total-done)/rate) * time.Second).String())
	}
	return text
}

// Close draws the bars for the last time.
func (d *Display) Close() {
	if d.bars == nil {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, s := range d.stages {
		s.bar.Abort(false) // nothing happens to a finished bar
	}
	d.bars.Wait()
}
