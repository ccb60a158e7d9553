package admin

import (
	"time"

	"github.com/pgrepro/pgrepro/internal/record/adminapi"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

func (a *API) status() adminapi.Status {
	policy, stats := a.Proxy.Policy(), a.Proxy.Stats()
	status := adminapi.Status{
		Version:        a.Version,
		Started:        a.started.UTC().Truncate(time.Second),
		Draining:       stats.Draining,
		Paused:         policy.Paused,
		Threshold:      FormatThreshold(policy.Threshold),
		ByDatabase:     formatRules(policy.ByDatabase),
		ByUser:         formatRules(policy.ByUser),
		ByApplication:  formatRules(policy.ByApplication),
		Sample:         policy.Sample,
		Connections:    stats.Connections,
		MaxConnections: policy.MaxConnections,
		Statements:     stats.Statements,
		Slow:           stats.Slow,
		PlanNotices:    stats.Plans,
		Captures:       a.Captures(),
	}
	for _, addr := range a.Proxy.Addrs() {
		status.Listen = append(status.Listen, addr.String())
	}
	if err := a.reloads.lastError(); err != nil {
		status.ConfigError = safetext.MaskPasswords(err.Error())
	}
	return status
}

func formatRules(rules map[string]time.Duration) map[string]string {
	formatted := make(map[string]string, len(rules))
	for name, threshold := range rules {
		formatted[name] = FormatThreshold(threshold)
	}
	return formatted
}
