// Package pace says when each request of a client may be sent, and whether it is to be
// sent again. The requests for one model wait in one line. The line moves as fast as the
// limits in the response headers allow, and no faster than 429s have shown to work.
// A request that has the line to itself never waits in it.
package pace

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/transport"
)

// A Pacer serves one client. It is safe for concurrent use.
type Pacer struct {
	// Attempts is how often a request is tried. RetryFor, if it is set, takes its place.
	Attempts int
	RetryFor time.Duration

	mu    sync.Mutex
	lines map[string]*line
}

const (
	// longestWait is the longest wait before a retry, without RetryFor. A longer one
	// is the host's decision.
	longestWait = time.Minute
	// maxOvertaken ends a request that is refused again and again while others get
	// through, as one does that is larger than the limit itself.
	maxOvertaken = 50
	// maxLines is how many models are remembered when they are not in use.
	maxLines = 256
)

// Down reports whether a model is known to be out of reach at present: the requests of
// several conversations have just failed, or one gave up and its retry-after has not passed.
func (p *Pacer) Down(model string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.lines[model]
	return l != nil && time.Now().Before(l.downUntil)
}

// Join begins a request for a model. The caller must call [Request.Leave].
func (p *Pacer) Join(model string) *Request {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.lines[model]
	if l == nil {
		l = p.newLine(model)
	}
	l.members++
	l.arrivals++
	return &Request{line: l, place: l.arrivals, began: time.Now(), successes: l.successes, index: -1}
}

func (p *Pacer) newLine(model string) *line {
	if p.lines == nil {
		p.lines = map[string]*line{}
	}
	for name, l := range p.lines {
		if len(p.lines) < maxLines {
			break
		} else if l.members == 0 {
			delete(p.lines, name)
		}
	}
	p.lines[model] = &line{pacer: p}
	return p.lines[model]
}

// A Request is one request, through all its attempts. It belongs to one goroutine, which
// calls Wait, Answered and Ended for each attempt, in that order.
type Request struct {
	// Impatient has the request give up when it has been in line for RetryFor, or else a
	// minute, even while the line moves. It is for a caller with somewhere else to go.
	Impatient bool

	line  *line
	place int // in line, kept from one attempt to the next
	began time.Time

	size    int        // of the body, in bytes
	index   int        // in the line's queue, or -1
	turn    chan error // gets nil when it may go, or why it never may
	attempt attempt

	failures, refusals, overtaken int
	firstFailure                  time.Time
	successes                     int // of the line, when the request last looked
}

// An attempt is a request that has been let go.
type attempt struct {
	number int // among all those of the line, from 1
	sent   time.Time
	cost   amounts
	spent  amounts // by the line, this one included
	volley amounts // by those sent just before it, which may reach the server after it
	// blind says that no header had shown a limit yet, and short that its own shows one used up.
	blind, short     bool
	probe            bool
	inFlight, unread bool // it has not ended; its headers have not come
}

// Wait returns nil when an attempt with a body of that size may be sent. If that is not
// at once, it calls queued first, with the number of requests that were already waiting.
// Its error is ctx's, or the one that made the line give up.
func (r *Request) Wait(ctx context.Context, size int, queued func(waiting int)) error {
	l, p := r.line, r.line.pacer
	p.mu.Lock()
	r.size = size
	goes, waiting := l.enter(r, time.Now())
	p.mu.Unlock()
	if goes {
		return nil
	}
	queued(waiting)
	for {
		var expired <-chan time.Time
		if wait, err := r.patienceLeft(); err != nil {
			return err
		} else if wait > 0 {
			expired = time.After(wait)
		}
		select {
		case err := <-r.turn:
			return err
		case <-ctx.Done():
			return ctx.Err()
		case <-expired:
		}
	}
}

// patienceLeft returns when to ask again, or 0 for never, or the error to give up with.
func (r *Request) patienceLeft() (time.Duration, error) {
	l, p := r.line, r.line.pacer
	p.mu.Lock()
	defer p.mu.Unlock()
	if r.index < 0 || p.RetryFor == 0 && !r.Impatient {
		return 0, nil
	}
	left := time.Until(r.patientSince().Add(p.patience()))
	switch {
	case left > 0:
		return left, nil
	case l.cause != nil:
		return 0, copyOf(l.cause)
	case !r.Impatient:
		return max(p.patience()/8, time.Second), nil // the line is slow, but nothing has failed
	}
	return 0, &transport.Rejection{
		Status: http.StatusTooManyRequests, Type: "rate_limit_error", Retryable: true,
		Message: fmt.Sprintf("the request was not sent: it waited %v for its turn under the rate limit", p.patience()),
	}
}

