package capture_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pgrepro/pgrepro/capture"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/store"
)

func TestStatementsAreToldApart(t *testing.T) {
	t.Parallel()
	p := newProduction(t, `CREATE SCHEMA north; CREATE SCHEMA south; CREATE TABLE north.bills (); CREATE TABLE south.bills ();
		CREATE TABLE ledger_2023 (); CREATE TABLE ledger_2024 ()`)
	north, south := after("SET search_path = north, public"), after("SET search_path = south, public")
	sink, _ := p.captureAll(
		p.slow("TABLE ledger_2023"), p.slow("TABLE ledger_2024"), p.slow("TABLE bills", north), p.slow("TABLE bills", south),
		p.slow("DO 'BEGIN PERFORM 1; END'"), p.slow("DO 'BEGIN PERFORM 2; END'"), p.slow("DO 'BEGIN PERFORM now(); END'"),
		p.slow("TABLE items"), p.slow("TABLE items", north), p.slow("TABLE items", south), p.slow("TABLE items", south))
	calls, families := map[string]int64{}, map[string]bool{}
	for _, r := range sink.records {
		calls[r.Fingerprint], families[r.Family] = sink.calls[r.Fingerprint], true
	}
	equal(t, "queries and families", fmt.Sprint(len(calls), len(families)), "7 5")
	plain := sink.with(t, "items") // one re-run serves every path that leads to the same table
	equal(t, "its calls", calls[plain.Fingerprint], "4")
	equal(t, "the fingerprint of older stores", plain.Fingerprint, must(sqltext.Fingerprint("TABLE items")))
}

func TestAFamilyKeepsItsSlowestMembers(t *testing.T) {
	t.Parallel()
	const tenants = workload.MaxFamily + 5
	var ddl strings.Builder
	for i := range tenants {
		fmt.Fprintf(&ddl, "CREATE SCHEMA t%d CREATE TABLE bills ();", i)
	}
	p := newProduction(t, ddl.String())
	p.options.CoolDown, p.options.Plans = 0, capture.PlansOff
	captured := store.New(t.TempDir())
	defer func() { must(0, captured.Close()) }()
	capturer := must(capture.New(p.options, captured))
	for i := range tenants {
		capturer.Submit(p.slow(fmt.Sprintf("TABLE t%d.bills", i), took(time.Duration(i+1)*time.Second)))
		waitIdle(t, capturer)
	}
	capturer.Submit(p.slow("TABLE t0.bills"))
	must(0, capturer.Close(t.Context()))
	kept := must(captured.List(store.Selection{}))
	equal(t, "kept, the fastest of them, and dropped", fmt.Sprint(len(kept), kept[len(kept)-1].Worst, capturer.Stats().Dropped), "20 6s 1")
}
