package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

const (
	model     = "claude-opus-5-5"
	maxTokens = 16384
	question  = "Find out why the worker retries."
	finalText = "The queue was empty at each timeout." // three whole deltas

	// A call's id has this prefix and then its turn, in turnDigits digits.
	callPrefix = "toolu_"
	turnDigits = 6
)

// A reply is what the model says in one turn.
type reply struct {
	id, text, stopReason string
	calls                []call
}

type call struct{ id, name, input string }

// replies returns the bodies of the workload's responses, in order.
func (w workload) replies() [][]byte {
	random := seeded()
	bodies := make([][]byte, w.messages*(w.turns+1))
	for turn := range bodies {
		if r := w.reply(random, turn); w.streamed {
			bodies[turn] = r.stream()
		} else {
			bodies[turn] = r.whole()
		}
	}
	return bodies
}

func (w workload) contentType() string {
	if w.streamed {
		return "text/event-stream; charset=utf-8"
	}
	return "application/json"
}

func (w workload) reply(random *rand.Rand, turn int) reply {
	r := reply{id: fmt.Sprintf("msg_%024d", turn), text: finalText, stopReason: "end_turn"}
	if turn%(w.turns+1) == w.turns {
		return r
	}
	r.text, r.stopReason = prose(random, w.deltas*textDeltaSize), "tool_use"
	for i := range w.calls {
		r.calls = append(r.calls, call{
			id:    fmt.Sprintf("%s%0*dx%017d", callPrefix, turnDigits, turn, i),
			name:  toolName((turn*w.calls + i) % w.tools),
			input: w.input(random),
		})
	}
	return r
}

func (w workload) input(random *rand.Rand) string {
	input := fmt.Sprintf(`{"path":"logs/worker-%04d.log","mode":%q`, random.IntN(10000), w.mode)
	switch w.mode {
	case modeRead:
		input += fmt.Sprintf(`,"offset":%d`, 1+random.IntN(fileSize-resultSize))
	case modeWrite:
		// Cut to size once encoded, but not inside an escape.
		input += `,"content":` + quote(string(logFile(random, w.written)))
		input = strings.TrimRight(input[:w.written-len(`"}`)], `\`) + `"`
	}
	if w.constrained {
		input += `,"since":"2026-01-02T15:04:05Z","lines":{"first":1,"last":80}`
	}
	return input + "}"
}

const (
	messageFormat = `{"model":%q,"id":%q,"type":"message","role":"assistant","content":[%s],"stop_reason":%s,"stop_sequence":null,"usage":%s}`
	toolUseFormat = `{"type":"tool_use","id":%q,"name":%q,"input":%s}`
	usage         = `{"input_tokens":1200,"cache_creation_input_tokens":0,"cache_read_input_tokens":0,"output_tokens":150}`
)

func (r reply) whole() []byte {
	var blocks []string
	if r.text != "" {
		blocks = append(blocks, `{"type":"text","text":`+quote(r.text)+`}`)
	}
	for _, c := range r.calls {
		blocks = append(blocks, fmt.Sprintf(toolUseFormat, c.id, c.name, c.input))
	}
	return fmt.Appendf(nil, messageFormat, model, r.id, strings.Join(blocks, ","), quote(r.stopReason), usage)
}

func (r reply) stream() []byte {
	var s eventStream
	s.event("message_start", `,"message":`+fmt.Sprintf(messageFormat, model, r.id, "", "null", usage))
	if r.text != "" {
		s.block(`{"type":"text","text":""}`, `"type":"text_delta","text"`, r.text, textDeltaSize)
	}
	for _, c := range r.calls {
		s.block(fmt.Sprintf(toolUseFormat, c.id, c.name, "{}"), `"type":"input_json_delta","partial_json"`, c.input, inputDeltaSize)
	}
	s.event("message_delta", `,"delta":{"stop_reason":`+quote(r.stopReason)+`,"stop_sequence":null},"usage":`+usage)
	s.event("message_stop", "")
	return bytes.Clone(s.body) // spare capacity would put off garbage collection
}

type eventStream struct {
	body           []byte
	events, blocks int
}

// event pads the data with a varying number of spaces, as the API does.
func (s *eventStream) event(kind, members string) {
	s.body = fmt.Appendf(s.body, "event: %s\ndata: {\"type\":%q%s%*s}\n\n", kind, kind, members, s.events*7%16, "")
	s.events++
}

func (s *eventStream) block(start, deltaHead, content string, deltaSize int) {
	index := fmt.Sprintf(`,"index":%d`, s.blocks)
	s.event("content_block_start", index+`,"content_block":`+start)
	for piece := range slices.Chunk([]byte(content), deltaSize) {
		s.event("content_block_delta", index+`,"delta":{`+deltaHead+`:`+quote(string(piece))+`}`)
	}
	s.event("content_block_stop", index)
	s.blocks++
}

func quote(s string) string {
	quoted, _ := json.Marshal(s) // a string always marshals
	return string(quoted)
}