func (p *Pacer) patience() time.Duration {
	if p.RetryFor > 0 {
		return p.RetryFor
	}
	return longestWait
}

// patientSince leaves out the time in which the line was moving.
func (r *Request) patientSince() time.Time {
	if !r.Impatient && r.line.lastSuccess.After(r.began) {
		return r.line.lastSuccess
	}
	return r.began
}

// copyOf gives each request its own rejection, as whoever gets one writes to it.
func copyOf(err error) error {
	if r, ok := errors.AsType[*transport.Rejection](err); ok {
		own := *r
		own.Public = nil
		return &own
	}
	return err
}

// Probes reports whether the attempt is to find out if an outage is over.
func (r *Request) Probes() bool { return r.attempt.probe }

// Flowing says that a probe's reply has begun to arrive, so that the others need not
// wait for its end.
func (r *Request) Flowing() {
	if r.attempt.probe {
		r.line.pacer.mu.Lock()
		defer r.line.pacer.mu.Unlock()
		r.attempt.probe = false
		r.line.reopen(time.Now())
	}
}

// Answered takes the status and the headers of the attempt's response.
func (r *Request) Answered(status int, header http.Header) {
	if readings, ok := readHeaders(header); ok {
		r.line.pacer.mu.Lock()
		defer r.line.pacer.mu.Unlock()
		now := time.Now()
		r.line.meters.read(&r.attempt, readings, status == http.StatusTooManyRequests, now)
		r.line.advance(now)
	}
}

// Ended takes the attempt's result, and says whether there is to be another, and after
// what wait. usage may be nil.
func (r *Request) Ended(usage *reply.Usage, err error) (wait time.Duration, again bool) {
	l, p := r.line, r.line.pacer
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	defer l.advance(now)
	if err == nil {
		l.succeeded(r, usage, now)
		return 0, false
	}
	wait, asked, again := transport.Again(err, r.failures+r.refusals+1)
	rejection, _ := errors.AsType[*transport.Rejection](err)
	refused := again && rejection != nil && rejection.Status == http.StatusTooManyRequests
	l.land(&r.attempt, refused)
	switch {
	case !again:
		if rejection != nil && r.attempt.probe {
			l.reopen(now) // the API is there to say no
		}
		return 0, false
	case refused:
		l.refused(&r.attempt, copyOf(err), wait, asked, now)
		wait, again = r.afterRefusal(wait, asked, now)
	default:
		l.failed(&r.attempt, copyOf(err), wait, asked, now)
		if r.failures++; r.failures == 1 {
			r.firstFailure = now
		}
		if r.attempt.probe {
			r.goToBack()
		}
		wait, again = r.afterFailure(r.firstFailure, wait, asked, now)
	}
	if !again && asked && now.Add(wait).After(l.downUntil) {
		l.downUntil = now.Add(wait)
	}
	return wait, again
}

// afterRefusal counts a 429 against the request only if nothing else gets through.
func (r *Request) afterRefusal(wait time.Duration, asked bool, now time.Time) (time.Duration, bool) {
	l, p := r.line, r.line.pacer
	overtaken := l.successes != r.successes
	if r.successes = l.successes; overtaken {
		if r.overtaken++; r.overtaken > 2 {
			r.goToBack()
		}
	}
	switch {
	case r.overtaken > maxOvertaken, p.Attempts == 1 && p.RetryFor == 0:
		return wait, false
	case overtaken:
		r.refusals = 0
	case p.RetryFor == 0 && l.members > 1 && l.hopeful(asked, now):
	default:
		r.refusals++
		return r.afterFailure(r.patientSince(), wait, asked, now)
	}
	return wait, wait <= max(longestWait, p.RetryFor)
}

// goToBack keeps a request that may itself be at fault from holding up the line.
func (r *Request) goToBack() {
	r.line.arrivals++
	r.place = r.line.arrivals
}

func (r *Request) afterFailure(since time.Time, wait time.Duration, asked bool, now time.Time) (time.Duration, bool) {
	p := r.line.pacer
	if p.RetryFor == 0 {
		return wait, r.failures+r.refusals < p.Attempts && wait <= longestWait
	}
	left := since.Add(p.RetryFor).Sub(now)
	if !asked {
		wait = min(wait, left) // so that there is a last attempt at the end
	}
	return wait, left > 0 && wait <= left
}

// Leave ends the request, at whatever point it is.
func (r *Request) Leave() {
	r.line.pacer.mu.Lock()
	defer r.line.pacer.mu.Unlock()
	r.line.leave(r)
}
