package chat

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"strings"
	"unicode/utf16"

	"github.com/tooluse/tooluse"
)

// replyBlock has the members of a reply's blocks that a page is shown. Signatures are not among them.
type replyBlock struct {
	Type, ID, Name, Text, Thinking string
	Input                          json.RawMessage
	Citations                      []apiCitation
}

type apiCitation struct {
	Type, URL, Source, Title string
	CitedText                string `json:"cited_text"`
	DocumentTitle            string `json:"document_title"`
	DocumentIndex            int    `json:"document_index"`
}

// partsOf returns the parts of a reply, and the sources that it cites. The API cuts text into a
// block for each claim; here, as in the deltas, it is one part.
func partsOf(content []tooluse.Block) (parts []*part, sources []source) {
	units := 0 // the length of the last part, as JavaScript counts
	addText := func(kind, text string) (p *part, start int) {
		if len(parts) == 0 || parts[len(parts)-1].Type != kind {
			parts, units = append(parts, &part{Type: kind, State: done, Text: new("")}), 0
		}
		p, start = parts[len(parts)-1], units
		*p.Text += text
		for _, r := range text {
			units += utf16.RuneLen(r)
		}
		return p, start
	}
	for _, b := range content {
		var block replyBlock
		_ = json.Unmarshal([]byte(b.String()), &block) // a member of another type is left out
		switch {
		case block.Type == tooluse.BlockThinking && block.Thinking != "":
			addText(reasoningPart, block.Thinking)
		case block.Type == tooluse.BlockText && block.Text != "":
			p, start := addText(textPart, block.Text)
			for _, c := range block.Citations {
				p.Citations = append(p.Citations, citation{c.source(), start, units, c.CitedText})
				sources = append(sources, c.source())
			}
		case strings.HasSuffix(block.Type, "tool_use") && block.ID != "":
			parts = append(parts, callPart(tooluse.Call{ID: block.ID, Name: block.Name, Input: block.Input}))
		}
	}
	return parts, sources
}

// source makes a link only of a web address, as a search result's may be any text.
func (c apiCitation) source() source {
	s := source{Type: "source", SourceType: "url", URL: cmp.Or(c.URL, c.Source), Title: cmp.Or(c.Title, c.DocumentTitle)}
	sum := sha256.Sum256(append(encode([]string{s.URL, s.Title}), encode(c.DocumentIndex)...))
	if s.ID = "source-" + hex.EncodeToString(sum[:8]); isWebURL(s.URL) {
		return s
	}
	s.SourceType, s.MediaType, s.Title, s.URL = "document", "text/plain", cmp.Or(s.Title, s.URL, "Document"), ""
	if c.Type == "page_location" {
		s.MediaType = "application/pdf"
	}
	return s
}

// serverResult returns the result of a call that the API ran.
func serverResult(b tooluse.Block) tooluse.Result {
	var block struct {
		Content json.RawMessage
		IsError bool `json:"is_error"`
	}
	var content struct{ Type string }
	_ = json.Unmarshal([]byte(b.String()), &block)
	_ = json.Unmarshal(block.Content, &content)
	if block.IsError || strings.HasSuffix(content.Type, "_error") {
		return tooluse.Result{IsError: true}
	}
	return tooluse.Result{Data: withoutEncrypted(block.Content)}
}

// withoutEncrypted drops the members that only the API can read, which are most of a search's bytes.
func withoutEncrypted(content json.RawMessage) json.RawMessage {
	var items []json.RawMessage
	if json.Unmarshal(content, &items) == nil {
		for i, item := range items {
			items[i] = withoutEncrypted(item)
		}
		return encode(items)
	}
	var members map[string]json.RawMessage
	if json.Unmarshal(content, &members) != nil {
		return content
	}
	for name := range members {
		if strings.HasPrefix(name, "encrypted_") {
			delete(members, name)
		}
	}
	return encode(members)
}
