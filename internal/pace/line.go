package pace

import (
	"container/heap"
	"time"

	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/transport"
)

// A line is the requests for one model. The Pacer's lock guards it.
type line struct {
	pacer *Pacer
	// members have joined and not left. Each is in the queue, in flight, or between attempts.
	members, inFlight int
	queue             queue
	timer             *time.Timer

	arrivals, attempts, successes int
	lastSuccess                   time.Time

	meters             meters
	learned            learned
	refusals, failures cluster

	// A closed line lets nothing go until reopensAt, and then a probe.
	cause     error // why it is closed, or nil
	outage    bool  // the cause is no 429
	reopensAt time.Time
	closedAt  int // the number of the last attempt before it closed
	closings  int // since the last success

	downUntil time.Time
}

// enter lets r go, or else puts it in the queue behind so many others.
func (l *line) enter(r *Request, now time.Time) (goes bool, waiting int) {
	if waiting = len(l.queue); l.members == 1 || waiting == 0 && l.delay(r, now) <= 0 {
		l.send(r, now)
		return true, 0
	}
	r.turn = make(chan error, 1)
	heap.Push(&l.queue, r)
	l.advance(now)
	return r.index < 0, waiting
}

func (l *line) delay(r *Request, now time.Time) time.Duration {
	delay := max(l.meters.delay(r.size, now), l.learned.delay(now))
	if l.reopensAt.After(now) {
		return max(delay, l.reopensAt.Sub(now))
	}
	return delay
}

// advance lets go whatever may, and sets the timer for the next.
func (l *line) advance(now time.Time) {
	if l.timer != nil {
		l.timer.Stop()
		l.timer = nil
	}
	for len(l.queue) > 0 {
		r := l.queue[0]
		if delay := l.delay(r, now); delay > 0 {
			l.timer = time.AfterFunc(delay, func() {
				l.pacer.mu.Lock()
				defer l.pacer.mu.Unlock()
				l.advance(time.Now())
			})
			return
		}
		heap.Pop(&l.queue)
		l.send(r, now)
		r.turn <- nil
	}
}

func (l *line) send(r *Request, now time.Time) {
	l.attempts++
	l.inFlight++
	r.attempt = attempt{number: l.attempts, sent: now, inFlight: true}
	l.meters.spend(&r.attempt, r.size, now)
	l.learned.spend(len(l.queue), now)
	switch {
	case l.cause == nil:
	case l.outage:
		// Should this probe hang, another follows.
		r.attempt.probe, l.reopensAt = true, now.Add(transport.Backoff(l.closings+2))
	default:
		// A 429 comes quickly, and a reply may not, so no news is good news.
		l.cause, l.reopensAt = nil, now.Add(max(2*l.learned.refusalTime, 10*time.Millisecond))
	}
}

// land takes an attempt out of flight.
func (l *line) land(a *attempt, refused bool) {
	if a.inFlight {
		a.inFlight = false
		l.inFlight--
		l.meters.land(a, refused)
	}
}

func (l *line) leave(r *Request) {
	l.land(&r.attempt, false)
	if r.index >= 0 {
		heap.Remove(&l.queue, r.index)
		l.advance(time.Now())
	}
	if l.members--; l.members == 0 {
		l.cause, l.reopensAt, l.closings = nil, time.Time{}, 0
	}
}

func (l *line) succeeded(r *Request, usage *reply.Usage, now time.Time) {
	l.land(&r.attempt, false)
	l.meters.weigh(r.size, usage)
	l.successes++
	// A reply that began before the trouble says nothing about its end.
	if l.lastSuccess = now; r.attempt.number > l.closedAt {
		l.reopen(now)
	}
}

func (l *line) reopen(now time.Time) {
	l.cause, l.reopensAt, l.closings, l.downUntil = nil, time.Time{}, 0, time.Time{}
	l.advance(now)
}

// hopeful reports whether requests are getting through, as far as can be told. A server that
// does not say how long to wait may count by the minute.
func (l *line) hopeful(asked bool, now time.Time) bool {
	grace := 70 * time.Second
	if asked {
		grace = 15 * time.Second
	}
	return l.inFlight > 0 || now.Sub(l.lastSuccess) < grace
}

// refused takes a 429, after which the request itself is to wait so long.
func (l *line) refused(a *attempt, cause error, wait time.Duration, asked bool, now time.Time) {
	l.learned.timeRefusal(now.Sub(a.sent))
	if l.members == 1 || a.blind && a.short {
		return // there is nobody to pace, or the headers will do it from now on
	}
	if !asked {
		wait = transport.Backoff(l.closings + 1)
	}
	if !l.learned.refused(a, l.refusals.add(a.number), l.attempts, wait, now) {
		return
	}
	l.close(cause, false, wait, now)
	if p := l.pacer; wait > max(longestWait, p.RetryFor) || p.RetryFor == 0 && l.closings >= p.Attempts && !l.hopeful(asked, now) {
		l.giveUp(now)
	}
}

// failed takes an error that is no 429, and may pass.
func (l *line) failed(a *attempt, cause error, wait time.Duration, asked bool, now time.Time) {
	if many := l.failures.add(a.number) >= clusterSize; l.members == 1 || a.number <= l.closedAt || !many && !a.probe {
		return
	}
	if !asked {
		wait = transport.Backoff(l.closings + 1)
	}
	l.downUntil = now.Add(min(wait, longestWait) + downFor)
	if l.pacer.RetryFor > 0 {
		l.close(cause, true, min(wait, l.pacer.RetryFor), now)
	}
}

// downFor is how long a model counts as down after the last sign of it.
const downFor = 10 * time.Second

func (l *line) close(cause error, outage bool, wait time.Duration, now time.Time) {
	l.cause, l.outage, l.reopensAt, l.closedAt = cause, outage, now.Add(wait), l.attempts
	l.closings++
}

// giveUp fails all that wait: the probes have used up their attempts for them. Those that
// come later try for themselves.
func (l *line) giveUp(now time.Time) {
	for len(l.queue) > 0 {
		heap.Pop(&l.queue).(*Request).turn <- copyOf(l.cause)
	}
	l.downUntil = l.reopensAt.Add(downFor)
	l.cause, l.reopensAt, l.learned = nil, now, learned{}
}

// A cluster tells attempts that fail together from stray failures, in whatever order
// their answers come.
type cluster struct{ numbers []int }

// clusterSize is how many failed neighbours show that a failure is no stray.
const clusterSize = 3

// add notes that an attempt failed, and returns how many of its neighbours have too.
func (c *cluster) add(number int) int {
	const size, reach = 512, 6
	if c.numbers == nil {
		c.numbers = make([]int, size)
	}
	c.numbers[number%size] = number
	failed := 0
	for n := max(number-reach, 1); n <= number+reach; n++ {
		if c.numbers[n%size] == n {
			failed++
		}
	}
	return failed - 1
}

// A queue is a heap with the earliest arrival first.
type queue []*Request

func (q queue) Len() int           { return len(q) }
func (q queue) Less(i, j int) bool { return q[i].place < q[j].place }

func (q queue) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].index, q[j].index = i, j
}

func (q *queue) Push(r any) {
	r.(*Request).index = len(*q)
	*q = append(*q, r.(*Request))
}

func (q *queue) Pop() any {
	last := len(*q) - 1
	r := (*q)[last]
	(*q)[last], *q, r.index = nil, (*q)[:last], -1
	return r
}
