package anthropicsdk_test

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/anthropics/anthropic-sdk-go/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/anthropicsdk"
	"github.com/tooluse/tooluse/internal/corpus"
)

func TestRecordedMessagesSurviveBothWays(t *testing.T) {
	histories, replies, streams := 0, 0, 0
	for _, rec := range corpus.Recordings(t) {
		for _, ex := range rec.Exchanges {
			if messages := gjson.GetBytes(ex.Request.Body, "messages"); len(messages.Array()) > 0 {
				assertRoundTrip(t, parse[[]tooluse.Message](messages.Raw), rec.Name)
				histories++
			}
			if ex.Response.Status != http.StatusOK {
				continue
			}
			if !ex.Streamed() {
				want := []tooluse.Message{parse[tooluse.Message](ex.Response.Body)}
				assert.Equal(t, want, must(anthropicsdk.FromMessages(parse[anthropic.Message](ex.Response.Body))), rec.Name)
				assert.Equal(t, want, must(anthropicsdk.FromMessages(parse[anthropic.BetaMessage](ex.Response.Body))), rec.Name)
				assertRoundTrip(t, want, rec.Name)
				replies++
			} else {
				assertStreamSurvives(t, ex, rec.Name)
				streams++
			}
		}
	}
	t.Logf("%d histories, %d replies, %d streams", histories, replies, streams)
	assert.Positive(t, histories*replies*streams)
}

// assertStreamSurvives compares what the SDK accumulates with what a Runner does.
func assertStreamSurvives(t *testing.T, ex corpus.Exchange, name string) {
	var theirs anthropic.BetaMessage
	for line := range strings.Lines(ex.Response.Body) {
		if data, ok := strings.CutPrefix(line, "data:"); ok {
			require.NoError(t, theirs.Accumulate(parse[anthropic.BetaRawMessageStreamEventUnion](data)), name)
		}
	}
	got := must(anthropicsdk.FromMessages(theirs))
	assertRoundTrip(t, got, name)

	c := startCloud(t, claude, replay(ex))
	defer c.server.Close()
	out, _ := ask(t, c.client(tooluse.ClientConfig{MaxAttempts: 1}), tooluse.Config{Model: model, MaxTurns: 1})
	assert.JSONEq(t, string(must(json.Marshal(out.Reply.Message))), string(must(json.Marshal(got[0]))), name)
}

// replay answers with the recorded responses in order, and then refuses.
func replay(exchanges ...corpus.Exchange) backend {
	var next atomic.Int32
	return func(w http.ResponseWriter, in invocation) {
		i := int(next.Add(1)) - 1
		if i >= len(exchanges) {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		res := exchanges[i].Response
		relay(w, in, res.Status, http.Header{"Content-Type": {res.ContentType}}, strings.NewReader(res.Body))
	}
}

func TestRecordedToolLoopsRunThroughTheClouds(t *testing.T) {
	loops := slices.DeleteFunc(corpus.Recordings(t), func(rec corpus.Recording) bool {
		return !slices.Contains(rec.Tags, "loop") || !slices.Contains(rec.Tags, "stream")
	})
	onEach(t, []platform{bedrockRuntime, vertexAI}, func(t *testing.T, p platform) {
		finished := 0
		for _, rec := range loops {
			direct := startCloud(t, claude, replay(rec.Exchanges...))
			want, wantErr := runRecorded(t, rec, must(tooluse.NewClient(tooluse.ClientConfig{
				APIKey: token, BaseURL: direct.server.URL, HTTPClient: clientOf(direct.server.URL), IgnoreEnv: true,
			})))
			got, err := runRecorded(t, rec, startCloud(t, p, replay(rec.Exchanges...)).client(tooluse.ClientConfig{}))
			assert.Equal(t, want, got, rec.Name)
			assert.Equal(t, wantErr == nil, err == nil, "%s: %v", rec.Name, err)
			if err == nil && len(got) >= 4 {
				finished++
			}
		}
		t.Logf("%d streamed loops, %d with calls and a final answer", len(loops), finished)
		assert.Greater(t, finished, len(loops)/2)
	})
}

// runRecorded runs a loop with the recording's model, and stand-ins for its tools.
func runRecorded(t *testing.T, rec corpus.Recording, client *tooluse.Client) ([]tooluse.Message, error) {
	request := gjson.ParseBytes(rec.Exchanges[0].Request.Body)
	var tools []tooluse.Tool
	for _, name := range request.Get("tools.#.name").Array() {
		tools = append(tools, tooluse.Func(name.Str, "A stand-in.", func(context.Context, map[string]json.RawMessage) (string, error) { return "ok", nil }))
	}
	runner := must(tooluse.NewRunner(client, must(tooluse.NewRegistry(tools...)), tooluse.Config{Model: request.Get("model").Str}))
	var conv tooluse.Conversation
	_, err := runner.Run(t.Context(), &conv, tooluse.Text("Go"))
	return conv.Messages(), err
}
