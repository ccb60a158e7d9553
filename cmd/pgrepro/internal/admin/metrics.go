package admin

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

func (a *API) metrics() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		prometheus.CollectorFunc(a.collect),
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// collect reads the counters when they are asked for. No label holds anything that a client chose.
func (a *API) collect(out chan<- prometheus.Metric) {
	describe := func(name, help string, labels ...string) *prometheus.Desc {
		return prometheus.NewDesc("pgrepro_"+name, help, labels, nil)
	}
	gauge := func(name, help string, value float64) {
		out <- prometheus.MustNewConstMetric(describe(name, help), prometheus.GaugeValue, value)
	}
	counter := func(name, help string, value uint64) {
		out <- prometheus.MustNewConstMetric(describe(name, help), prometheus.CounterValue, float64(value))
	}
	counters := func(name, help, label string, values map[string]uint64) {
		for key, value := range values {
			out <- prometheus.MustNewConstMetric(describe(name, help, label), prometheus.CounterValue, float64(value), key)
		}
	}
	oneIf := map[bool]float64{true: 1}

	stats, policy, captures := a.Proxy.Stats(), a.Proxy.Policy(), a.Captures()
	gauge("connections", "Client connections open now.", float64(stats.Connections))
	counter("connections_total", "Client connections relayed.", stats.Accepted)
	counters("connections_refused_total", "Clients that the proxy turned away.", "reason", stats.Refused)
	counter("connections_untracked_total", "Connections that were relayed but no longer timed.", stats.Untracked)
	counter("statements_total", "Statements timed.", stats.Statements)
	counter("slow_statements_total", "Statements at or over their threshold.", stats.Slow)
	counters("slow_statements_skipped_total", "Slow statements not handed to capture.", "reason", stats.Skipped)
	counter("plan_notices_total", "Plans that auto_explain sent.", stats.Plans)
	counters("plan_notices_lost_total", "Plans that reached no statement.", "reason", stats.PlansLost)
	counters("captures_total", "Slow statements handed to capture, by what became of them.", "result", map[string]uint64{
		"stored": uint64(captures.Stored), "counted": uint64(captures.Counted), "ignored": uint64(captures.Ignored),
		"dropped": uint64(captures.Dropped), "failed": uint64(captures.Failed),
	})
	gauge("capture_queue_length", "Slow statements waiting for capture.", float64(captures.Queued))
	gauge("threshold_seconds", "The general threshold.", policy.Threshold.Seconds())
	gauge("paused", "1 while capture is paused.", oneIf[policy.Paused])
	gauge("config_refused", "1 if the last reload was refused.", oneIf[a.reloads.lastError() != nil])

	buckets := map[float64]uint64{}
	for bound, count := range stats.Latency.AtMost {
		buckets[bound.Seconds()] = count
	}
	out <- prometheus.MustNewConstHistogram(
		describe("request_duration_seconds", "The server's time for a statement, or for a batch answered together."),
		stats.Latency.Count, stats.Latency.Seconds, buckets)
}
