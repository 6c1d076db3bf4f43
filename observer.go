package tooluse

import "context"

// An Observer watches runs, for tracing and metrics; calls are watched by
// [Middleware]. Any field may be nil. They are called on the run's goroutine.
type Observer struct {
	// Run is called as a run, a step or a compaction begins. It returns the
	// context for it, and a function to call at its end.
	Run func(context.Context, RunInfo) (context.Context, func(*Outcome, error))
	// Request is the same for each attempt at a request. The reply is nil if
	// the attempt failed.
	Request func(context.Context, RequestInfo) (context.Context, func(*Reply, error))
	// Event gets every event but [Done], whether or not the run is a Stream.
	Event func(context.Context, Event)
}

// RunInfo describes a run.
type RunInfo struct {
	Conversation  *Conversation
	Model, System string
	MaxTokens     int
	Platform      Platform
}

// RequestInfo describes one attempt at a request.
type RequestInfo struct {
	// RunInfo has this request's MaxTokens.
	RunInfo
	Streamed bool
}

func (r *run) info(maxTokens int) RunInfo {
	return RunInfo{r.conv, r.cfg.Model, r.cfg.System, maxTokens, r.client.platform.name}
}

// A span is the shape of an Observer's Run and Request.
type span[Info, Result any] = func(context.Context, Info) (context.Context, func(Result, error))

func runSpan(o Observer) span[RunInfo, *Outcome]       { return o.Run }
func requestSpan(o Observer) span[RequestInfo, *Reply] { return o.Request }

// observe begins a span with each observer, and returns what ends them.
func observe[Info, Result any](
	ctx context.Context, observers []Observer, kind func(Observer) span[Info, Result], info Info,
) (context.Context, func(Result, error)) {
	finish := func(Result, error) {}
	for _, o := range observers {
		begin, outer := kind(o), finish
		if begin == nil {
			continue
		}
		var end func(Result, error)
		ctx, end = begin(ctx, info)
		if end != nil {
			finish = func(v Result, err error) { end(v, err); outer(v, err) }
		}
	}
	return ctx, finish
}
