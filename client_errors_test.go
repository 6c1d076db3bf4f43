package tooluse_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
)

// errorFrom returns the error of a run on a server that always gives one response.
func errorFrom(t *testing.T, status int, contentType, body string) *tooluse.APIError {
	t.Helper()
	client := clientOn(t, func(*http.Request) (*http.Response, error) {
		return response(status, contentType, strings.NewReader(body)), nil
	})
	runner, err := tooluse.NewRunner(client, nil, tooluse.Config{Model: newestModel})
	require.NoError(t, err)
	_, err = runner.Run(t.Context(), nil, tooluse.Text("hi"))
	var apiErr *tooluse.APIError
	require.ErrorAs(t, err, &apiErr)
	return apiErr
}

func TestAnErrorGivesThePlacesThatItNames(t *testing.T) {
	saying := func(text string) string { return `{"error":{"message":` + marshalled(t, text) + `}}` }
	for body, want := range map[string]string{
		`{"error":{"message":"see messages.2.content.0.","details":{"paths":["messages.0.content.1","messages.2.content.0"]}}}`: "messages.0.content.1 messages.2.content.0",

		saying("messages.3.content.1.tool_result.content.0.image.source: bad"): "messages.3.content.1.content.0.image.source",
		saying("messages.1.content.0.tool_use.name: too long"):                 "messages.1.content.0.tool_use.name",
		saying("Invalid 'messages[3].content[0].text' and tools[12]"):          "messages.3.content.0.text tools.12",
		saying(`at $.messages[3]['content'][0]`):                               "messages.3.content.0",
		saying("#/messages/3/content/0: no match; /system/1/text"):             "messages.3.content.0 system.1.text",
		saying("messages: at least one is required, by subsystem.3"):           "",

		saying(`[{'loc': ('body', 'messages', 3, 'content', 'list[Block]', 0, 'TextBlock', 'text')}]`): "messages.3.content.0.text",
		`{"detail":[{"loc":["body","tools",0,"name"],"msg":"bad"},{"loc":["body","thread"]}]}`:         "tools.0.name thread",
		`{"error":{"message":"bad","param":"messages.[2].content"}}`:                                   "messages.2.content",
		`{"error":{"message":"bad","param":"None"}}`:                                                   "",
	} {
		assert.Equal(t, want, strings.Join(errorFrom(t, 400, "application/json", body).Paths(), " "), body)
	}
}
