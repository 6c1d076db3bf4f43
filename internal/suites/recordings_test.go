package suites

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/internal/corpus"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// object is JSON as encoding/json decodes it: the reference for these tests.
type object = map[string]any

func list(v any) []any { l, _ := v.([]any); return l }
func str(v any) string { s, _ := v.(string); return s }

// recordedMessage decodes a response with no code of the library's.
func recordedMessage(t *testing.T, ex corpus.Exchange) object {
	if !ex.Streamed() {
		return parse[object](t, ex.Response.Body)
	}
	var message object
	inputs := map[int64]string{}
	for line := range strings.Lines(ex.Response.Body) {
		data, ok := strings.CutPrefix(line, "data:")
		if !ok {
			continue
		}
		event := parse[object](t, data)
		delta, _ := event["delta"].(object)
		switch event["type"] {
		case "message_start":
			message = event["message"].(object)
		case "content_block_start":
			message["content"] = append(list(message["content"]), event["content_block"])
		case "message_delta":
			maps.Copy(message, delta)
			maps.Copy(message["usage"].(object), event["usage"].(object))
		case "content_block_delta":
			i, _ := event["index"].(json.Number).Int64()
			block := list(message["content"])[i].(object)
			switch key := strings.TrimSuffix(str(delta["type"]), "_delta"); key {
			case "input_json":
				inputs[i] += str(delta["partial_json"])
			case "citations":
				block[key] = append(list(block[key]), delta["citation"])
			case "compaction":
				block["content"] = delta["content"]
			default:
				block[key] = str(block[key]) + str(delta[key])
			}
		}
	}
	for i, input := range inputs {
		if json.Valid([]byte(input)) {
			list(message["content"])[i].(object)["input"] = parse[object](t, input)
		}
	}
	return message
}

// expectation is what a recorded reply should come to.
type expectation struct {
	text, stop string
	usage      [4]int
	echo       []any
	inputs     map[string]any // by call id
}

func expect(t *testing.T, ex corpus.Exchange) expectation {
	message := recordedMessage(t, ex)
	e := expectation{stop: str(message["stop_reason"]), inputs: map[string]any{}}
	for i, key := range []string{"input_tokens", "output_tokens", "cache_read_input_tokens", "cache_creation_input_tokens"} {
		number, _ := message["usage"].(object)[key].(json.Number)
		n, _ := number.Int64()
		e.usage[i] = int(n)
	}
	for _, b := range list(message["content"]) {
		block := b.(object)
		if block["type"] == "text" {
			e.text += str(block["text"])
			if strings.TrimSpace(str(block["text"])) == "" {
				continue
			}
		}
		e.echo = append(e.echo, block)
		if block["type"] == "tool_use" && e.stop == "tool_use" {
			e.inputs[str(block["id"])] = block["input"]
		}
	}
	for len(e.echo) > 0 && strings.HasSuffix(str(e.echo[len(e.echo)-1].(object)["type"]), "thinking") {
		e.echo = e.echo[:len(e.echo)-1]
	}
	return e
}

// choppy returns its text in reads of random sizes.
type choppy struct {
	text string
	rng  *rand.Rand
}

func (c *choppy) Read(p []byte) (int, error) {
	if c.text == "" {
		return 0, io.EOF
	}
	n := copy(p[:min(len(p), 1+c.rng.IntN(90))], c.text)
	c.text = c.text[n:]
	return n, nil
}

const plainReply = `{"content":[{"type":"text","text":"the end"}],"stop_reason":"end_turn","usage":{}}`

// A replayer answers with recorded responses, and then with a plain reply.
type replayer struct {
	exchanges []corpus.Exchange
	rng       *rand.Rand // if set, bodies are cut at random
	requests  []string
	inputs    chan tooluse.Call
}

