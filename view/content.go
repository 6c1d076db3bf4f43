package view

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/server"
)

const runByAPI = "run by the API"

// A reader turns blocks into parts. It remembers calls, whose results may be in a later message.
type reader struct{ open map[string]*call }

func newReader() reader { return reader{open: map[string]*call{}} }

func isCall(blockType string) bool   { return strings.HasSuffix(blockType, "tool_use") }
func isResult(blockType string) bool { return strings.HasSuffix(blockType, "tool_result") }

// members are those of a block that it has no method for.
type members struct {
	ID, Name, Title, Thinking string
	ToolName                  string `json:"tool_name"`
	Toolset                   string `json:"toolset_name"`
	IsError                   bool   `json:"is_error"`
	Input, Source             json.RawMessage
	Caller                    struct{ Type string }
}

func membersOf(b tooluse.Block) (m members) {
	_ = json.Unmarshal([]byte(b.String()), &m) // a member of another type stays empty
	return m
}

func (r reader) parts(blocks []tooluse.Block) (parts []part) {
	var sources []part
	joins := false // the API splits a text around each claim that it cites
	for _, b := range blocks {
		last := len(parts) - 1
		switch typ := b.Type(); {
		case typ == tooluse.BlockText:
			cited := citations(b)
			if last >= 0 && parts[last].Kind == kindProse && (joins || len(cited) > 0) {
				parts[last].Text += b.Text()
			} else {
				parts = append(parts, part{Kind: kindProse, Text: b.Text()})
			}
			sources, joins = append(sources, cited...), len(cited) > 0
		case isCall(typ) && last >= 0 && parts[last].Kind == kindCalls:
			parts[last].Calls = append(parts[last].Calls, r.call(b))
		case isCall(typ):
			parts = append(parts, part{Kind: kindCalls, Calls: []*call{r.call(b)}})
		case isResult(typ):
			parts = append(parts, r.result(b)...)
		default:
			parts = append(parts, partOf(b))
		}
	}
	return append(parts, sources...)
}

func (r reader) call(b tooluse.Block) *call {
	m := membersOf(b)
	c := &call{ID: m.ID, Name: m.Name, State: stateOpen, Input: fieldsOf(m.Input)}
	if m.Toolset != "" {
		c.Name = m.Toolset + "." + m.Name
	}
	if b.Type() != tooluse.BlockToolUse {
		c.Runner = runByAPI
	} else if m.Caller.Type != "" && m.Caller.Type != "direct" {
		c.Runner = "called from code"
	}
	r.open[c.ID] = c
	return c
}

// result gives a result to its call, or else returns it as parts.
func (r reader) result(b tooluse.Block) []part {
	c, known := r.open[b.CallID()]
	if !known {
		c = new(call)
	}
	if result, ok := b.Result(); ok {
		r.answer(c, result)
	} else {
		r.settle(c, serverResult(b))
	}
	if known {
		return nil
	}
	return append([]part{{Kind: kindSource, Label: "A result that answers no open call", Text: b.CallID()}}, c.Result...)
}

// An outcome is a result as it is shown.
type outcome struct {
	parts  []part
	failed bool
}

func (r reader) answer(c *call, result tooluse.Result) {
	parts := r.parts(result.Content)
	for i := range parts {
		if parts[i].Kind == kindProse {
			parts[i].Kind = kindCode
		}
	}
	r.settle(c, outcome{append(parts, hostData(result.Data)...), result.IsError})
}

func (r reader) settle(c *call, o outcome) {
	if c.State, c.Result = stateDone, o.parts; o.failed {
		c.State = stateFailed
	}
	delete(r.open, c.ID)
}

func serverResult(b tooluse.Block) (o outcome) {
	o.failed = membersOf(b).IsError
	for _, result := range server.Results(tooluse.Message{Content: []tooluse.Block{b}}) {
		if err, ok := errors.AsType[*server.Error](result.Err); ok {
			return outcome{[]part{{Kind: kindCode, Text: err.Error()}}, true}
		}
		for _, hit := range result.Hits {
			o.parts = append(o.parts, part{Kind: kindSource, Label: hit.Title, Text: hit.URL})
		}
		if page := result.Page; page != nil {
			o.parts = append(o.parts, part{Kind: kindSource, Label: page.Title, Text: page.URL}, part{Kind: kindCode, Text: cmp.Or(page.Text, page.MediaType)})
		}
		if out := result.Output; out != nil && !out.Encrypted {
			o.parts = append(o.parts, part{Kind: kindCode, Label: fmt.Sprint("Exit code ", out.ExitCode), Text: out.Stdout + out.Stderr})
		}
	}
	if len(o.parts) == 0 {
		o.parts = []part{{Kind: kindCode, Text: blockJSON(b)}}
	}
	return o
}

