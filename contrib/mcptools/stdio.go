package mcptools

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
)

// A stdio is an MCP connection to a child, with one message a line. Unlike the
// SDK's, it keeps raw replies, passes over lines that are no messages, and does
// not hold up a caller when the child has stopped reading.
type stdio struct {
	child   *child
	lines   *bufio.Scanner
	writing chan struct{} // held while a line is written

	mu      sync.Mutex
	waiting map[jsonrpc.ID]*exchange
}

func newStdio(c *child) *stdio {
	lines := bufio.NewScanner(c.stdout)
	lines.Buffer(nil, maxMessage)
	return &stdio{child: c, lines: lines, writing: make(chan struct{}, 1), waiting: map[jsonrpc.ID]*exchange{}}
}

func (c *stdio) SessionID() string { return "" }

func (c *stdio) Close() error {
	c.child.stop()
	return nil
}

func (c *stdio) Read(context.Context) (jsonrpc.Message, error) {
	for c.lines.Scan() {
		line := bytes.TrimPrefix(c.lines.Bytes(), []byte(byteOrderMark))
		msg, err := jsonrpc.DecodeMessage(bytes.Clone(line))
		if err != nil {
			fmt.Fprintf(&c.child.output, "%s\n", line) // a banner, or a log on the wrong stream
			continue
		}
		if reply, ok := msg.(*jsonrpc.Response); ok {
			if e := c.forget(reply.ID); e != nil {
				e.answer(reply.Result, reply.Error)
			}
		}
		return msg, nil
	}
	if errors.Is(c.lines.Err(), bufio.ErrTooLong) {
		return nil, errTooLarge
	}
	return nil, io.EOF
}

func (c *stdio) Write(ctx context.Context, msg jsonrpc.Message) error {
	line, err := jsonrpc.EncodeMessage(msg)
	if err != nil {
		return err
	}
	select {
	case c.writing <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	e := c.expect(ctx, msg)
	e.setSent(true)
	written := make(chan error, 1)
	go func() {
		defer func() { <-c.writing }()
		n, err := c.child.stdin.Write(append(line, '\n'))
		if n == 0 {
			e.setSent(false)
		}
		written <- err
	}()
	select {
	case err := <-written:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// expect returns the exchange that the reply to msg will go to.
func (c *stdio) expect(ctx context.Context, msg jsonrpc.Message) *exchange {
	call, ok := msg.(*jsonrpc.Request)
	if !ok || !call.IsCall() {
		return new(exchange)
	}
	e := exchangeOf(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiting[call.ID] = e
	context.AfterFunc(ctx, func() { c.forget(call.ID) })
	return e
}

func (c *stdio) forget(id jsonrpc.ID) *exchange {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.waiting[id]
	delete(c.waiting, id)
	return e
}