func (p *replayer) roundTrip(req *http.Request) (*http.Response, error) {
	body, err := io.ReadAll(req.Body)
	p.requests = append(p.requests, string(body))
	if err != nil || len(p.requests) > len(p.exchanges) {
		return jsonResponse([]byte(plainReply)), err
	}
	recorded := p.exchanges[len(p.requests)-1].Response
	var reader io.Reader = strings.NewReader(recorded.Body)
	if p.rng != nil {
		reader = &choppy{recorded.Body, p.rng}
	}
	resp := response(recorded.Status, recorded.ContentType, reader)
	for name, value := range recorded.Headers {
		resp.Header.Set(name, value)
	}
	return resp, nil
}

// runner has a tool for each call in the recorded replies.
func (p *replayer) runner(t *testing.T) *tooluse.Runner {
	p.inputs = make(chan tooluse.Call, 1000)
	tools := map[string]tooluse.Tool{}
	for _, ex := range p.exchanges {
		if ex.Response.Status != http.StatusOK {
			continue
		}
		for _, b := range expect(t, ex).echo {
			if block := b.(object); block["type"] == "tool_use" {
				tools[str(block["name"])] = tooluse.NewTool(tooluse.Definition{Name: str(block["name"])}, func(_ context.Context, call tooluse.Call) (tooluse.Result, error) {
					p.inputs <- call
					return tooluse.Result{Content: texts("done")}, nil
				})
			}
		}
	}
	// With no room above MaxTokens, a cut call is kept at once.
	cfg := tooluse.Config{Model: newestModel, MaxTokens: 64_000, MaxTurns: 100}
	runner, err := tooluse.NewRunner(clientOn(t, p.roundTrip), registryOf(t, slices.Collect(maps.Values(tools))...), cfg)
	require.NoError(t, err)
	return runner
}

func replayReply(t *testing.T, ex corpus.Exchange, rng *rand.Rand) {
	want, p := expect(t, ex), &replayer{exchanges: []corpus.Exchange{ex}, rng: rng}
	runner := p.runner(t)
	var conv tooluse.Conversation
	var replies []tooluse.Reply
	var deltas strings.Builder
	for event, err := range runner.Stream(t.Context(), &conv, tooluse.Text("go")) {
		switch e := event.(type) {
		case tooluse.TextDelta:
			deltas.WriteString(e.Text)
		case tooluse.Reply:
			replies = append(replies, e)
		case tooluse.Done:
			if want.stop == "max_tokens" && len(replies) == 1 {
				require.ErrorIs(t, err, tooluse.ErrTruncated)
			} else {
				require.NoError(t, err)
			}
		}
	}
	got := replies[0]
	assert.Equal(t, want.text, got.Message.Text())
	assert.Equal(t, want.text+strings.Repeat("the end", len(replies)-1), deltas.String())
	assert.Equal(t, want.stop, got.StopReason)
	assert.Equal(t, want.usage, [4]int{got.Usage.InputTokens, got.Usage.OutputTokens, got.Usage.CacheReadTokens, got.Usage.CacheWriteTokens})
	close(p.inputs)
	inputs := map[string]any{}
	for call := range p.inputs {
		inputs[call.ID] = parse[object](t, string(call.Input))
	}
	assert.Equal(t, want.inputs, inputs)

	if len(p.requests) == 1 {
		_, err := runner.Run(t.Context(), &conv, tooluse.Text("more"))
		require.NoError(t, err)
	}
	second := list(parse[object](t, p.requests[1])["messages"])[1].(object)
	if len(want.echo) == 0 {
		assert.Equal(t, "user", second["role"])
	} else {
		assert.Equal(t, object{"role": "assistant", "content": want.echo}, second)
	}
}

func replayError(t *testing.T, ex corpus.Exchange) {
	p := &replayer{exchanges: []corpus.Exchange{ex}}
	_, err := p.runner(t).Run(t.Context(), nil, tooluse.Text("go"))
	var got *tooluse.APIError
	require.ErrorAs(t, err, &got)
	body := parse[object](t, ex.Response.Body)
	want := body["error"].(object)
	assert.Equal(t, []any{ex.Response.Status, want["type"], want["message"], str(body["request_id"]), ex.Response.Status == http.StatusTooManyRequests},
		[]any{got.StatusCode, got.Type, got.Message, got.RequestID, got.Retryable})
}

