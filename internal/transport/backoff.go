package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"math"
	"math/rand/v2"
	"net/http"
	"strconv"
	"time"

	"github.com/tooluse/tooluse/internal/reply"
)

// retryAfter returns the wait that a response asks for, and whether it asks.
func retryAfter(h http.Header) (time.Duration, bool) {
	if wait, ok := parseWait(h.Get("Retry-After-Ms"), time.Millisecond); ok {
		return wait, true
	}
	if wait, ok := parseWait(h.Get("Retry-After"), time.Second); ok {
		return wait, true
	}
	if date, err := http.ParseTime(h.Get("Retry-After")); err == nil {
		return max(0, time.Until(date)), true
	}
	return 0, false
}

func parseWait(s string, unit time.Duration) (time.Duration, bool) {
	n, err := strconv.ParseFloat(s, 64)
	if err != nil || n < 0 || math.IsNaN(n) {
		return 0, false
	}
	return time.Duration(min(n*float64(unit), 1<<62)), true
}

// Backoff returns the wait after a number of failed attempts: half a second,
// doubled each time up to eight, less up to a quarter so that clients spread out.
func Backoff(failures int) time.Duration {
	wait := 500 * time.Millisecond << min(failures-1, 4)
	return wait - rand.N(wait/4)
}

// Again says whether an attempt that failed with err is worth repeating, after what wait,
// and whether it is the server that asks for that wait.
func Again(err error, failures int) (wait time.Duration, asked, again bool) {
	if r, ok := errors.AsType[*Rejection](err); ok {
		if r.waitGiven {
			return r.RetryAfter, true, r.Retryable
		}
		return Backoff(failures), false, r.Retryable
	}
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	return Backoff(failures), false, !badCertificate && (errors.Is(err, ErrConnection) || errors.Is(err, reply.ErrIncomplete))
}

// Sleep waits, unless ctx ends first.
func Sleep(ctx context.Context, wait time.Duration) error {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err()
}
