package reply

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/rawjson"
)

var errStartedOver = fmt.Errorf("%w: the stream started over", ErrIncomplete)

// content puts a stream's blocks together. An index is only a label: gateways skip
// some, use one again, or give none. Blocks keep the order in which they start.
type content struct {
	sink   func(Delta)
	reply  *Reply
	blocks []*partial
	// labels is nil for as long as each block's index is its position.
	labels       map[int]*partial
	lastThinking *partial
	open         int // blocks that have not stopped
	size         int
	beganAtZero  bool
	restarted    bool // message_start came again after some content
}

const noIndex = -1

func indexOf(event rawjson.Value) int {
	index, err := strconv.Atoi(strings.TrimSuffix(strings.Trim(string(rawjson.Get(event, "index")), `"`), ".0"))
	if err != nil {
		return noIndex
	}
	return index
}

func ambiguous(index int, what string) error {
	return fmt.Errorf("%w: the stream is ambiguous: block %d %s", ErrMalformed, index, what)
}

func (c *content) labelled(index int) *partial {
	if c.labels == nil && index >= 0 && index < len(c.blocks) {
		return c.blocks[index]
	}
	return c.labels[index]
}

func (c *content) last() *partial { return c.blocks[len(c.blocks)-1] }

// find returns the block that a delta is for.
func (c *content) find(index int) (*partial, error) {
	switch p := c.labelled(index); {
	case p != nil:
		return p, nil
	case index != noIndex || len(c.blocks) == 0:
		return nil, fmt.Errorf("%w: event for block %d, which never started", ErrMalformed, index)
	case c.open == 1 && !c.last().stopped:
		return c.last(), nil
	}
	return nil, fmt.Errorf("%w: the stream is ambiguous: an event names no block", ErrMalformed)
}

func (c *content) start(index int, block rawjson.Value) error {
	typ, block, err := typed(block)
	if err != nil {
		return err
	}
	if earlier := c.labelled(index); earlier != nil {
		if repeated, err := c.makeWay(earlier, index, typ, block); repeated || err != nil {
			return err
		}
	}
	if len(c.blocks) == maxBlocks {
		return errBlocks
	}
	p := &partial{typ: typ, position: len(c.blocks), start: block}
	if c.labels == nil && index != p.position {
		c.labels = make(map[int]*partial)
		for i, p := range c.blocks {
			c.labels[i] = p
		}
	}
	if c.labels != nil {
		c.labels[index] = p
	}
	if typ == "thinking" {
		c.lastThinking = p
	}
	c.beganAtZero = c.beganAtZero || index == 0 && p.position == 0
	c.blocks, c.open, c.size = append(c.blocks, p), c.open+1, c.size+len(block)
	announce(c.sink, p.position, block)
	return nil
}

// makeWay settles what it means that a block starts under the index of an earlier one:
// that the event is repeated, or that the earlier block is over.
func (c *content) makeWay(earlier *partial, index int, typ string, block rawjson.Value) (repeated bool, err error) {
	same := block == earlier.start
	switch {
	case same && !earlier.stopped && !earlier.touched():
		return true, nil
	case c.restarted:
		return false, errStartedOver
	case same && isCall(typ) && rawjson.String(block, "id") != "" && (!earlier.stopped || !earlier.touched()):
		return true, nil
	case earlier.stopped:
		return false, nil
	case isCall(earlier.typ) && !earlier.hasWholeInput() && (isCall(typ) || earlier.touched()):
		return false, ambiguous(index, "starts again while its call is unfinished")
	case typ == earlier.typ && !isCall(typ) && earlier.touched():
		return false, ambiguous(index, "starts again before it has stopped")
	}
	c.close(earlier)
	return false, nil
}

func (c *content) append(kind Kind, index int, text []byte) error {
	p, err := c.find(index)
	if err != nil || len(text) == 0 {
		return err
	}
	owned := p.owns(kind)
	if !owned || p.stopped {
		if p, err = c.redirect(p, kind, index, text); p == nil {
			return err
		}
		owned = p.owns(kind)
	}
	b := &p.appended[kind]
	if kind == Input && text[0] == '{' && b.Len() > 0 {
		// Some gateways open with a placeholder, or close with the whole input again.
		if b.String() == "{}" {
			b.Reset()
		} else if b.String() == string(text) && isObject(b.String()) {
			return nil
		}
	}
	b.Grow(len(text)) // doubles, where Write alone would grow by a quarter
	b.Write(text)
	c.size += len(text)
	// Text that is sent to a call is held back, as it may be the input.
	if c.sink != nil && (kind != Input || p.typ == "tool_use") && (owned || kind != Text || !isCall(p.typ)) {
		c.sink(Delta{Kind: kind, Index: p.position, Text: b.String()[b.Len()-len(text):]})
	}
	return nil
}