func TestEveryRecordedResponse(t *testing.T) {
	rng, count := rand.New(rand.NewPCG(3, 4)), 0
	for _, rec := range corpus.Recordings(t) {
		t.Run(rec.Name, func(t *testing.T) {
			for _, ex := range rec.Exchanges {
				count++
				if ex.Response.Status != http.StatusOK {
					replayError(t, ex)
					continue
				}
				replayReply(t, ex, nil)
				if ex.Streamed() {
					replayReply(t, ex, rng)
				}
			}
		})
	}
	t.Logf("%d responses", count)
}

// A loop is a run of replies that stop for tools or a pause, with the one after them.
func TestEveryRecordedLoopRunsToItsEnd(t *testing.T) {
	loops := 0
	for _, rec := range corpus.Recordings(t) {
		var loop []corpus.Exchange
		wantCalls := 0
		// Where a recording breaks off inside a loop, a plain reply ends it.
		var closing corpus.Exchange
		closing.Response.Status, closing.Response.Body = http.StatusOK, plainReply
		for _, ex := range append(rec.Exchanges, closing) {
			if ex.Response.Status != http.StatusOK {
				continue
			}
			want := expect(t, ex)
			loop, wantCalls = append(loop, ex), wantCalls+len(want.inputs)
			if want.stop == "tool_use" || want.stop == "pause_turn" {
				continue
			}
			if p := (&replayer{exchanges: loop}); len(loop) > 1 {
				loops++
				out, err := p.runner(t).Run(t.Context(), nil, tooluse.Text("go"))
				assert.Equal(t, want.stop == "max_tokens", err != nil, "%s: %v", rec.Name, err)
				assert.Equal(t, []any{want.text, len(loop), wantCalls, 0}, []any{out.Text(), out.Turns, out.Calls, out.FailedCalls}, rec.Name)
			}
			loop, wantCalls = nil, 0
		}
	}
	t.Logf("%d loops", loops)
	assert.Positive(t, loops)
}

func TestRecordedProgrammaticConversationsReplayOnTheFake(t *testing.T) {
	fromCode := 0
	for _, rec := range corpus.Recordings(t) {
		if !slices.Contains(rec.Tags, "programmatic") {
			continue
		}
		tools := map[string]*counter{}
		r, wantCalls := newRig(t, tooluse.Config{}), 0
		for _, ex := range rec.Exchanges {
			r.Add(fake.HTTP(ex.Response.Status, ex.Response.ContentType, ex.Response.Body))
			for _, b := range expect(t, ex).echo {
				if block := b.(object); block["type"] == "tool_use" {
					wantCalls++
					tools[str(block["name"])] = counting(str(block["name"]), tooluse.Programmatic())
				}
			}
		}
		r.Add(fake.Say("the end"))
		var list []tooluse.Tool
		for _, tool := range tools {
			list = append(list, tool)
		}
		r.deploy(tooluse.Config{MaxTurns: 100}, registryOf(t, list...))
		out := r.mustRun("go")
		assert.Equal(t, []int{wantCalls, 0}, []int{out.Calls, out.FailedCalls}, rec.Name)
		for _, m := range r.conv.Messages() {
			fromCode += len(slices.DeleteFunc(m.Calls(), func(c tooluse.Call) bool { return c.Caller == "" }))
		}
	}
	assert.Positive(t, fromCode)
}

func TestEveryRecordedHistoryCanBeImported(t *testing.T) {
	for _, rec := range corpus.Recordings(t) {
		for i, ex := range rec.Exchanges {
			var body struct{ Messages []tooluse.Message }
			require.NoError(t, json.Unmarshal(ex.Request.Body, &body))
			if _, err := tooluse.NewConversation(body.Messages...); ex.Response.Status == http.StatusOK {
				assert.NoError(t, err, fmt.Sprint(rec.Name, " ", i))
			}
		}
	}
}
