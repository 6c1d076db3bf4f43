package pace

import (
	"math"
	"time"
)

// learned is a rate that is found from 429s alone.
//
// At a 429 the server's bucket is empty. So the attempts that it accepts between two of them,
// over the time between, are its rate, or less if the bucket overflowed. After the first
// 429s the rate ramps up quickly, until there are more. From then on it stays just under
// what was measured, and creeps up, ever faster, in case the limit is higher.
type learned struct {
	on, ramping bool
	rate        float64 // attempts a second
	base        float64 // the rate as it was last set
	credit      float64 // attempts that may go now
	burst       float64 // the most credit: what the server once took at a stroke
	at          time.Time

	stretch           stretch
	accepted, elapsed float64 // decaying sums over the stretches
	doubleAfter       float64 // how many attempts it takes to creep up to twice the base
	// A slide is a series of short stretches, and slideFrom the base before it.
	slide     int
	slideFrom float64
	// noise is how many more 429s than usual it takes to make a cluster.
	noise int

	wait        time.Duration // what the latest 429 cost its request
	refusalTime time.Duration // how long a 429 takes to come back
	lastBound   time.Time     // when an attempt last had to wait, or was refused
	lastLong    time.Time     // when the queue last held more than goes in one wait

	recent [2]int // attempts in this second and the one before, while it is off
	second time.Time
}

// A stretch is the time since the rate was last set.
type stretch struct {
	after        int // the number of the last attempt before it
	began        time.Time
	idle         time.Duration // in which credit went unused
	sent, strays int
	times        []time.Time // when the attempts of a ramp were sent
	first        bool        // it follows the first burst
}

const (
	leastRate, mostRate = 1.0 / 60, 1e6
	// enough is how many attempts make a measure that can stand alone.
	enough = 16
	// forgetAfter is how long a rate is kept that holds nothing back.
	forgetAfter = 5 * time.Minute
)

func (l *learned) refill(now time.Time) {
	// A timer is never quite on time, and what it is late by must not be lost.
	most := 1 + l.rate/100
	l.credit, l.at = l.credit+l.rate*max(now.Sub(l.at), 0).Seconds(), now
	if !l.ramping {
		most = max(most, l.burst)
		l.stretch.idle += seconds((l.credit - most) / l.rate)
	}
	l.credit = min(l.credit, most)
}

func (l *learned) delay(now time.Time) time.Duration {
	if !l.on {
		return 0
	}
	l.refill(now)
	delay := seconds((1 - l.credit) / l.rate)
	if delay > 0 {
		l.lastBound = now
	}
	return delay
}

// spend counts an attempt that leaves so many others waiting.
func (l *learned) spend(waiting int, now time.Time) {
	if l.on && now.Sub(l.lastBound) > forgetAfter {
		*l = learned{}
	}
	if !l.on {
		if age := now.Sub(l.second); age > 2*time.Second {
			l.recent, l.second = [2]int{}, now
		} else if age > time.Second {
			l.recent, l.second = [2]int{0, l.recent[0]}, now
		}
		l.recent[0]++
		return
	}
	s := &l.stretch
	l.refill(now)
	l.credit, s.sent = max(l.credit-1, 0), s.sent+1
	if float64(waiting) > l.base*l.wait.Seconds() {
		l.lastLong = now
	}
	switch {
	case l.ramping:
		// It doubles slowly enough for a 429 to stop it in time, and only as attempts bear it out.
		doubling := min(max(10*l.refusalTime.Seconds(), 0.1), 1)
		if l.rate = min(l.rate*math.Exp2(min(1/l.rate/doubling, 0.5)), mostRate); len(s.times) < 4096 {
			s.times = append(s.times, now)
		}
	case now.After(l.lastLong) && now.Sub(l.lastLong) < l.wait*3/2:
		l.rate = l.base // the queue is about to end, sooner than a 429 would let it
	default:
		l.rate = min(l.base*(1+math.Pow(float64(s.sent)/l.doubleAfter, 3)), mostRate)
	}
}

func (l *learned) timeRefusal(took time.Duration) {
	if l.refusalTime == 0 {
		l.refusalTime = took
	}
	l.refusalTime += (took - l.refusalTime) / 8
}

// refused takes a 429 that asks for a wait, and has so many others among its neighbours.
// latest is the number of the last attempt sent. It reports whether everyone should wait.
func (l *learned) refused(a *attempt, neighbours, latest int, wait time.Duration, now time.Time) bool {
	s, many := &l.stretch, neighbours >= clusterSize+l.noise
	accepted := a.number - s.after - 1 - s.strays
	switch l.lastBound, l.wait = now, wait; {
	case !l.on && !many:
		l.recent[0]--
	case !l.on:
		l.on, l.ramping, l.burst, l.at = true, true, float64(l.recent[0]+l.recent[1]), now
		l.stretch = stretch{after: latest, began: now, first: true}
		l.shrinkBurst()
		return true
	case a.number <= s.after: // it was sent before the rate was last set
		if s.first {
			l.shrinkBurst()
		}
	case accepted <= 0 && (many || l.noise == 0):
		s.after, s.strays, s.times = latest, 0, nil
		return true
	case accepted <= 0, l.ramping && !many:
		s.strays++
	default:
		count, elapsed := s.measure(accepted, l.burst, a.sent)
		l.settle(count, elapsed)
		// What is on its way to the server gets there before anything more is sent.
		l.stretch, l.at, l.credit = stretch{after: latest, began: now}, now, -l.rate*min(l.refusalTime, wait).Seconds()/2
	}
	return false
}

// shrinkBurst takes a refused attempt out of the first burst, whose size is the first guess
// at what the server takes in the time that it asks to wait.
func (l *learned) shrinkBurst() {
	l.burst = max(l.burst-1, 1)
	l.base = max(l.burst/max(l.wait.Seconds(), 1), leastRate)
	l.rate = l.base
}

// measure returns the highest rate that a stretch proves, as attempts in seconds.
func (s *stretch) measure(accepted int, burst float64, end time.Time) (count, elapsed float64) {
	count, elapsed = float64(accepted), max(end.Sub(s.began)-s.idle, time.Millisecond).Seconds()
	// The bucket may have overflowed while a ramp was slow. From any later point on, all
	// but a bucketful of what was accepted has been refilled.
	for i, sent := range s.times {
		if n, t := float64(accepted-i)-burst, end.Sub(sent).Seconds(); n >= enough/4 && t > 0 && n/t > count/elapsed {
			count, elapsed = n, t
		}
	}
	return count, elapsed
}

// settle sets the rate from a measure.
func (l *learned) settle(count, elapsed float64) {
	keep, before, wasRamping := 0.0, l.base, l.ramping
	if count < enough && !wasRamping {
		keep = 0.6
	}
	if l.slide++; count >= 2*enough || wasRamping || l.base > l.slideFrom {
		l.slide, l.slideFrom = 0, l.base
	}
	l.accepted, l.elapsed = keep*l.accepted+count, keep*l.elapsed+elapsed
	l.base = max(min(0.97*l.accepted/l.elapsed, l.rate), leastRate)
	l.doubleAfter, l.ramping = min(3*l.doubleAfter, 150), false
	switch {
	case l.slide >= 12 && l.base < 0.45*l.slideFrom:
		// Going slower brings no fewer 429s, so the rate is not their cause.
		l.base, l.ramping, l.noise = l.slideFrom, true, min(l.noise+2, 3)
	case l.base < before/2:
		l.ramping = true // so great a fall may have been a passing one
	case wasRamping:
		l.doubleAfter = 30 // the measure of a ramp may well be too low
	}
	l.rate = l.base
}
