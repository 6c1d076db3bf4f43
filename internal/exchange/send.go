package exchange

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/request"
	"github.com/tooluse/tooluse/internal/transport"
)

// A Client is where requests go.
type Client struct {
	Endpoint *transport.Endpoint
	Attempts int
	Platform Platform
	Lessons  *Lessons
}

// retry calls attempt until it succeeds, fails for good or has had its chances.
func (c *Client) retry(ctx context.Context, attempt func() error, announce func(error, time.Duration)) error {
	for failures := 1; ; failures++ {
		err := attempt()
		if err == nil {
			return nil
		}
		wait, again := transport.Again(err, failures)
		if !again || failures == c.Attempts || ctx.Err() != nil {
			return err
		}
		announce(err, wait)
		if err := transport.Sleep(ctx, wait); err != nil {
			return err
		}
	}
}

// send makes a request, which compose builds anew for each attempt.
func (x *Exchange) send(compose func() (request.Request, Attempt)) (rep *reply.Reply, err error) {
	err = x.Client.retry(x.ctx, func() error {
		if err := x.ctx.Err(); err != nil {
			return err
		}
		req, attempt := compose()
		if attempt.Streamed = x.Settings.Stream; attempt.Streamed {
			req.Fields.Set("stream", "true")
		}
		ctx, sink, end := x.Host.Attempting(x.ctx, attempt)
		rep, err = x.Client.Endpoint.Message(ctx, transport.Request{
			Body: req.Body(), Betas: req.Betas, OldVersion: req.OldVersion, Stream: attempt.Streamed, AfterUnended: errors.Is(err, reply.ErrUnended),
		}, sink)
		end(rep, err)
		return err
	}, func(cause error, wait time.Duration) {
		x.discard()
		x.Host.Retrying(cause, wait)
	})
	if err != nil {
		return nil, cmp.Or(Interrupted(x.ctx), err)
	}
	return rep, nil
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
