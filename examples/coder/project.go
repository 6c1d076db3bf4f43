package main

import "testing/fstest"

// project is a module with a bug.
var project = fstest.MapFS{
	"go.mod": {Data: []byte("module stats\n\ngo 1.26\n")},
	"stats.go": {Data: []byte(`package stats

import "slices"

// Median returns the middle of values, which must not be empty.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return sorted[len(sorted)/2]
}
`)},
	"stats_test.go": {Data: []byte(`package stats

import "testing"

func TestMedian(t *testing.T) {
	if got := Median([]float64{9, 1, 5}); got != 5 {
		t.Errorf("the median of 9, 1, 5 is 5, not %v", got)
	}
	if got := Median([]float64{4, 1, 3, 2}); got != 2.5 {
		t.Errorf("the median of 4, 1, 3, 2 is 2.5, not %v", got)
	}
}
`)},
}