// redirect returns the block for a delta that names p, which has stopped or is of
// another kind. It returns nil if the delta says nothing.
func (c *content) redirect(p *partial, kind Kind, index int, text []byte) (*partial, error) {
	last := c.last()
	switch {
	case kind != Input && !last.stopped && last.owns(kind):
		return last, nil
	case kind != Input && p.appended[Input].Len() > 0:
		return p, nil
	case kind != Input:
	case !p.owns(Input) && isCall(last.typ) && !last.stopped && c.open == 1:
		return last, nil
	case p.appended[Input].Len() == 0 && strings.TrimSpace(string(text)) == "":
		return nil, nil
	case !p.owns(Input):
		return nil, ambiguous(index, "gets input, and is no call")
	case p.ended != "" && rawjson.Get(p.ended, "input") != "{}":
		if strings.TrimSpace(string(text)) == "" {
			return nil, nil
		}
		return nil, ambiguous(index, "gets more input after it has stopped")
	}
	if p.ended != "" {
		p.ended, c.reply.Revised = "", true
	}
	return p, nil
}

// apply takes a delta in any layout.
func (c *content) apply(index int, delta rawjson.Value) error {
	typ := rawjson.String(delta, "type")
	for kind, a := range appenders {
		// The member decides among these, as a gateway may get the type wrong or leave it out.
		if value := rawjson.Get(delta, a.key); !rawjson.IsNull(value) && value != `""` && appends(typ, Kind(kind), delta) {
			if rawjson.IsString(value) {
				return c.append(Kind(kind), index, []byte(rawjson.Unquote(value)))
			} else if Kind(kind) == Input {
				return c.append(Input, index, []byte(value))
			}
		}
	}
	p, err := c.find(index)
	if err != nil {
		return err
	}
	switch typ {
	case "text_delta", "thinking_delta", "input_json_delta":
		return nil
	case "citations_delta":
		citation := rawjson.Get(delta, "citation")
		if rawjson.IsNull(citation) {
			return nil
		}
		p.citations = append(p.citations, citation)
	case "signature_delta":
		if !c.sign(p, rawjson.String(delta, "signature")) {
			return nil
		}
	case p.typ + "_delta":
		if p.change(delta); p.ended != "" {
			p.ended, c.reply.Revised = "", true
		}
	default:
		return nil
	}
	// Each costs more to keep than its bytes, so that tiny ones too reach the limit soon.
	c.size += len(delta) + 64
	return nil
}

// appends reports whether a delta of that type may carry text of a kind.
func appends(typ string, kind Kind, delta rawjson.Value) bool {
	for k, a := range appenders {
		if typ == a.typ {
			return Kind(k) == kind || rawjson.IsNull(rawjson.Get(delta, a.key))
		}
	}
	return typ == "" || typ == "text"
}

// sign gives a signature to p's thinking, or else to the latest that has none.
func (c *content) sign(p *partial, signature string) bool {
	if !p.owns(Thinking) && p.appended[Thinking].Len() == 0 {
		if p = c.lastThinking; p == nil || p.signature.Len() > 0 {
			return false
		}
	}
	p.signature.Grow(len(signature))
	p.signature.WriteString(signature)
	return signature != ""
}

// stop ignores a block that never started, as nothing can be lost by that.
func (c *content) stop(index int) {
	if p, err := c.find(index); err == nil && !p.stopped {
		c.close(p)
	}
}

func (c *content) close(p *partial) {
	p.stopped, c.open = true, c.open-1
	if !isCall(p.typ) {
		return
	}
	if call, badInput := p.fold(); badInput == "" && rawjson.IsObject(rawjson.Get(call, "input")) {
		if p.ended = call; c.sink != nil && p.typ == "tool_use" {
			c.sink(Delta{Kind: CallEnd, Index: p.position, Call: call})
		}
	}
}

func (c *content) finish() {
	c.reply.Blocks = make([]rawjson.Value, 0, len(c.blocks))
	for _, p := range c.blocks {
		p.addTo(c.reply, c.sink)
	}
}

// text joins the text that has come so far.
func (c *content) text() string {
	var all strings.Builder
	for _, p := range c.blocks {
		if p.typ == "text" {
			b, _ := p.fold()
			all.WriteString(rawjson.String(b, "text"))
		}
	}
	return all.String()
}
