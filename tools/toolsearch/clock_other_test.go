//go:build !unix

package toolsearch_test

import (
	"testing"
	"time"
)

func cpuTime(tb testing.TB) time.Duration {
	tb.Skip("CPU time is read on Unix only")
	return 0
}
