package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"runtime"
	"runtime/pprof"
	"time"
)

// A cell is one implementation, ready to run one workload in memory.
type cell struct {
	setup
	agent agent
	api   *cannedAPI
}

func newCell(ctx context.Context, impl string, w workload) (*cell, error) {
	box, err := newToolbox(w)
	if err != nil {
		return nil, err
	}
	api := &cannedAPI{replies: w.replies(), contentType: w.contentType(), buffer: make([]byte, 32*kb)}
	s := setup{workload: w, box: box, baseURL: "http://127.0.0.1", client: &http.Client{Transport: api}}
	agent, err := newAgent(ctx, impl, s)
	return &cell{setup: s, agent: agent, api: api}, err
}

// converse holds one conversation and checks it.
func (c *cell) converse(ctx context.Context) error {
	c.api.requests, c.api.sent = 0, 0
	c.box.calls.Store(0)
	got, err := c.agent(ctx)
	if err != nil {
		return err
	}
	return errors.Join(c.checkAnswer(got), c.checkCounts(1, c.api.requests, int(c.box.calls.Load())))
}

// A cannedAPI answers one conversation's requests in order, without a socket.
type cannedAPI struct {
	replies        [][]byte
	contentType    string
	buffer         []byte
	requests, sent int
}

func (a *cannedAPI) RoundTrip(req *http.Request) (*http.Response, error) {
	defer req.Body.Close()
	// Not io.Copy, which would let a body hand over its bytes without copying them.
	for {
		n, err := req.Body.Read(a.buffer)
		a.sent += n
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
	}
	if a.requests++; a.requests > len(a.replies) {
		return nil, errors.New("a request came after the final answer")
	}
	return &http.Response{
		StatusCode:    http.StatusOK,
		Header:        http.Header{"Content-Type": {a.contentType}},
		ContentLength: -1, // as from the API, whose replies are chunked
		Body:          io.NopCloser(bytes.NewReader(a.replies[a.requests-1])),
		Request:       req,
	}, nil
}

// A speedJob repeats one cell's conversation.
type speedJob struct {
	Impl, Workload         string
	Duration               time.Duration
	CPUTime                bool
	CPUProfile, MemProfile string
}

// A cost is that of one conversation.
type cost struct{ Seconds, Allocated, Sent float64 }

func (j speedJob) measure(ctx context.Context) (cost, error) {
	runtime.MemProfileRate = 0 // set-up stays out of the profile
	w, err := workloadNamed(j.Workload)
	if err != nil {
		return cost{}, err
	}
	c, err := newCell(ctx, j.Impl, w)
	if err != nil {
		return cost{}, err
	}
	if err := c.converse(ctx); err != nil { // so that lazy set-up is not counted
		return cost{}, err
	}
	runtime.GC()
	stop, err := j.startProfiles()
	if err != nil {
		return cost{}, err
	}
	result, err := c.repeat(ctx, j)
	return result, errors.Join(err, stop())
}

func (c *cell) repeat(ctx context.Context, j speedJob) (cost, error) {
	before, start, cpuBefore, count := memStats().TotalAlloc, time.Now(), cpuTime(), 0.0
	for ; count == 0 || time.Since(start) < j.Duration; count++ {
		if err := c.converse(ctx); err != nil {
			return cost{}, err
		}
	}
	elapsed := time.Since(start)
	if j.CPUTime {
		elapsed = cpuTime() - cpuBefore
	}
	allocated := memStats().TotalAlloc - before
	return cost{Seconds: elapsed.Seconds() / count, Allocated: float64(allocated) / count, Sent: float64(c.api.sent)}, nil
}

func (j speedJob) startProfiles() (stop func() error, err error) {
	var cpu, mem bytes.Buffer
	if j.CPUProfile != "" {
		err = pprof.StartCPUProfile(&cpu)
	}
	if j.MemProfile != "" {
		runtime.MemProfileRate = 64 * kb
	}
	return func() (err error) {
		if j.CPUProfile != "" {
			pprof.StopCPUProfile()
			err = os.WriteFile(j.CPUProfile, cpu.Bytes(), 0o644)
		}
		if j.MemProfile != "" {
			runtime.GC() // the profile ends at the last collection
			err = errors.Join(err, pprof.Lookup("allocs").WriteTo(&mem, 0), os.WriteFile(j.MemProfile, mem.Bytes(), 0o644))
		}
		return err
	}, err
}

func memStats() *runtime.MemStats {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return &stats
}
