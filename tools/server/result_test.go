package server_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/server"
)

func block(t *testing.T, text string) (b tooluse.Block) {
	require.NoError(t, json.Unmarshal([]byte(text), &b))
	return b
}

func resultBlock(t *testing.T, tool, content string) tooluse.Block {
	return block(t, `{"type":"`+tool+`_tool_result","tool_use_id":"s1","content":`+content+`}`)
}

func TestEachKindOfResultIsRead(t *testing.T) {
	const editor = "text_editor_code_execution"
	for content, want := range map[string]server.Result{
		`[]`: {Tool: "web_search", Hits: []server.Hit{}},
		`[{"type":"web_search_result","url":"u","title":"t","page_age":"today"}]`: {
			Tool: "web_search", Hits: []server.Hit{{URL: "u", Title: "t", Age: "today"}}},
		`{"type":"web_search_tool_result_error","error_code":"max_uses_exceeded"}`: {
			Tool: "web_search", Err: &server.Error{Code: "max_uses_exceeded"}},
		`{"type":"web_fetch_result","url":"u","retrieved_at":null,"content":{"source":{"type":"base64","media_type":"application/pdf","data":"JVBERg=="}}}`: {
			Tool: "web_fetch", Page: &server.Page{URL: "u", MediaType: "application/pdf", Data: []byte("%PDF")}},
		`{"type":"bash_code_execution_result","stdout":"o","stderr":"e","return_code":2,"content":[{"file_id":"f"}]}`: {
			Tool: "bash_code_execution", Output: &server.Output{Stdout: "o", Stderr: "e", ExitCode: 2, FileIDs: []string{"f"}}},
		`{"type":"encrypted_code_execution_result","encrypted_stdout":"x"}`: {
			Tool: "code_execution", Output: &server.Output{Encrypted: true}},
		`{"type":"text_editor_code_execution_create_result","is_file_update":true}`: {
			Tool: editor, Write: &server.Write{Replaced: true}},
		`{"type":"text_editor_code_execution_view_result","file_type":"text","content":"a","num_lines":null}`: {
			Tool: editor, View: &server.View{FileType: "text", Content: "a"}},
		`{"type":"text_editor_code_execution_str_replace_result","old_start":3,"lines":["-a"]}`: {
			Tool: editor, Edit: &server.Edit{OldStart: 3, Diff: []string{"-a"}}},
	} {
		want.CallID, want.Block = "s1", resultBlock(t, want.Tool, content)
		got, ok := server.ResultOf(want.Block)
		assert.True(t, ok)
		assert.Equal(t, want, got)
	}
	assert.EqualError(t, &server.Error{Code: "unavailable", Message: "Try later."}, "unavailable: Try later.")
}

func TestUnreadableContentIsNeitherSuccessNorTheAPIsError(t *testing.T) {
	for _, content := range []string{
		`null`, `"text"`, `[]`, `{"type":"newer"}`, `{"type":"web_fetch_tool_result_error","error_code":7}`,
		`{"type":"web_fetch_result","content":{"source":{"type":"url"}}}`,
		`{"type":"web_fetch_result","content":{"source":{"type":"base64","data":"?"}}}`,
	} {
		result, ok := server.ResultOf(resultBlock(t, "web_fetch", content))
		require.True(t, ok)
		assert.ErrorContains(t, result.Err, "cannot read a web_fetch_tool_result", content)
		assert.NotErrorAs(t, result.Err, new(*server.Error))
		assert.Nil(t, result.Page)
	}
}

func TestResultsFindTheirCallsAcrossMessagesAndSkipOtherBlocks(t *testing.T) {
	results := server.Results(
		tooluse.Message{Content: []tooluse.Block{block(t, `{"type":"server_tool_use","input":{"url":1,"query":"q"},"id":"s1"}`)}},
		tooluse.Message{Content: []tooluse.Block{{}, tooluse.Text("a"), resultBlock(t, "mcp", `[]`), resultBlock(t, "web_search", `[]`)}},
	)
	require.Len(t, results, 1)
	assert.Equal(t, server.Input{Query: "q"}, results[0].Input)
}

func TestCitationsOfEveryType(t *testing.T) {
	citations, err := server.Citations(
		tooluse.Text("Uncited."),
		block(t, `{"type":"text","text":"Broken.","citations":[{"start_char_index":"one"}]}`),
		block(t, `{"type":"document","citations":{"enabled":true}}`),
		block(t, `{"type":"text","text":"c","citations":[
			{"type":"web_search_result_location","cited_text":"q","url":"u","title":null},
			{"type":"search_result_location","source":"s","title":"t","search_result_index":1,"start_block_index":2,"end_block_index":3},
			{"type":"char_location","document_title":"d","document_index":4,"file_id":"f","start_char_index":0,"end_char_index":6},
			{"type":"page_location","start_page_number":1,"end_page_number":2},
			{"type":"content_block_location","start_block_index":7,"end_block_index":8},
			{"type":"newer","cited_text":"q"}]}`),
	)
	assert.ErrorContains(t, err, "block 1")
	assert.Equal(t, []server.Citation{
		{Type: "web_search_result_location", Claim: "c", Quote: "q", Source: "u"},
		{Type: "search_result_location", Claim: "c", Source: "s", Title: "t", Index: 1, Start: 2, End: 3},
		{Type: "char_location", Claim: "c", Title: "d", Index: 4, FileID: "f", End: 6},
		{Type: "page_location", Claim: "c", Start: 1, End: 2},
		{Type: "content_block_location", Claim: "c", Start: 7, End: 8},
		{Type: "newer", Claim: "c", Quote: "q"},
	}, citations)
}
