package main

import (
	"github.com/tooluse/tooluse/toolusetest"
)

const searchResult = `{
	"type": "web_search_tool_result",
	"tool_use_id": "srvtoolu_1",
	"content": [{
		"type": "web_search_result",
		"url": "https://example.com/eiffel-tower",
		"title": "The Eiffel Tower is 330 metres tall",
		"encrypted_content": "opaque"
	}]
}`

const citedText = `{
	"type": "text",
	"text": "The Eiffel Tower is 330 metres tall",
	"citations": [{
		"type": "web_search_result_location",
		"url": "https://example.com/eiffel-tower",
		"title": "The Eiffel Tower is 330 metres tall",
		"cited_text": "It stands 330 metres high.",
		"encrypted_index": "opaque"
	}]
}`

// script plays the model, and the API's search, when the example runs offline.
func script(r toolusetest.Request) toolusetest.Reply {
	switch results := r.Results(); {
	case len(r.Messages) == 1:
		// The API may pause a long turn. The Runner resumes it.
		return toolusetest.Turn(
			toolusetest.ServerCall("srvtoolu_1", "web_search", `{"query":"Eiffel Tower height"}`),
		).Stop("pause_turn")
	case len(results) == 0:
		return toolusetest.Turn(toolusetest.Raw(searchResult), toolusetest.Call("to_feet", `{"metres":330}`))
	default:
		return toolusetest.Turn(toolusetest.Raw(citedText), toolusetest.Text(", or "+results[len(results)-1].Text+"."))
	}
}
