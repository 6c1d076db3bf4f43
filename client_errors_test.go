package tooluse_test

import (
	"fmt"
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

func TestTheCauseOfAnErrorIsFoundInEveryShape(t *testing.T) {
	const (
		tooLong    = `{"type":"error","error":{"type":"invalid_request_error","message":"it's too long","details":{"error_code":"c"}},"request_id":"r"}`
		overloaded = `{"type":"error","error":{"type":"overloaded_error","message":"Overloaded"}}`
	)
	type want = tooluse.APIError
	for _, c := range []struct {
		status int
		body   string
		want   want
	}{
		{200, `{"error":{"message":"slow down","code":"429"}}`, want{StatusCode: 429, Message: "slow down", Retryable: true}},
		{200, `{"error":"out of memory"}`, want{StatusCode: 500, Message: "out of memory", Retryable: true}},
		{200, `{"type":"overloaded_error","message":"busy"}`, want{StatusCode: 529, Type: "overloaded_error", Message: "busy", Retryable: true}},
		{200, `{"object":"error","message":"m","type":"BadRequestError","param":null,"code":400}`, want{StatusCode: 400, Type: "BadRequestError", Message: "m"}},
		{200, `{"error":{"message":"m","type":"server_error","code":"context_length_exceeded"}}`,
			want{StatusCode: 400, Type: "server_error", Code: "context_length_exceeded", Message: "m"}},
		{200, `{"error":{"message":"litellm.RateLimitError: m","type":"None"}}`, want{StatusCode: 429, Message: "litellm.RateLimitError: m", Retryable: true}},
		{200, `{"error":{"message":"Error code: 401 - no"}}`, want{StatusCode: 401, Message: "Error code: 401 - no"}},
		{200, `{"code":1302,"msg":"Rate limit reached"}`, want{StatusCode: 429, Code: "1302", Message: "Rate limit reached", Retryable: true}},
		{200, `{"error":{"message":"Insufficient credits"}}`, want{StatusCode: 402, Message: "Insufficient credits"}},
		{200, `{"error":{"message":"Provider returned error","code":502,"metadata":{"raw":` + marshalled(t, tooLong) + `}}}`,
			want{StatusCode: 400, Type: "invalid_request_error", Code: "c", Message: "Provider returned error: it's too long", RequestID: "r"}},
		{500, `{"error":{"message":` + marshalled(t, "AnthropicException - b'"+strings.ReplaceAll(tooLong, "'", `\'`)+"'. Group=g") + `,"type":"None","code":"500"}}`,
			want{StatusCode: 400, Type: "invalid_request_error", Code: "c", Message: "AnthropicException - it's too long. Group=g", RequestID: "r"}},
		{400, `{"detail":{"error":` + marshalled(t, overloaded) + `}}`, want{StatusCode: 529, Type: "overloaded_error", Message: "Overloaded", Retryable: true}},
		{429, `[{"error":{"code":429,"message":"m","status":"RESOURCE_EXHAUSTED"}}]`, want{StatusCode: 429, Type: "RESOURCE_EXHAUSTED", Message: "m", Retryable: true}},
		{403, `{"Message":"m","__type":"AccessDeniedException"}`, want{StatusCode: 403, Type: "AccessDeniedException", Message: "m"}},
		{503, "event: error\ndata: " + overloaded + "\n\n", want{StatusCode: 503, Type: "overloaded_error", Message: "Overloaded", Retryable: true}},
		{500, `{"error":{"type":"timeout_error","message":"m"}}`, want{StatusCode: 500, Type: "timeout_error", Message: "m", Retryable: true}},
		{400, `{"error":{"message":"bad input {\"message\":\"x\",\"code\":429}"}}`, want{StatusCode: 400, Message: `bad input {"message":"x","code":429}`}},
		{400, `{"error":{"message":"m","input":"` + strings.Repeat("x", 1<<20) + `"}}`, want{StatusCode: 400, Message: "m"}},
		{429, `{"error":{"message":"m","type":"insufficient_quota"}}`, want{StatusCode: 429, Type: "insufficient_quota", Message: "m"}},
		{429, `{"error":{"message":"Budget has been exceeded!"}}`, want{StatusCode: 429, Message: "Budget has been exceeded!"}},
		{500, `{"error":{"message":"Your credit balance is too low"}}`, want{StatusCode: 500, Message: "Your credit balance is too low"}},
	} {
		assert.Equal(t, c.want, *errorFrom(t, c.status, "application/json", c.body), "%.200s", c.body)
		if c.status != 200 {
			continue
		}
		for _, framed := range []string{"data: %s\n\ndata: [DONE]\n\n", "event: error\ndata: %s\n\n", "error: %s\n\n", "%s\n", "%s"} {
			body := "data: " + messageStart + "\n\n" + fmt.Sprintf(framed, c.body)
			assert.Equal(t, c.want, *errorFrom(t, 200, "text/event-stream", body), body)
		}
	}
	assert.Equal(t, want{StatusCode: 529, Message: "Overloaded", Retryable: true}, *errorFrom(t, 200, "text/event-stream", "event: error\ndata: Overloaded\n\n"))
	assert.Equal(t, "max_tokens: Field required", errorFrom(t, 422, "application/json", `{"detail":[{"loc":["body","max_tokens"],"msg":"Field required"}]}`).Message)
}

func TestABaseURLMayIncludeTheStartOfTheRoute(t *testing.T) {
	for _, c := range []struct{ base, served, asked string }{
		{"/v1", "/v1/messages", "/v1/messages /v1/messages"},
		{"/api/v1/", "/api/v1/messages", "/api/v1/messages /api/v1/messages"},
		{"/v1/messages", "/v1/messages", "/v1/messages /v1/messages"},
		{"/v1", "/v1/v1/messages", "/v1/messages /v1/v1/messages /v1/v1/messages"},
		{"/wrong", "/v1/messages", "/wrong/v1/messages /wrong/v1/messages"},
	} {
		var asked []string
		runner := runnerOn(t, tooluse.ClientConfig{BaseURL: "http://127.0.0.1:1" + c.base}, tooluse.Config{}, func(req *http.Request) (*http.Response, error) {
			if asked = append(asked, req.URL.Path); req.URL.Path != c.served {
				return response(404, "application/json", strings.NewReader(`{"detail":"Not Found"}`)), nil
			}
			return jsonResponse([]byte(wholeReply)), nil
		})
		for range 2 {
			if _, err := runner.Run(t.Context(), nil, tooluse.Text("hi")); c.base == "/wrong" {
				require.ErrorContains(t, err, "Not Found (POST /wrong/v1/messages)")
			} else {
				require.NoError(t, err)
			}
		}
		assert.Equal(t, c.asked, strings.Join(asked, " "))
	}
}
