package server_test

import (
	"encoding/json"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/internal/corpus"
	"github.com/tooluse/tooluse/tools/server"
)

// object is JSON as encoding/json decodes it: the reference for this test.
type object map[string]any

func (o object) str(key string) string { s, _ := o[key].(string); return s }
func (o object) num(key string) int    { n, _ := o[key].(float64); return int(n) }
func (o object) obj(key string) object { m, _ := o[key].(map[string]any); return m }

func (o object) list(key string) (all []object) {
	items, _ := o[key].([]any)
	for _, item := range items {
		all = append(all, item.(map[string]any))
	}
	return all
}

// walk visits every object in a request, a reply or the events of a stream.
func walk(value any, visit func(object)) {
	switch value := value.(type) {
	case map[string]any:
		visit(value)
		for _, member := range value {
			walk(member, visit)
		}
	case []any:
		for _, item := range value {
			walk(item, visit)
		}
	}
}

func documents(ex corpus.Exchange) []string {
	all := []string{string(ex.Request.Body), ex.Response.Body}
	for line := range strings.Lines(ex.Response.Body) {
		if data, ok := strings.CutPrefix(line, "data:"); ok {
			all = append(all, data)
		}
	}
	return all
}

func asBlock(t *testing.T, o object) tooluse.Block {
	data, err := json.Marshal(o)
	require.NoError(t, err)
	return block(t, string(data))
}

var resultType = regexp.MustCompile(`^(web_\w+|\w*code_execution)_tool_result$`)

func TestEveryRecordedCallResultAndCitationIsRead(t *testing.T) {
	seen := map[string]int{}
	visit := func(o object) {
		switch kind := o.str("type"); {
		case resultType.MatchString(kind):
			seen[checkResult(t, o)]++
		case strings.HasSuffix(kind, "_location"):
			checkCitation(t, o)
			seen["citation"]++
		case kind == "server_tool_use":
			checkCall(t, o)
			seen["call"]++
		}
	}
	for _, recording := range corpus.Recordings(t) {
		for _, ex := range recording.Exchanges {
			for _, document := range documents(ex) {
				var value any
				relevant := strings.Contains(document, "_tool_") || strings.Contains(document, "_location")
				if relevant && json.Unmarshal([]byte(document), &value) == nil {
					walk(value, visit)
				}
			}
		}
		require.False(t, t.Failed(), recording.Name)
	}
	t.Log(seen)
	for _, kind := range []string{"call", "citation", "error", "hits", "page", "output", "view", "write", "edit"} {
		assert.Positive(t, seen[kind], kind)
	}
}

// checkResult tells the kinds apart by their members, not by their type.
func checkResult(t *testing.T, o object) (kind string) {
	want := server.Result{CallID: o.str("tool_use_id"), Tool: resultType.FindStringSubmatch(o.str("type"))[1], Block: asBlock(t, o)}
	switch c := o.obj("content"); {
	case c == nil:
		kind, want.Hits = "hits", []server.Hit{}
		for _, hit := range o.list("content") {
			want.Hits = append(want.Hits, server.Hit{URL: hit.str("url"), Title: hit.str("title"), Age: hit.str("page_age")})
		}
	case c["error_code"] != nil:
		kind, want.Err = "error", &server.Error{Code: c.str("error_code"), Message: c.str("error_message")}
	case c["url"] != nil:
		source := c.obj("content").obj("source")
		kind, want.Page = "page", &server.Page{
			URL: c.str("url"), Title: c.obj("content").str("title"), RetrievedAt: c.str("retrieved_at"),
			MediaType: source.str("media_type"), Text: source.str("data"),
		}
	case c["return_code"] != nil:
		kind, want.Output = "output", &server.Output{
			Stdout: c.str("stdout"), Stderr: c.str("stderr"), ExitCode: c.num("return_code"), Encrypted: c["encrypted_stdout"] != nil,
		}
		for _, file := range c.list("content") {
			want.Output.FileIDs = append(want.Output.FileIDs, file.str("file_id"))
		}
	case c["file_type"] != nil:
		kind, want.View = "view", &server.View{
			FileType: c.str("file_type"), Content: c.str("content"),
			StartLine: c.num("start_line"), Lines: c.num("num_lines"), TotalLines: c.num("total_lines"),
		}
	case c["is_file_update"] != nil:
		kind, want.Write = "write", &server.Write{Replaced: c["is_file_update"] == true}
	default:
		kind, want.Edit = "edit", &server.Edit{
			OldStart: c.num("old_start"), OldLines: c.num("old_lines"), NewStart: c.num("new_start"), NewLines: c.num("new_lines"),
		}
		for _, line := range c["lines"].([]any) {
			want.Edit.Diff = append(want.Edit.Diff, line.(string))
		}
	}
	got, _ := server.ResultOf(want.Block)
	assert.Equal(t, want, got)
	return kind
}

func checkCall(t *testing.T, o object) {
	answer := asBlock(t, object{"type": "web_search_tool_result", "tool_use_id": o["id"]})
	results := server.Results(tooluse.Message{Content: []tooluse.Block{asBlock(t, o), answer}})
	require.Len(t, results, 1)
	in := o.obj("input")
	assert.Equal(t, server.Input{
		Query: in.str("query"), URL: in.str("url"), Code: in.str("code"), Command: in.str("command"),
		Path: in.str("path"), FileText: in.str("file_text"), OldText: in.str("old_str"), NewText: in.str("new_str"),
	}, results[0].Input)
}

func checkCitation(t *testing.T, o object) {
	got, err := server.Citations(asBlock(t, object{"type": "text", "text": "claim", "citations": []object{o}}))
	require.NoError(t, err)
	assert.Equal(t, []server.Citation{{
		Type: o.str("type"), Claim: "claim", Quote: o.str("cited_text"), Source: o.str("url"),
		Title: o.str("title") + o.str("document_title"), Index: o.num("document_index"),
		Start: o.num("start_char_index") + o.num("start_page_number"), End: o.num("end_char_index") + o.num("end_page_number"),
	}}, got)
}
