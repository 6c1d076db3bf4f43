package tooluse

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/transport"
)

// ask gets the reply that the turn will act on. It asks again while there is a
// remedy for what came back.
func (r *run) ask(t *turn) (*reply.Reply, error) {
	for {
		r.adapt(t)
		if err := r.persist(); err != nil {
			return nil, err
		}
		rep, err := r.send(t.maxTokens, func() (transport.Request, func(reply.Delta)) {
			req := r.compose(t)
			r.early = r.newEarlyCalls(t)
			return req, r.sink()
		})
		if err == nil {
			t.undo = nil
			if err = r.receive(t, rep); err == nil {
				return rep, nil
			}
		} else {
			r.undoGuess(t)
			if t.cut != nil && refusesLimit(err) {
				r.dropAttempt()
				return t.cut, nil
			}
			if err := r.recoverFrom(t, err); err != nil {
				return nil, err
			}
		}
		r.dropAttempt()
		r.emit(Retry{Cause: err})
	}
}

// refusesLimit reports whether the API turned down a request that it had taken
// with a lower max_tokens.
func refusesLimit(err error) bool {
	e, ok := errors.AsType[*APIError](err)
	return ok && e.StatusCode == http.StatusBadRequest && !strings.HasPrefix(e.Code, "thread_")
}

// send makes a request, with the client's retries. build is called for each attempt.
func (r *run) send(maxTokens int, build func() (transport.Request, func(reply.Delta))) (rep *reply.Reply, err error) {
	err = r.client.retry(r.ctx, func() (err error) {
		if r.ctx.Err() != nil {
			return r.ctx.Err()
		}
		req, sink := build()
		ctx, end := observe(r.ctx, r.cfg.Observers, requestSpan, RequestInfo{r.info(maxTokens), req.Stream})
		rep, err = r.client.endpoint.Message(ctx, req, sink)
		if err = typed(err); err != nil {
			end(nil, err)
			return err
		}
		r.charge(rep.Usage)
		if len(r.cfg.Observers) > 0 {
			end(new(wrapReply(rep)), nil)
		}
		return nil
	}, func(retry Retry) {
		r.dropAttempt()
		r.emit(retry)
	})
	if r.ctx.Err() != nil && err != nil {
		return nil, interrupted(r.ctx)
	}
	return rep, err
}

// dropAttempt undoes what was begun on a reply that will not be kept.
func (r *run) dropAttempt() {
	r.early.drop()
	r.early = nil
	r.thread.forget()
}

// receive counts a reply, and returns why it is to be asked for again, or nil.
func (r *run) receive(t *turn, rep *reply.Reply) error {
	r.out.Turns++
	r.out.Reply, r.out.StopReason = wrapReply(rep), rep.StopReason
	r.update(func() { r.Progress.Turns++ })
	if rep.StopReason != "tool_use" && !pauses(rep) {
		r.early.drop()
		r.early = nil
	}
	if _, limit := r.reached(r.Progress); limit != nil {
		return nil
	}
	switch {
	case rep.StopReason == "max_tokens" && hasCalls(rep) && t.doublings < 2 && t.maxTokens < r.ceiling():
		cause := fmt.Errorf("%w of %d tokens, inside a call", ErrTruncated, t.maxTokens)
		t.cut, t.maxTokens, t.doublings = rep, min(2*t.maxTokens, r.ceiling()), t.doublings+1
		return cause
	case rep.StopReason == "model_context_window_exceeded" && r.makeRoom(t):
		t.cut = nil
		return ErrContextFull
	}
	return nil
}

func (r *Runner) ceiling() int {
	limit := 64_000
	if r.cfg.DisableStreaming {
		limit = 21_333 // what the model writes in the ten minutes that such a request gets
	}
	return min(cmp.Or(r.cfg.MaxTokensCeiling, limit), r.caps.Load().MaxOutput)
}
