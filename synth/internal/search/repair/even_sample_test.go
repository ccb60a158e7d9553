package repair

import (
	"slices"
	"testing"
)

func TestASampleStaysSmallAndSpansItsSequence(t *testing.T) {
	for length, want := range map[int32][]int32{4: {0, 1, 2, 3}, 5: {0, 2, 4}, 8: {0, 2, 4, 6}, 100: {0, 32, 64, 96}} {
		sample := evenSample{most: 4}
		for item := range length {
			sample.add(item)
		}
		if !slices.Equal(sample.items, want) {
			t.Errorf("of %d items it kept %v, want %v", length, sample.items, want)
		}
	}
}
