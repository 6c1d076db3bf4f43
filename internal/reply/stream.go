package reply

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/sse"
)

// Read decodes a streamed reply up to its end, and reports progress to sink, which
// may be nil. With an error it returns the usage that was reported, in a reply that is
// not to be used otherwise, unless the error is [ErrUnended].
func Read(ctx context.Context, body io.Reader, sink func(Delta)) (*Reply, error) {
	events := sse.NewReader(body)
	defer events.Release()
	s := stream{reply: new(Reply)}
	s.content = content{sink: sink, reply: s.reply}
	err := s.read(ctx, events)
	if err == nil || err == ErrUnended { //nolint:errorlint // it is the value itself
		s.content.finish()
	} else {
		s.reply.Stopped = s.content.text()
	}
	s.reply.settleUsage()
	return s.reply, err
}

// A stream follows the events of one message.
type stream struct {
	reply   *Reply
	content content
	// started and stopped are set by the events that open and close the message.
	started, stopped bool
	// concluded is set while nothing has followed the message_delta with the stop reason.
	concluded bool
	size      int // of the fields outside the content
	idle      int // events that added no content
	scratch   []byte
}

func (s *stream) read(ctx context.Context, events *sse.Reader) error {
	// A gateway may send the stop reason after message_stop.
	for !s.stopped || s.reply.StopReason == "" {
		event, err := events.Next()
		switch {
		case errors.Is(err, sse.ErrTooLarge):
			return fmt.Errorf("%w: %w", ErrMalformed, err)
		case err != nil && ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, io.EOF) && s.concluded && s.started:
			return ErrUnended
		case errors.Is(err, io.EOF) && s.stopped:
			return fmt.Errorf("%w: the stream stopped without a stop reason", ErrIncomplete)
		case errors.Is(err, io.EOF):
			return fmt.Errorf("%w: the stream closed before message_stop", ErrIncomplete)
		case err != nil:
			return fmt.Errorf("%w: %w", ErrIncomplete, err)
		case ctx.Err() != nil:
			return ctx.Err()
		}
		if err := s.feed(event); err != nil {
			return err
		}
	}
	// Without message_start, only the first index shows that the beginning came.
	if !s.started && !s.content.beganAtZero {
		return fmt.Errorf("%w: the stream stopped without a message", ErrIncomplete)
	}
	return nil
}

func (s *stream) feed(event sse.Event) (err error) {
	before := s.content.size
	kind, index, text, ok := scanDelta(event.Data, s.scratch[:0])
	if s.scratch = text; ok {
		err = s.content.append(kind, index, text)
	} else {
		err = s.decode(strings.TrimSpace(string(event.Name)), string(event.Data), event.Unterminated)
	}
	if s.content.size == before {
		s.idle++
	} else {
		s.concluded = false
	}
	switch {
	case s.size+s.content.size > MaxSize:
		return ErrTooLarge
	case s.idle > maxIdle:
		return errIdle
	}
	return err
}

func (s *stream) decode(name, text string, unterminated bool) error {
	data, err := rawjson.Canonical(text)
	if err == nil {
		return s.handle(name, data)
	}
	if first, _, several := strings.Cut(text, "\n"); several && isObject(first) {
		// The blank lines between events are missing.
		for line := range strings.SplitSeq(text, "\n") {
			if err := s.decode("", line, unterminated); err != nil {
				return err
			}
		}
		return nil
	}
	switch word := strings.ToLower(strings.TrimSpace(text)); {
	case name == "error" && word != "":
		return &Failure{Body: text}
	case word == "[done]":
		s.stopped = s.stopped || s.concluded
	case unterminated:
		return fmt.Errorf("%w: the stream closed inside an event: %.200q", ErrIncomplete, text)
	case word == "" && name == "message_stop":
		s.stopped = true
	case word == "", word == "ping", word == "keepalive", word == "keep-alive", word == "heartbeat":
	case name == "" || strings.HasPrefix(name, "message_") || strings.HasPrefix(name, "content_block_"):
		return fmt.Errorf("%w: stream event %.200q: %w", ErrMalformed, text, err)
	}
	return nil
}

func isObject(text string) bool {
	value, _ := rawjson.Canonical(text)
	return rawjson.IsObject(value)
}

func (s *stream) handle(name string, data rawjson.Value) error {
	typ := rawjson.String(data, "type")
	if name == "error" || reportsError(typ, data) && (typ != "" || name != "ping") {
		return &Failure{Body: string(data)}
	}
	switch cmp.Or(typ, name) {
	case "message_start":
		return s.startMessage(rawjson.Get(data, "message"))
	case "content_block_start":
		return s.content.start(indexOf(data), rawjson.Get(data, "content_block"))
	case "content_block_delta":
		return s.content.apply(indexOf(data), rawjson.Get(data, "delta"))
	case "content_block_stop":
		s.content.stop(indexOf(data))
	case "message_delta":
		delta := rawjson.Get(data, "delta")
		s.readFields(delta)
		s.readFields(data)
		s.concluded = s.concluded || rawjson.String(delta, "stop_reason")+rawjson.String(data, "stop_reason") != ""
		if s.reply.StopReason == "error" {
			return &Failure{Body: string(data)}
		}
	case "message_stop":
		s.readFields(data)
		s.stopped = true
	case "message", "":
		if rawjson.Get(data, "choices") != "" {
			return errOpenAI
		}
		if len(s.content.blocks) == 0 && rawjson.Get(data, "content") != "" && rawjson.String(data, "stop_reason") != "" {
			s.stopped = true // it is the whole reply
			return s.startMessage(data)
		}
	}
	return nil
}

func (s *stream) readFields(message rawjson.Value) (content rawjson.Value) {
	content = s.reply.readFields(message)
	s.size += max(0, len(message)-len(content))
	return content
}

// startMessage accepts a repeated message_start, unless a second reply begins with it.
func (s *stream) startMessage(message rawjson.Value) error {
	begun := len(s.content.blocks) > 0
	if s.started && begun {
		if rawjson.String(message, "id") != s.reply.ID {
			return errStartedOver
		}
		s.content.restarted = true
		return nil
	}
	s.started = true
	blocks := s.readFields(message)
	if begun {
		return nil
	}
	for block := range rawjson.Elements(blocks) {
		if err := s.content.start(len(s.content.blocks), block); err != nil {
			return err
		}
	}
	return nil
}
