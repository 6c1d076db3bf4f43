package toolsearch_test

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/internal/corpus"
	"github.com/tooluse/tooluse/tools/toolsearch"
	"github.com/tooluse/tooluse/toolusetest"
)

var (
	recordedCall      = regexp.MustCompile(`"type": ?"tool_use"`)
	recordedName      = regexp.MustCompile(`"(tool_)?name": ?"(\w+)"`)
	recordedReference = regexp.MustCompile(`"tool_name": ?"(\w+)"`)
	recordedServer    = regexp.MustCompile(`tool_search_tool_(regex|bm25)`)
)

type recordedRequest struct {
	Model    string
	Tools    json.RawMessage
	Messages []tooluse.Message
}

// recordedTools returns a recording's client tools. Where it has no request, they
// are those that its replies name.
func recordedTools(t *testing.T, request recordedRequest, replies string) []declaration {
	var all []declaration
	if request.Tools != nil {
		all = declarations(t, request.Tools)
	} else {
		for _, match := range recordedName.FindAllStringSubmatch(replies, -1) {
			if !slices.ContainsFunc(all, func(d declaration) bool { return d.Name == match[2] }) {
				all = append(all, declaration{listedTool: listedTool{Name: match[2]}, Deferred: match[1] != ""})
			}
		}
	}
	return slices.DeleteFunc(all, func(d declaration) bool { return recordedServer.MatchString(d.Name) })
}

// replayRegistry defers what the recording did. The recorded programs' own search
// tools take other input than ours, so they pass their words on to ours.
func replayRegistry(t *testing.T, rec corpus.Recording, request recordedRequest, replies string) *tooluse.Registry {
	cfg := toolsearch.Config{Name: "our_search"}
	if match := recordedServer.FindStringSubmatch(string(rec.Exchanges[0].Request.Body) + replies); match != nil {
		cfg = toolsearch.Config{Server: toolsearch.Server(match[1])}
	}
	var registry *tooluse.Registry
	forward := func(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
		call.Name = "our_search"
		call.Input, _ = json.Marshal(map[string]string{"query": string(call.Input)})
		return registry.Execute(ctx, call)
	}
	var tools []tooluse.Tool
	for _, d := range recordedTools(t, request, replies) {
		tool := toolOf(d.definition())
		if d.Name == "search_tools" || d.Name == "load_capability" {
			tool = tooluse.NewTool(d.definition(), forward)
		}
		if tools = append(tools, tool); !d.Deferred {
			cfg.Keep = append(cfg.Keep, d.Name)
		}
	}
	registry = deferred(t, tools, cfg)
	return registry
}

// replayClient has the fake judge each request, and answers one that it accepts
// with the next recorded response. A plain reply ends a recording that breaks off.
func replayClient(judge *toolusetest.Server, exchanges []corpus.Exchange) *tooluse.Client {
	judge.Respond(func(toolusetest.Request) toolusetest.Reply {
		if len(exchanges) == 0 {
			return toolusetest.Say("the end")
		}
		recorded := exchanges[0].Response
		exchanges = exchanges[1:]
		return toolusetest.HTTP(http.StatusOK, recorded.ContentType, recorded.Body)
	})
	return judge.Client()
}

func replay(t *testing.T, rec corpus.Recording) {
	request := decode[recordedRequest](t, rec.Exchanges[0].Request.Body)
	var replies strings.Builder
	for _, ex := range rec.Exchanges {
		replies.WriteString(ex.Response.Body)
	}
	if request.Messages == nil {
		request.Messages = []tooluse.Message{{Role: "user", Content: []tooluse.Block{tooluse.Text("go")}}}
	}
	conv, err := tooluse.NewConversation(request.Messages...)
	require.NoError(t, err)
	judge := toolusetest.Start(t)
	runner, err := tooluse.NewRunner(replayClient(judge, rec.Exchanges), replayRegistry(t, rec, request, replies.String()),
		tooluse.Config{Model: cmp.Or(request.Model, model), DisableStreaming: !rec.Exchanges[0].Streamed()})
	require.NoError(t, err)

	out, err := runner.Run(t.Context(), conv)
	require.NoError(t, err)
	assert.GreaterOrEqual(t, out.Turns, len(rec.Exchanges))
	assert.Equal(t, []int{len(recordedCall.FindAllString(replies.String(), -1)), 0}, []int{out.Calls, out.FailedCalls})

	// One more turn sends the last recorded reply back too.
	_, err = runner.Run(t.Context(), conv, tooluse.Text("Thank you."))
	require.NoError(t, err)
	assert.Empty(t, judge.Refused())
	requests := judge.Requests()
	first, last := requests[0].Body, requests[len(requests)-1].Body
	assert.Equal(t, toolsSent(t, first), toolsSent(t, last))
	lastRecorded := string(rec.Exchanges[len(rec.Exchanges)-1].Request.Body)
	for _, match := range recordedReference.FindAllStringSubmatch(lastRecorded+replies.String(), -1) {
		assert.Contains(t, string(last), `"tool_name":"`+match[1]+`"`, "what was revealed then is revealed now")
	}
}

func TestRecordedSearchesReplay(t *testing.T) {
	count := 0
	for _, rec := range corpus.Recordings(t) {
		if slices.Contains(rec.Tags, "tool_search") || slices.Contains(rec.Tags, "tool_reference") {
			count++
			t.Run(rec.Name, func(t *testing.T) { replay(t, rec) })
		}
	}
	t.Logf("%d recordings", count)
	assert.Positive(t, count)
}
