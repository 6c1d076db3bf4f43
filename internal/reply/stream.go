package reply

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/sse"
)

// Read decodes a streamed reply up to its message_stop, and reports progress to
// sink, which may be nil.
func Read(ctx context.Context, body io.Reader, sink func(Delta)) (*Reply, error) {
	events := sse.NewReader(body)
	defer events.Release()
	s := stream{sink: sink}
	for !s.stopped {
		event, err := events.Next()
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case errors.Is(err, sse.ErrTooLarge):
			return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
		case errors.Is(err, io.EOF):
			return nil, fmt.Errorf("%w: the stream closed before message_stop", ErrIncomplete)
		case err != nil:
			return nil, fmt.Errorf("%w: %w", ErrIncomplete, err)
		}
		if err := s.feed(event); err != nil {
			return nil, err
		}
	}
	return s.finish()
}

type stream struct {
	sink             func(Delta)
	reply            Reply
	blocks           []*partial
	started, stopped bool
	size             int
	scratch          []byte
}

// A partial is a block whose deltas are still arriving.
type partial struct {
	typ       string
	json      rawjson.Value
	appended  [len(appenders)]strings.Builder
	citations []rawjson.Value
	badInput  string
	closed    bool
}

func (s *stream) feed(event sse.Event) error {
	if s.size > MaxSize {
		return ErrTooLarge
	}
	kind, index, text, ok := scanDelta(event.Data, s.scratch[:0])
	s.scratch = text
	if ok {
		return s.append(kind, index, text)
	}
	data, err := rawjson.Canonical(string(event.Data))
	switch name := string(event.Name); {
	case err == nil:
		return s.handle(cmp.Or(rawjson.String(data, "type"), name), data)
	case name == "error":
		return &Failure{Body: string(event.Data)}
	case event.Unterminated:
		return fmt.Errorf("%w: the stream closed inside an event", ErrIncomplete)
	case name == "" || strings.HasPrefix(name, "message_") || strings.HasPrefix(name, "content_block_"):
		return fmt.Errorf("%w: stream event: %w", ErrMalformed, err)
	}
	return nil
}

func (s *stream) handle(typ string, data rawjson.Value) error {
	switch typ {
	case "error":
		return &Failure{Body: string(data)}
	case "message_start":
		return s.startMessage(rawjson.Get(data, "message"))
	case "content_block_start":
		if index := indexOf(data); index != len(s.blocks) {
			return fmt.Errorf("%w: block %d starts where block %d should", ErrMalformed, index, len(s.blocks))
		}
		return s.startBlock(rawjson.Get(data, "content_block"))
	case "content_block_delta":
		return s.applyDelta(indexOf(data), rawjson.Get(data, "delta"))
	case "content_block_stop":
		return s.stopBlock(indexOf(data))
	case "message_delta":
		s.reply.readFields(rawjson.Get(data, "delta"))
		s.reply.readFields(data)
	case "message_stop":
		s.stopped = true
	}
	return nil
}

func indexOf(event rawjson.Value) int {
	index, err := strconv.Atoi(string(rawjson.Get(event, "index")))
	if err != nil {
		return -1
	}
	return index
}

func (s *stream) startMessage(message rawjson.Value) error {
	if s.started {
		return fmt.Errorf("%w: the stream started over", ErrIncomplete)
	}
	s.started = true
	for block := range rawjson.Elements(s.reply.readFields(message)) {
		if err := s.startBlock(block); err != nil {
			return err
		}
	}
	return nil
}

func (s *stream) startBlock(block rawjson.Value) error {
	typ, err := typeOf(block)
	if err != nil {
		return err
	}
	s.size += len(block)
	s.blocks = append(s.blocks, &partial{typ: typ, json: block})
	announce(s.sink, len(s.blocks)-1, block)
	return nil
}

