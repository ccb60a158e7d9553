package column

import (
	"slices"
	"testing"
)

func TestComposeCrossesTheSamplesWhereTheyMeet(t *testing.T) {
	samples := []string{"A-1", "B-2", "B-20"}
	if got, want := compose(samples, 6), []string{"A-1", "A-2", "A-20", "B-1", "B-2", "B-20"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if got := compose(samples, 5); got != nil {
		t.Errorf("beyond the limit, got %q", got)
	}
}
