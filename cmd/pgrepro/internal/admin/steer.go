package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/pgrepro/pgrepro/internal/record/adminapi"
	"github.com/pgrepro/pgrepro/internal/text/units"
	"github.com/pgrepro/pgrepro/proxy"
)

// maxRules bounds the thresholds of one kind that the API will add.
const maxRules = 1000

// ParseThreshold reads a duration, or "off".
func ParseThreshold(text string) (time.Duration, error) {
	if strings.EqualFold(text, "off") {
		return proxy.Never, nil
	}
	return units.ParseDuration(text)
}

// FormatThreshold is the inverse of ParseThreshold.
func FormatThreshold(threshold time.Duration) string {
	if threshold == proxy.Never {
		return "off"
	}
	return threshold.String()
}

// Steer edits the proxy's policy. Concurrent edits do not undo each other, and a failed one changes nothing.
func (a *API) Steer(edit func(*proxy.Policy) error) error {
	a.steering.Lock()
	defer a.steering.Unlock()
	policy := a.Proxy.Policy()
	if err := edit(&policy); err != nil {
		return err
	}
	if err := a.Proxy.SetPolicy(policy); err != nil {
		return err
	}
	if a.SetPaused != nil {
		a.SetPaused(policy.Paused)
	}
	return nil
}

// steerFor is Steer for a request, which it logs.
func (a *API) steerFor(r *http.Request, edit func(*proxy.Policy) error, details ...any) error {
	err := a.Steer(edit)
	if err == nil {
		a.Log.Info("steered through the admin API", append([]any{"route", r.URL.Path, "from", r.RemoteAddr}, details...)...)
	}
	return err
}

func (a *API) setPaused(paused bool) func(*http.Request) error {
	return func(r *http.Request) error {
		return a.steerFor(r, func(p *proxy.Policy) error { p.Paused = paused; return nil })
	}
}

func (a *API) setSample(r *http.Request) error {
	change, err := decode[adminapi.SampleChange](r)
	if err != nil {
		return err
	}
	if change.Sample == nil {
		return errors.New(`give "sample", a share from 0 to 1`)
	}
	return a.steerFor(r, func(p *proxy.Policy) error { p.Sample = *change.Sample; return nil }, "sample", *change.Sample)
}

func (a *API) setThreshold(r *http.Request) error {
	change, err := decode[adminapi.ThresholdChange](r)
	if err != nil {
		return err
	}
	return a.steerFor(r, func(p *proxy.Policy) error { return applyThreshold(change, p) }, "change", change)
}

func applyThreshold(c adminapi.ThresholdChange, p *proxy.Policy) error {
	name := c.Database + c.User + c.Application
	var rules map[string]time.Duration
	switch name {
	case "":
	case c.Database:
		rules = p.ByDatabase
	case c.User:
		rules = p.ByUser
	case c.Application:
		rules = p.ByApplication
	default:
		return errors.New("name only one of database, user and application")
	}
	if rules != nil && c.Threshold == "default" {
		delete(rules, name)
		return nil
	}
	threshold, err := ParseThreshold(c.Threshold)
	switch {
	case err != nil:
		return fmt.Errorf("threshold: %w", err)
	case rules == nil:
		p.Threshold = threshold
	default:
		if rules[name] = threshold; len(rules) > maxRules {
			return fmt.Errorf("there can be %d thresholds of one kind", maxRules)
		}
	}
	return nil
}

func decode[Change adminapi.ThresholdChange | adminapi.SampleChange](r *http.Request) (change Change, err error) {
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&change); err != nil {
		return change, fmt.Errorf("reading the JSON body: %w", err)
	}
	return change, nil
}

// reloads runs one reload at a time, and remembers how the last went.
type reloads struct {
	sync.Mutex
	err error
}

// ReloadNow calls Reload, and logs and records the outcome.
func (a *API) ReloadNow() error {
	a.reloads.Lock()
	defer a.reloads.Unlock()
	if a.reloads.err = a.Reload(); a.reloads.err != nil {
		a.Log.Error("the new configuration is refused, and the old one stays", "error", a.reloads.err)
	} else {
		a.Log.Info("reloaded the configuration")
	}
	return a.reloads.err
}

func (r *reloads) lastError() error {
	r.Lock()
	defer r.Unlock()
	return r.err
}