func (s *stream) open(index int) (*partial, error) {
	switch {
	case index < 0 || index >= len(s.blocks):
		return nil, fmt.Errorf("%w: event for block %d, which never started", ErrMalformed, index)
	case s.blocks[index].closed:
		return nil, fmt.Errorf("%w: event for block %d, which has stopped", ErrMalformed, index)
	}
	return s.blocks[index], nil
}

func (s *stream) append(kind Kind, index int, text []byte) error {
	p, err := s.open(index)
	if err != nil || len(text) == 0 {
		return err
	}
	b := &p.appended[kind]
	b.Grow(len(text)) // doubles, where Write alone would grow by a quarter
	b.Write(text)
	s.size += len(text)
	if s.sink != nil && (kind != Input || p.typ == "tool_use") {
		s.sink(Delta{Kind: kind, Index: index, Text: b.String()[b.Len()-len(text):]})
	}
	return nil
}

func (s *stream) applyDelta(index int, delta rawjson.Value) error {
	typ := rawjson.String(delta, "type")
	for kind, a := range appenders {
		if a.typ == typ {
			return s.append(Kind(kind), index, []byte(rawjson.String(delta, a.key)))
		}
	}
	p, err := s.open(index)
	if err != nil {
		return err
	}
	s.size += len(delta)
	switch typ {
	case "citations_delta":
		if citation := rawjson.Get(delta, "citation"); citation != "" {
			p.citations = append(p.citations, citation)
		}
	case "signature_delta":
		p.extend("signature", rawjson.String(delta, "signature"))
	case p.typ + "_delta":
		// A compaction's delta sets its fields. One of a kind that is newer
		// than this code is taken to append to them, like text.
		for key, value := range rawjson.Members(delta) {
			switch {
			case key == "type":
			case p.typ != "compaction" && rawjson.IsString(value):
				p.extend(key, rawjson.Unquote(value))
			default:
				p.json = rawjson.Set(p.json, key, value)
			}
		}
	}
	return nil
}

func (s *stream) stopBlock(index int) error {
	if index >= 0 && index < len(s.blocks) && s.blocks[index].closed {
		return nil
	}
	p, err := s.open(index)
	if err != nil {
		return err
	}
	p.close()
	if s.sink != nil && p.typ == "tool_use" && p.badInput == "" && rawjson.IsObject(rawjson.Get(p.json, "input")) {
		s.sink(Delta{Kind: CallEnd, Index: index, Call: p.json})
	}
	return nil
}

func (s *stream) finish() (*Reply, error) {
	if !s.started || s.reply.StopReason == "" {
		return nil, fmt.Errorf("%w: the stream stopped without a message or a stop reason", ErrIncomplete)
	}
	r := s.reply
	r.Blocks = make([]rawjson.Value, 0, len(s.blocks))
	for _, p := range s.blocks {
		if !p.closed {
			p.close()
		}
		if p.badInput != "" {
			p.json = r.rejectInput(p.json, p.badInput)
		}
		r.add(p.typ, p.json)
	}
	return &r, nil
}

func (p *partial) extend(key, text string) {
	if text != "" {
		p.json = rawjson.Set(p.json, key, rawjson.Quote(rawjson.String(p.json, key)+text))
	}
}

// close folds the deltas into the block's JSON.
func (p *partial) close() {
	p.closed = true
	p.extend("text", p.appended[Text].String())
	p.extend("thinking", p.appended[Thinking].String())
	if len(p.citations) > 0 {
		var all []rawjson.Value
		for citation := range rawjson.Elements(rawjson.Get(p.json, "citations")) {
			all = append(all, citation)
		}
		p.json = rawjson.Set(p.json, "citations", rawjson.Array(append(all, p.citations...)))
	}
	if sent := p.appended[Input].String(); strings.TrimSpace(sent) != "" {
		if input, err := rawjson.Canonical(sent); err == nil && rawjson.IsObject(input) {
			p.json = rawjson.Set(p.json, "input", input)
		} else {
			p.badInput = sent
		}
	}
}
