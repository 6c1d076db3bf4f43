package mcptools

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/tooluse/tooluse"
)

// maxQuoted is the size up to which unknown content, or an HTTP error's body, is shown.
const maxQuoted = 2000

type callResult struct {
	Content           []json.RawMessage
	StructuredContent json.RawMessage
	IsError           bool
}

// content has the fields of every kind of content, and of an embedded resource.
type content struct {
	Type, Text, Data, Blob, MIMEType string
	URI, Name, Title, Description    string
	Resource                         *content
}

var errNoInput = errors.New("the tool did not finish: it asks for input that this client cannot give")

func asksForInput(raw json.RawMessage) bool {
	var r struct{ ResultType string }
	return json.Unmarshal(raw, &r) == nil && r.ResultType == "input_required"
}

func resultOf(raw json.RawMessage, secrets *secrets) (tooluse.Result, error) {
	var r callResult
	if err := json.Unmarshal(raw, &r); err != nil {
		return tooluse.Result{}, fmt.Errorf("the tool ran, but its result is malformed: %w", err)
	}
	var blocks []tooluse.Block
	for _, item := range r.Content {
		blocks = append(blocks, blocksOf(item)...)
	}
	if r.addsStructure(blocks) {
		blocks = append(blocks, tooluse.Text(compact(r.StructuredContent)))
	}
	for i, block := range blocks {
		if r.IsError && block.Type() == "text" {
			blocks[i] = tooluse.Text(secrets.replace(block.Text()))
		}
	}
	return tooluse.Result{Content: blocks, IsError: r.IsError}, nil
}

func blocksOf(raw json.RawMessage) []tooluse.Block {
	var c content
	err := json.Unmarshal(raw, &c)
	switch {
	case err != nil:
	case c.Type == "text":
		return []tooluse.Block{tooluse.Text(c.Text)}
	case c.Type == "image":
		return []tooluse.Block{decoded(c.Data, tooluse.Image)}
	case c.Type == "audio":
		return []tooluse.Block{decoded(c.Data, func(data []byte) tooluse.Block {
			return note("Audio%s of %d bytes, which cannot be played here", c.kind(), len(data))
		})}
	case c.Type == "resource_link":
		about := strings.Trim(cmp.Or(c.Title, c.Name)+": "+c.Description, ": ")
		return []tooluse.Block{tooluse.Text(strings.TrimSpace("[Link to resource " + c.URI + c.kind() + "] " + about))}
	case c.Type == "resource" && c.Resource != nil:
		return c.Resource.embedded()
	}
	if len(raw) > maxQuoted {
		return []tooluse.Block{note("Content of type %q and %d bytes, which cannot be shown", c.Type, len(raw))}
	}
	return []tooluse.Block{note("Content of an unknown kind: %s", compact(raw))}
}

func (c content) embedded() []tooluse.Block {
	label := "[Resource " + c.URI + c.kind() + "]\n"
	if c.Blob == "" {
		return []tooluse.Block{tooluse.Text(label + c.Text)}
	}
	return []tooluse.Block{tooluse.Text(label), decoded(c.Blob, func(data []byte) tooluse.Block {
		switch http.DetectContentType(data) {
		case "image/png", "image/jpeg", "image/gif", "image/webp":
			return tooluse.Image(data)
		}
		return tooluse.Document(c.URI, data)
	})}
}

func (c content) kind() string {
	if c.MIMEType == "" {
		return ""
	}
	return " (" + c.MIMEType + ")"
}

// decoded makes a block of base64, which servers also send unpadded or as a data URL.
func decoded(text string, block func([]byte) tooluse.Block) tooluse.Block {
	if _, payload, ok := strings.Cut(text, ";base64,"); ok {
		text = payload
	}
	data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "=\r\n"))
	if err != nil {
		return note("Binary content that is not valid base64")
	}
	return block(data)
}

func note(format string, args ...any) tooluse.Block {
	return tooluse.Text("[" + fmt.Sprintf(format, args...) + "]")
}

// addsStructure reports whether the structured content says more than the
// blocks. Servers send most results twice, often with one copy wrapped in an
// object such as {"result": …}.
func (r callResult) addsStructure(blocks []tooluse.Block) bool {
	if r.StructuredContent == nil || string(r.StructuredContent) == "null" {
		return false
	}
	said := []any{valuesOf(r.Content)}
	for _, block := range blocks {
		if text := block.Text(); json.Valid([]byte(text)) {
			said = append(said, text, valueOf([]byte(text)))
		} else if text != "" {
			said = append(said, text)
		}
	}
	isSaid := func(v any) bool {
		return len(blocks) > 0 && slices.ContainsFunc(said, func(s any) bool { return reflect.DeepEqual(s, v) })
	}
	structured := valueOf(r.StructuredContent)
	if wrapper, ok := structured.(map[string]any); ok && len(wrapper) == 1 {
		for _, key := range []string{"result", "content"} {
			if inner, ok := wrapper[key]; ok && isSaid(inner) {
				return false
			}
		}
	}
	return !isSaid(structured)
}

// valueOf decodes valid JSON for comparing, with its numbers as written.
func valueOf(raw []byte) (v any) {
	dec := json.NewDecoder(bytes.NewReader(raw))
	dec.UseNumber()
	_ = dec.Decode(&v)
	return v
}

func valuesOf(raws []json.RawMessage) (values []any) {
	for _, raw := range raws {
		values = append(values, valueOf(raw))
	}
	return values
}

// compact takes the spaces out of valid JSON.
func compact(raw json.RawMessage) string {
	var buf bytes.Buffer
	_ = json.Compact(&buf, raw)
	return buf.String()
}
