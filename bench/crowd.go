package main

import (
	"context"
	"net"
	"net/http"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// A loadJob runs many conversations at once against a server of its own.
type loadJob struct {
	Impl                 string
	Conversations, Turns int
}

// A loadResult counts goroutines beyond those that there were at the start.
type loadResult struct {
	PerSecond  float64
	PeakMemory float64 // resident bytes, or 0 if the system does not say
	Dialed     float64
	// Idle is what there is when the last conversation ends, and Left what stays
	// once the pool's idle connections are closed.
	Idle, Left remains
}

type remains struct{ Goroutines, Connections float64 }

func (j loadJob) measureLoad(ctx context.Context) (loadResult, error) {
	c, err := j.newCrowd(ctx, 0)
	if err != nil {
		return loadResult{}, err
	}
	defer c.server.Close()
	goroutines := runtime.NumGoroutine()
	remaining := func() remains {
		return remains{Goroutines: float64(runtime.NumGoroutine() - goroutines), Connections: float64(c.pool.open.Load())}
	}

	start := time.Now()
	if err := c.converse(ctx, func() {}, func(answer) {}); err != nil {
		return loadResult{}, err
	}
	result := loadResult{PerSecond: float64(j.Conversations) / time.Since(start).Seconds(), Idle: remaining()}
	if peak := procBytes("/proc/self/status", "VmHWM"); peak > 0 {
		result.PeakMemory = peak
	}
	// A closed connection's goroutines take a moment to end.
	for deadline := time.Now().Add(3 * time.Second); remaining() != (remains{}) && time.Now().Before(deadline); {
		c.pool.CloseIdleConnections()
		time.Sleep(10 * time.Millisecond)
	}
	result.Dialed, result.Left = float64(c.pool.dialed.Load()), remaining()
	return result, nil
}

// A footprint is the bytes of one conversation that waits for its final answer,
// with its request and its connection.
type footprint struct{ Encoded, Heap, Stacks float64 }

// measureMemory is for ours alone. It is not timed, as it forces collections.
func (j loadJob) measureMemory(ctx context.Context) (footprint, error) {
	c, err := j.newCrowd(ctx, j.Turns)
	if err != nil {
		return footprint{}, err
	}
	defer c.server.Close()

	var held *runtime.MemStats
	var encoded atomic.Int64
	before := liveMemory()
	err = c.converse(ctx, func() { held = liveMemory() }, func(a answer) {
		messages := a.conv.Messages()
		for _, message := range messages[:len(messages)-1] {
			data, _ := message.MarshalJSON() // it has been sent, so it marshals
			encoded.Add(int64(len(data)))
		}
	})
	if err != nil {
		return footprint{}, err
	}
	n := float64(j.Conversations)
	return footprint{
		Encoded: float64(encoded.Load()) / n,
		Heap:    (float64(held.HeapAlloc) - float64(before.HeapAlloc)) / n,
		Stacks:  (float64(held.StackInuse) - float64(before.StackInuse)) / n,
	}, nil
}

func liveMemory() *runtime.MemStats {
	runtime.GC()
	runtime.GC() // a sync.Pool is emptied in two steps
	return memStats()
}

// A crowd is one implementation, ready to run its conversations over HTTP.
type crowd struct {
	setup
	size   int
	agent  agent
	server *server
	pool   *countingPool
}

func (j loadJob) newCrowd(ctx context.Context, holdAt int) (*crowd, error) {
	w := loadWorkload(j.Turns)
	box, err := newToolbox(w)
	if err != nil {
		return nil, err
	}
	server, err := startServer(ctx, serverJob{Conversations: j.Conversations, Turns: j.Turns, HoldAt: holdAt})
	if err != nil {
		return nil, err
	}
	pool := newCountingPool(j.Conversations)
	s := setup{workload: w, box: box, baseURL: server.url, client: &http.Client{Transport: pool}}
	agent, err := newAgent(ctx, j.Impl, s)
	if err != nil {
		server.Close()
		return nil, err
	}
	return &crowd{setup: s, size: j.Conversations, agent: agent, server: server, pool: pool}, nil
}

// converse holds and checks all the conversations. It calls allHeld while the
// server holds them, and ended at the end of each.
func (c *crowd) converse(ctx context.Context, allHeld func(), ended func(answer)) error {
	group, ctx := errgroup.WithContext(ctx)
	// Outside the group, as it waits in vain if a conversation fails.
	released := make(chan error, 1)
	go func() { released <- c.server.whenAllHeld(allHeld) }()
	for range c.size {
		group.Go(func() error {
			got, err := c.agent(ctx)
			if err != nil {
				return err
			}
			ended(got)
			return c.checkAnswer(got)
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	if err := <-released; err != nil {
		return err
	}
	return c.checkCounts(c.size, int(c.pool.requests.Load()), int(c.box.calls.Load()))
}

// A countingPool keeps a connection for each conversation, as ours does by
// default. The SDK gets the same, or it would dial anew for most requests.
type countingPool struct {
	*http.Transport
	requests, dialed, open atomic.Int64
}

func newCountingPool(size int) *countingPool {
	p := new(countingPool)
	p.Transport = &http.Transport{MaxIdleConnsPerHost: size, DialContext: p.dial}
	return p
}

func (p *countingPool) RoundTrip(req *http.Request) (*http.Response, error) {
	p.requests.Add(1)
	return p.Transport.RoundTrip(req)
}

func (p *countingPool) dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	p.dialed.Add(1)
	p.open.Add(1)
	return countedConn{TCPConn: conn.(*net.TCPConn), closed: sync.OnceFunc(func() { p.open.Add(-1) })}, nil
}

type countedConn struct {
	*net.TCPConn
	closed func()
}

func (c countedConn) Close() error {
	c.closed()
	return c.TCPConn.Close()
}
