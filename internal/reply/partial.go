package reply

import (
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// A partial is a block whose deltas are still arriving.
type partial struct {
	typ       string
	position  int
	start     rawjson.Value
	appended  [len(appenders)]strings.Builder
	signature strings.Builder
	citations []rawjson.Value
	fields    *object // start with the deltas of any other kind, if there were some

	stopped bool
	// ended is the call as it was reported with CallEnd, unless it has changed since.
	ended rawjson.Value
}

// owns reports whether deltas of a kind belong in the block. Gateways also send them
// to whichever block is open. A block of an unknown type takes them all.
func (p *partial) owns(kind Kind) bool {
	switch p.typ {
	case "text":
		return kind == Text
	case "thinking":
		return kind == Thinking
	case "redacted_thinking":
		return false
	}
	return kind == Input || !isCall(p.typ)
}

func (p *partial) touched() bool {
	return p.appended[Text].Len()+p.appended[Thinking].Len()+p.appended[Input].Len()+p.signature.Len() > 0
}

// change applies a delta that is named for the block's type. A compaction's sets its
// fields. One of a kind that is newer than this code is taken to append to them, like text.
func (p *partial) change(delta rawjson.Value) {
	if p.fields == nil {
		p.fields = new(object)
		p.fields.update(p.start)
	}
	for key, value := range rawjson.Members(delta) {
		switch {
		case key == "type":
		case p.typ != "compaction" && rawjson.IsString(value):
			p.fields.extend(key, rawjson.Unquote(value))
		default:
			p.fields.set(key, value)
		}
	}
}

// input returns the input that the deltas gave, or "". Text that is sent to a call
// with no other input is its input under the wrong label, if it looks the part.
func (p *partial) input() (sent string, asText bool) {
	if sent = p.appended[Input].String(); strings.TrimSpace(sent) != "" {
		return sent, false
	}
	if text := p.appended[Text].String(); isCall(p.typ) && strings.HasPrefix(strings.TrimSpace(text), "{") && !p.cameWhole() {
		return text, true
	}
	return "", false
}

// hasWholeInput reports whether nothing more can belong to a call.
func (p *partial) hasWholeInput() bool {
	if sent, _ := p.input(); sent != "" {
		_, err := rawjson.Canonical(sent)
		return err == nil
	}
	return p.cameWhole()
}

func (p *partial) cameWhole() bool {
	input := rawjson.Get(p.start, "input")
	return rawjson.IsObject(input) && input != "{}"
}

// fold returns the block with the deltas that it owns, and its input if that is no object.
func (p *partial) fold() (b rawjson.Value, badInput string) {
	if p.ended != "" {
		return p.ended, ""
	}
	if b = p.start; p.fields != nil {
		b = p.fields.json()
	}
	if p.owns(Text) {
		b = extended(b, "text", p.appended[Text].String())
	}
	if p.owns(Thinking) {
		b = extended(extended(b, "thinking", p.appended[Thinking].String()), "signature", p.signature.String())
	}
	if len(p.citations) > 0 && !isCall(p.typ) {
		var all []rawjson.Value
		for citation := range rawjson.Elements(rawjson.Get(b, "citations")) {
			all = append(all, citation)
		}
		b = rawjson.Set(b, "citations", rawjson.Array(append(all, p.citations...)))
	}
	if sent, _ := p.input(); sent != "" {
		input, err := rawjson.Canonical(sent)
		if input, ok := objectIn(input); ok && err == nil {
			return rawjson.Set(b, "input", input), ""
		}
		return b, sent
	}
	if isCall(p.typ) && rawjson.Get(b, "input") == "null" {
		b = rawjson.Set(b, "input", "{}") // it was only a placeholder
	}
	return b, ""
}

func extended(b rawjson.Value, key, text string) rawjson.Value {
	if text == "" {
		return b
	}
	return rawjson.Set(b, key, rawjson.Quote(rawjson.String(b, key)+text))
}

// addTo adds the block to r. Thinking and text that it does not own become blocks of
// their own, in the order in which a model writes them: thinking, text, a call.
func (p *partial) addTo(r *Reply, sink func(Delta)) {
	if thinking := p.appended[Thinking].String(); thinking != "" && !p.owns(Thinking) {
		r.add("thinking", `{"type":"thinking","thinking":`+rawjson.Quote(thinking)+`,"signature":`+rawjson.Quote(p.signature.String())+`}`)
	}
	text := p.appended[Text].String()
	_, asText := p.input()
	stray := !p.owns(Text) && !asText && !block.Blank(text)
	if stray && isCall(p.typ) {
		if r.add("text", block.Text(text)); sink != nil {
			sink(Delta{Kind: Text, Index: p.position, Text: text})
		}
	}
	b, badInput := p.fold()
	if badInput != "" {
		b = r.rejectInput(b, badInput)
	}
	if r.add(p.typ, b); stray && !isCall(p.typ) {
		r.add("text", block.Text(text))
	}
}
