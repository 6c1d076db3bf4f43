package mcptools

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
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
	inbox   *inbox
	lines   *bufio.Scanner
	writing chan struct{} // held while a line is written

	mu      sync.Mutex
	waiting map[jsonrpc.ID]*exchange
}

func newStdio(c *child, in *inbox) *stdio {
	lines := bufio.NewScanner(c.stdout)
	lines.Buffer(nil, maxMessage)
	return &stdio{child: c, inbox: in, lines: lines, writing: make(chan struct{}, 1), waiting: map[jsonrpc.ID]*exchange{}}
}

func (c *stdio) SessionID() string { return "" }

func (c *stdio) Close() error {
	c.child.stop()
	return nil
}

func (c *stdio) Read(context.Context) (jsonrpc.Message, error) {
	for c.lines.Scan() {
		line := bytes.TrimPrefix(c.lines.Bytes(), []byte("\uFEFF"))
		msg, err := jsonrpc.DecodeMessage(bytes.Clone(line))
		if err != nil {
			reply := brokenReply(line)
			if reply == nil {
				fmt.Fprintf(&c.child.output, "%s\n", line) // a banner, or a log on the wrong stream
				continue
			}
			msg = reply
		}
		if reply, ok := msg.(*jsonrpc.Response); ok {
			if e := c.forget(reply.ID); e != nil {
				e.answer(reply.Result, reply.Error)
			}
		}
		c.inbox.see(msg)
		return msg, nil
	}
	if errors.Is(c.lines.Err(), bufio.ErrTooLong) {
		return nil, errTooLarge
	}
	return nil, io.EOF
}

// brokenReply returns the reply that line was meant to be, or nil. Passing over
// one with a NaN, or with a string for its error, would leave its call waiting.
func brokenReply(line []byte) *jsonrpc.Response {
	members := leadingMembers(line)
	var number float64
	if members["jsonrpc"] == nil || members["method"] != nil || json.Unmarshal(members["id"], &number) != nil {
		return nil
	}
	id, _ := jsonrpc.MakeID(number) // takes any float64
	switch fault := members["error"]; {
	case fault != nil && string(fault) != "null":
		return &jsonrpc.Response{ID: id, Error: errors.New(string(fault))}
	case !json.Valid(line):
		return &jsonrpc.Response{ID: id, Result: bytes.Clone(line)} // its reader names the fault
	}
	return &jsonrpc.Response{ID: id, Result: members["result"]}
}

// leadingMembers returns the members of an object up to its first syntax error.
func leadingMembers(text []byte) map[string]json.RawMessage {
	dec := json.NewDecoder(bytes.NewReader(text))
	if open, _ := dec.Token(); open != json.Delim('{') {
		return nil
	}
	members := map[string]json.RawMessage{}
	for {
		token, _ := dec.Token()
		key, ok := token.(string)
		var value json.RawMessage
		if !ok || dec.Decode(&value) != nil {
			return members
		}
		members[key] = value
	}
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