func citations(b tooluse.Block) (parts []part) {
	if !strings.Contains(b.String(), `"citations"`) {
		return nil
	}
	cited, _ := server.Citations(b) // it gives those that it can read
	for _, c := range cited {
		label := "Cites " + cmp.Or(c.Title, fmt.Sprint("document ", c.Index+1))
		parts = append(parts, part{Kind: kindSource, Label: label, Text: strings.TrimSpace(c.Source + " “" + strings.TrimSpace(c.Quote) + "”")})
	}
	return parts
}

func partOf(b tooluse.Block) part {
	m := membersOf(b)
	switch b.Type() {
	case tooluse.BlockThinking:
		return part{Kind: kindAside, Label: "Thinking", Text: cmp.Or(m.Thinking, "The API left its text out.")}
	case tooluse.BlockRedactedThinking:
		return part{Kind: kindAside, Label: "Thinking", Text: "The API has encrypted it."}
	case tooluse.BlockImage, tooluse.BlockDocument:
		if p, ok := attachment(b, m); ok {
			return p
		}
	case tooluse.BlockSearchResult:
		return part{Kind: kindCode, Label: m.Title + " " + string(m.Source), Text: b.Text()}
	case "tool_reference":
		return part{Kind: kindSource, Label: "Reveals the tool", Text: m.ToolName}
	}
	return part{Kind: kindCode, Label: b.Type(), Text: blockJSON(b)}
}

var imageTypes = []string{"image/png", "image/jpeg", "image/gif", "image/webp"}

// attachment embeds only an image that the block holds. One that is elsewhere is named, and never fetched.
func attachment(b tooluse.Block, m members) (part, bool) {
	var source struct {
		Type, Data, URL string
		MediaType       string `json:"media_type"`
		FileID          string `json:"file_id"`
	}
	if json.Unmarshal(m.Source, &source) != nil {
		return part{}, false
	}
	label := "Image"
	if b.Type() == tooluse.BlockDocument {
		label = strings.TrimSpace("Document " + m.Title)
	}
	if source.Type != "base64" {
		if text := b.Text(); text != "" {
			return part{Kind: kindCode, Label: label, Text: text}, true
		}
		where := cmp.Or(source.URL, source.FileID)
		return part{Kind: kindSource, Label: label, Text: where}, where != ""
	}
	data, err := base64.StdEncoding.DecodeString(source.Data)
	p := part{Kind: kindSource, Label: label, Text: source.MediaType + ", " + count(len(data), "byte")}
	if err != nil {
		p.Text = source.MediaType + ", whose base64 is broken"
	} else if slices.Contains(imageTypes, source.MediaType) {
		p.Kind, p.Image = kindImage, &picture{source.MediaType, base64.StdEncoding.EncodeToString(data)}
	}
	return p, true
}

func hostData(data json.RawMessage) []part {
	if len(data) == 0 {
		return nil
	}
	return []part{{Kind: kindAside, Label: "Data for the host", Text: indented(data)}}
}

// opaque matches the members that only the API can read.
var opaque = regexp.MustCompile(`("(?:encrypted_\w+|signature)":)"[^"\\]{40,}"`)

func blockJSON(b tooluse.Block) string {
	return indented([]byte(opaque.ReplaceAllString(b.String(), `$1"…"`)))
}

// indented leaves JSON on one line if it is short, or so deep that indenting would swamp it.
func indented(value []byte) string {
	var out bytes.Buffer
	if len(value) <= 48 || json.Indent(&out, value, "", "  ") != nil || out.Len() > 8*len(value) {
		return string(value)
	}
	return out.String()
}

// fieldsOf lists an input's members in order. A string of several lines, such as a
// program, is shown as those lines, and all else as JSON.
func fieldsOf(input json.RawMessage) (fields []field) {
	d := json.NewDecoder(bytes.NewReader(input))
	if first, _ := d.Token(); first != json.Delim('{') {
		return []field{{"input", indented(input)}}
	}
	for d.More() {
		name, _ := d.Token()
		var value json.RawMessage
		if d.Decode(&value) != nil {
			return []field{{"input", string(input)}}
		}
		var text string
		if json.Unmarshal(value, &text) != nil || value[0] != '"' {
			text = indented(value)
		} else if !strings.Contains(text, "\n") {
			text = `"` + text + `"`
		}
		fields = append(fields, field{fmt.Sprint(name), text})
	}
	return fields
}
