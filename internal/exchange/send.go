package exchange

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tooluse/tooluse/internal/pace"
	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/request"
	"github.com/tooluse/tooluse/internal/transport"
)

// A Client is where requests go.
type Client struct {
	Endpoint *transport.Endpoint
	Pacer    *pace.Pacer
	Platform Platform
	Lessons  *Lessons
}

// Down reports whether a model is known to be out of reach at present.
func (c *Client) Down(model string) bool {
	return c.Pacer.Down(model) || c.Pacer.Down(model+fastLine)
}

// Fast mode and the counting of tokens have limits of their own, and so lines of their own.
const (
	fastLine  = " fast"
	countLine = " count"
)

// retry calls attempt, which counts tokens, until it succeeds, fails for good or has had its chances.
func (c *Client) retry(ctx context.Context, attempt func() error, announce func(error, time.Duration)) error {
	paced := c.Pacer.Join(countLine)
	defer paced.Leave()
	for {
		if err := paced.Wait(ctx, 0, func(int) {}); err != nil {
			return err
		}
		if again, err := conclude(ctx, paced, nil, attempt(), announce); !again {
			return err
		}
	}
}

// conclude ends an attempt. If there is to be another, it announces that and waits.
func conclude(ctx context.Context, paced *pace.Request, rep *reply.Reply, err error, announce func(error, time.Duration)) (again bool, _ error) {
	var usage *reply.Usage
	if rep != nil {
		usage = &rep.Usage
	}
	wait, again := paced.Ended(usage, err)
	if !again || ctx.Err() != nil {
		return false, err
	}
	announce(err, wait)
	err = transport.Sleep(ctx, wait)
	return err == nil, err
}

// send makes a request, which compose builds anew for each attempt.
func (x *Exchange) send(compose func() (request.Request, Attempt)) (*reply.Reply, error) {
	line := x.Settings.Model
	if x.Settings.Fields.Get("speed") == `"fast"` {
		line += fastLine
	}
	paced := x.Client.Pacer.Join(line)
	paced.Impatient = x.Settings.Impatient
	defer paced.Leave()
	announce := func(cause error, wait time.Duration) {
		x.discard()
		x.Host.Retrying(cause, wait)
	}
	for unended := false; x.ctx.Err() == nil; {
		req, attempt := compose()
		if attempt.Streamed = x.Settings.Stream; attempt.Streamed {
			req.Fields.Set("stream", "true")
		}
		post := transport.Request{
			Body: req.Body(), Betas: req.Betas, OldVersion: req.OldVersion, Stream: attempt.Streamed, AfterUnended: unended, Listener: paced,
		}
		if err := paced.Wait(x.ctx, post.Body.Size(), x.Host.Queued); err != nil || x.ctx.Err() != nil {
			return nil, cmp.Or(Interrupted(x.ctx), err)
		}
		ctx, sink, end := x.Host.Attempting(x.ctx, attempt)
		if paced.Probes() {
			sink = probing(paced, sink)
		}
		rep, err := x.Client.Endpoint.Message(ctx, post, sink)
		end(rep, err)
		unended = errors.Is(err, reply.ErrUnended)
		if again, err := conclude(x.ctx, paced, rep, err, announce); err != nil {
			return nil, cmp.Or(Interrupted(x.ctx), err)
		} else if !again {
			return rep, nil
		}
	}
	return nil, Interrupted(x.ctx)
}

// probing tells the pacer as soon as a probe's reply has content.
func probing(paced *pace.Request, sink func(reply.Delta)) func(reply.Delta) {
	return func(d reply.Delta) {
		if paced.Flowing(); sink != nil {
			sink(d)
		}
	}
}

// discard undoes what was begun on a reply that will not be kept.
func (x *Exchange) discard() {
	x.Host.Discarded()
	x.Thread.forget()
}

// Interrupted returns ctx's error, with its cause if it has one.
func Interrupted(ctx context.Context) error {
	if err, cause := ctx.Err(), context.Cause(ctx); cause != err { //nolint:errorlint // a cause that wraps err still says more
		return fmt.Errorf("%w: %w", err, cause)
	}
	return ctx.Err()
}
