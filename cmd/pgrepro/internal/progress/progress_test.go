package progress

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestLinesAreFewAndTellRateAndTimeLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		display := Lines(slog.New(slog.NewTextHandler(&out, nil)))
		for second := range int64(13) {
			display.Update("loading", 1000*second, 12000)
			time.Sleep(time.Second)
		}
		lines := strings.Split(strings.TrimSpace(out.String()), "\n")
		if len(lines) != 3 || !strings.Contains(lines[0], "41% of 12,000 rows, 1,000/s, 7s left") || !strings.Contains(lines[2], "100%") {
			t.Errorf("logged:\n%s", &out)
		}
	})
}

func TestBarsEndWhetherOrNotTheWorkDid(t *testing.T) {
	var out strings.Builder
	display, above := Bars(&out)
	display.Update("fitting", 10, 10)
	display.Update("loading", 5, 10)
	if _, err := above.Write([]byte("a warning\n")); err != nil {
		t.Fatal(err)
	}
	display.Close()
	for _, want := range []string{"a warning", "fitting", "100% of 10 rows", "50% of 10 rows"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("the display lacks %q:\n%s", want, &out)
		}
	}
}

func TestALongWaitDoesNotLowerTheRate(t *testing.T) {
	s := &stage{began: time.Unix(0, 0)}
	for _, second := range []int64{5, 600, 610} {
		s.advance(time.Unix(second, 0))
	}
	if got, want := s.working(time.Unix(610, 0)), 15*time.Second+longWait; got != want {
		t.Errorf("the stage worked for %s, want %s", got, want)
	}
}
