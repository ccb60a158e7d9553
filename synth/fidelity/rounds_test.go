package fidelity

import (
	"strings"
	"testing"

	"github.com/pgrepro/pgrepro/internal/testkit/capturetest"
	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
	"github.com/pgrepro/pgrepro/synth"
)

// The search looks for a pattern in each column, so it overlooks the matches that span two.
func TestRoundsCorrectWhatTheSearchMiscounts(t *testing.T) {
	const spanning = "SELECT count(*) FROM signs WHERE head || tail LIKE '%xy%'"
	w := capturetest.Workload(t, production(t, `
		CREATE TABLE kinds (id int PRIMARY KEY); INSERT INTO kinds VALUES (1);
		CREATE TABLE unused (id int);
		CREATE TABLE signs (kind int NOT NULL REFERENCES kinds, head text NOT NULL, tail text NOT NULL);
		INSERT INTO signs SELECT 1, (ARRAY['axyb', 'ax', 'ax', 'ab'])[1 + i % 4], (ARRAY['yc', 'bc', 'bc', 'bc'])[1 + i % 4] FROM generate_series(1, 8000) i`),
		spanning, "SELECT FROM unused", "DELETE FROM signs WHERE tail = 'bc'")
	if got := pgtest.Value[int64](t, reproduce(t, w, synth.Options{}).url, spanning); got < 2400 {
		t.Fatalf("one pass gives %d rows for 2,000, so this test shows nothing", got)
	}
	corrected := reproduce(t, w, synth.Options{Rounds: 4})
	got := pgtest.Value[int64](t, corrected.url, spanning)
	for _, o := range corrected.outcomes {
		if strings.Contains(o.Description, "xy") && o.Reached != got {
			t.Errorf("the server counts %d, and synth reports %+v", got, o)
		}
	}
	corrected.compare(t, 1.1)
	corrected.keepsRules(t)
}

func TestRoundsNeedTheWholeCopy(t *testing.T) {
	w, options := capturetest.Workload(t, production(t, parcels), "SELECT FROM parcels"), synth.Options{Rounds: 1}
	_, emitted := synth.Emit(t.Context(), w, synth.Files{Dir: t.TempDir(), Shards: 1}, options)
	_, shared := synth.Step{Fit: "unwritten", URL: "unused"}.Run(t.Context(), w, options)
	_, scaled := synth.BuildPrivate(t.Context(), w, t.TempDir(), synth.Options{Rounds: 1, Scale: 0.5})
	_, many := synth.Build(t.Context(), w, "unused", synth.Options{Rounds: 11})
	for _, err := range []error{emitted, shared, scaled, many} {
		if err == nil || !strings.Contains(err.Error(), "rounds") {
			t.Errorf("got %v, want a refusal that names the rounds", err)
		}
	}
}
