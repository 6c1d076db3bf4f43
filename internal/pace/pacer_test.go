package pace

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/transport"
)

func sent(tb testing.TB, p *Pacer) *Request {
	r := p.Join("m")
	require.NoError(tb, r.Wait(tb.Context(), 1000, func(int) {}))
	return r
}

func TestAModelIsDownWhileManyRequestsFail(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, overloaded := &Pacer{Attempts: 3}, &transport.Rejection{Status: 529, Retryable: true}
		for range 10 {
			r := sent(t, p)
			r.Ended(nil, overloaded)
			r.Leave()
		}
		assert.False(t, p.Down("m"), "one conversation's failures prove little")

		failAll := func() {
			for _, r := range []*Request{sent(t, p), sent(t, p), sent(t, p), sent(t, p)} {
				defer r.Leave()
				r.Ended(nil, overloaded)
			}
		}
		failAll()
		assert.Equal(t, []bool{true, false}, []bool{p.Down("m"), p.Down("other")})
		<-time.After(15 * time.Second)
		assert.False(t, p.Down("m"))

		failAll()
		sent(t, p).Ended(nil, nil)
		assert.False(t, p.Down("m"))
	})
}

func limitHeader(limit, remaining string) http.Header {
	return http.Header{"X-Ratelimit-Limit-Requests": {limit}, "X-Ratelimit-Remaining-Requests": {remaining}}
}

func TestAnImpatientRequestLeavesALineThatMoves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := &Pacer{RetryFor: 10 * time.Second}
		sent(t, p).Answered(200, limitHeader("2", "0"))
		began, impatient := time.Now(), p.Join("m")
		impatient.Impatient = true
		var rejection *transport.Rejection
		require.ErrorAs(t, impatient.Wait(t.Context(), 1, func(int) {}), &rejection)
		impatient.Leave()
		assert.Equal(t, 429, rejection.Status)
		assert.Equal(t, 10*time.Second, time.Since(began))

		sent(t, p)
		assert.InDelta(t, 30, time.Since(began).Seconds(), 0.1)
	})
}

func TestNonsensicalHeadersHoldNothingUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, began := new(Pacer), time.Now()
		for _, h := range [][2]string{{"0", "0"}, {"-1", "-1"}, {"NaN", "0"}, {"Inf", "0"}, {"1", "NaN"}, {"many", "0"}, {"1", ""}, {"1e300", "0"}} {
			sent(t, p).Answered(200, limitHeader(h[0], h[1]))
		}
		sent(t, p)
		assert.Zero(t, time.Since(began))
	})
}

func BenchmarkARequestWithNoLimitInSight(b *testing.B) {
	p, header, usage := new(Pacer), limitHeader("1000000000000", "1000000000000"), &reply.Usage{InputTokens: 100}
	p.Join("m")
	b.ReportAllocs()
	for b.Loop() {
		r := sent(b, p)
		r.Answered(200, header)
		r.Ended(usage, nil)
		r.Leave()
	}
}
