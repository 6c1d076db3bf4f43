package tooluse_test

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

const wholeReply = `{"content":[{"type":"text","text":"ok"}],"stop_reason":"end_turn"}`

// runnerOn returns a Runner whose requests are answered by serve.
func runnerOn(tb testing.TB, client tooluse.ClientConfig, cfg tooluse.Config, serve transportFunc) *tooluse.Runner {
	tb.Helper()
	client.APIKey, client.IgnoreEnv, client.HTTPClient = "dummy", true, &http.Client{Transport: serve}
	client.BaseURL, cfg.Model = cmp.Or(client.BaseURL, "http://127.0.0.1:1"), cmp.Or(cfg.Model, newestModel)
	c, err := tooluse.NewClient(client)
	require.NoError(tb, err)
	runner, err := tooluse.NewRunner(c, nil, cfg)
	require.NoError(tb, err)
	return runner
}

func framed(events ...string) string { return "data: " + strings.Join(events, "\n\ndata: ") + "\n\n" }

func blockStart(index any, block string) string {
	return fmt.Sprintf(`{"type":"content_block_start","index":%v,"content_block":%s}`, index, block)
}

func callStart(index any, id string) string {
	return blockStart(index, `{"type":"tool_use","id":"`+id+`","name":"t","input":{}}`)
}

func blockDelta(index any, typ, key, text string) string {
	return fmt.Sprintf(`{"type":"content_block_delta","index":%v,"delta":{"type":%q,%q:%q}}`, index, typ, key, text)
}

func inputDelta(index any, text string) string {
	return blockDelta(index, "input_json_delta", "partial_json", text)
}

func blockStop(index any) string {
	return fmt.Sprintf(`{"type":"content_block_stop","index":%v}`, index)
}

func stopReason(reason string) string {
	return `{"type":"message_delta","delta":{"stop_reason":"` + reason + `"}}`
}

// firstReply returns the reply that a body is read as, in one attempt, with the text of its deltas.
func firstReply(t *testing.T, contentType string, body io.Reader, whole bool) (reply tooluse.Reply, deltas string, err error) {
	runner := runnerOn(t, tooluse.ClientConfig{MaxAttempts: 1}, tooluse.Config{DisableStreaming: whole}, func(*http.Request) (*http.Response, error) {
		resp := response(200, contentType, body)
		resp.Header.Set("X-Request-Id", "req")
		return resp, nil
	})
	for event, err := range runner.Stream(t.Context(), nil, tooluse.Text("go")) {
		switch e := event.(type) {
		case tooluse.TextDelta:
			deltas += e.Text
		case tooluse.Reply:
			return e, deltas, nil
		case tooluse.Done:
			return reply, deltas, err
		}
	}
	panic("the stream had no end")
}

func TestAStreamWithOneClearReadingIsAccepted(t *testing.T) {
	const (
		hi       = `{"type":"text","text":"hi"}`
		a        = `{"type":"tool_use","id":"a","name":"t","input":{"n":1}}`
		b        = `{"type":"tool_use","id":"b","name":"t","input":{"n":2}}`
		thinking = `{"type":"thinking","thinking":"hm","signature":"s"}`
	)
	say, one, two := textStart("0")+"\n\ndata: "+textDelta("0", "hi"), `{"n":1}`, `{"n":2}`
	think, sign := blockDelta(0, "thinking_delta", "thinking", "hm"), blockDelta(0, "signature_delta", "signature", "s")
	thinkingStart := blockStart(0, `{"type":"thinking","thinking":""}`)
	for name, c := range map[string]struct{ events, want []string }{
		"a gap in the indexes":     {[]string{say, callStart(2, "a"), inputDelta(2, one)}, []string{hi, a}},
		"indexes from one":         {[]string{textStart("1"), callStart(2, "a"), inputDelta(2, one), textDelta("1", "hi")}, []string{hi, a}},
		"one index for all":        {[]string{say, blockStop(0), callStart(0, "a"), inputDelta(0, one), blockStop(0), callStart(0, "b"), inputDelta(0, two)}, []string{hi, a, b}},
		"one index, and no stops":  {[]string{say, callStart(0, "a"), inputDelta(0, one), callStart(0, "b"), inputDelta(0, two)}, []string{hi, a, b}},
		"no index":                 {[]string{textStart("null"), textDelta("null", "hi"), blockStop("null"), callStart(`"1"`, "a"), inputDelta("null", one)}, []string{hi, a}},
		"message_start twice":      {[]string{messageStart, say, messageStart, callStart(1, "a"), inputDelta(1, one)}, []string{hi, a}},
		"a block's start twice":    {[]string{textStart("0"), say, callStart(1, "a"), inputDelta(1, `{"n"`), callStart(1, "a"), inputDelta(1, ":1}")}, []string{hi, a}},
		"stops to spare":           {[]string{blockStop(0), say, blockStop(0), blockStop(0), blockStop(1)}, []string{hi}},
		"deltas after the stop":    {[]string{textStart("0"), blockStop(0), textDelta("0", "hi"), callStart(1, "a"), blockStop(1), inputDelta(1, one)}, []string{hi, a}},
		"white space in a call":    {[]string{callStart(0, "a"), inputDelta(0, one), textDelta("0", `\n`)}, []string{a}},
		"text in a call":           {[]string{callStart(0, "a"), textDelta("0", "hi"), inputDelta(0, one), blockStop(0)}, []string{hi, a}},
		"input as text":            {[]string{callStart(0, "a"), blockDelta(0, "text_delta", "text", one), blockStop(0)}, []string{a}},
		"thinking in a call":       {[]string{callStart(0, "a"), think, sign, inputDelta(0, one)}, []string{thinking, a}},
		"thinking in text":         {[]string{textStart("0"), think, sign, textDelta("0", "hi"), inputDelta(0, "")}, []string{thinking, hi}},
		"text in thinking":         {[]string{thinkingStart, think, sign, textDelta("0", "hi")}, []string{thinking, hi}},
		"a late signature":         {[]string{thinkingStart, think, blockStop(0), textStart("1"), blockDelta(1, "signature_delta", "signature", "s"), textDelta("1", "hi")}, []string{thinking, hi}},
		"input under an old index": {[]string{say, blockStop(0), callStart(1, "a"), inputDelta(0, one)}, []string{hi, a}},
		"a placeholder first":      {[]string{callStart(0, "a"), inputDelta(0, "{}"), inputDelta(0, one)}, []string{a}},
		"the whole input again":    {[]string{callStart(0, "a"), inputDelta(0, `{"n"`), inputDelta(0, ":1}"), inputDelta(0, one)}, []string{a}},
		"input encoded twice":      {[]string{callStart(0, "a"), inputDelta(0, marshalled(t, one))}, []string{a}},
		"deltas of the wrong type": {[]string{textStart("0"), blockDelta(0, "", "text", "h"), blockDelta(0, "thinking_delta", "text", "i")}, []string{hi}},
		"filler":                   {[]string{"", "ping", `{"type":"novel","error":"x"}`, `{"error":null}`, say}, []string{hi}},
	} {
		t.Run(name, func(t *testing.T) {
			body := framed(messageStart) + framed(c.events...) + framed(messageEnd("end_turn"))
			reply, deltas, err := firstReply(t, "text/event-stream", strings.NewReader(body), false)
			require.NoError(t, err)
			assert.JSONEq(t, "["+strings.Join(c.want, ",")+"]", marshalled(t, reply.Message.Content))
			assert.Equal(t, reply.Message.Text(), deltas)
		})
	}
}

func TestABodyIsReadWhateverItsLabelsAndFraming(t *testing.T) {
	events := []string{messageStart, textStart("0"), textDelta("0", "ok"), stopReason("end_turn"), `{"type":"message_stop"}`}
	for name, body := range map[string]string{
		"a stream":             framed(events...),
		"comments first":       "\n\n: processing\n\nid: 1\n" + framed(events...),
		"no blank lines":       "data: " + strings.Join(events, "\ndata: ") + "\n",
		"lines of JSON":        strings.Join(events, "\n"),
		"[DONE] as the end":    framed(events[:4]...) + framed("[DONE]"),
		"an end with no data":  framed(events[:4]...) + "event: message_stop\n\n",
		"the stop reason last": framed(events[:3]...) + framed(events[4], events[3]),
		"no message_start":     framed(events[1:]...),
		"whole":                wholeReply,
		"whole, in an event":   framed(wholeReply),
		"padded and indented":  "\uFEFF\n  \n" + strings.ReplaceAll(wholeReply, ",", ",\n  "),
		"OpenAI's words":       `{"content":"ok","stop_reason":"stop","error":null}`,
		"a block with no type": `{"content":[{"text":"ok"}],"stop_reason":"end_turn"}`,
	} {
		for _, contentType := range []string{"text/event-stream", "application/json", "text/plain", ""} {
			for _, whole := range []bool{false, true} {
				reply, deltas, err := firstReply(t, contentType, iotest.OneByteReader(strings.NewReader(body)), whole)
				require.NoError(t, err, "%s as %s", name, contentType)
				assert.Equal(t, []string{"ok", "ok", "end_turn", "req"}, []string{reply.Message.Text(), deltas, reply.StopReason, reply.RequestID}, name)
			}
		}
	}
}

func TestAnAmbiguousStreamIsNeverTakenForWhole(t *testing.T) {
	say := textStart("0") + "\n\ndata: " + textDelta("0", "hi")
	for _, c := range []struct {
		cause  string
		events []string
	}{
		{"started over", []string{say, strings.Replace(messageStart, `"m"`, `"n"`, 1), textStart("1")}},
		{"started over", []string{say, blockStop(0), messageStart, say}},
		{"before it has stopped", []string{say, say}},
		{"call is unfinished", []string{callStart(0, "a"), callStart(0, "b"), inputDelta(0, `{"n":1}`)}},
		{"names no block", []string{callStart(0, "a"), callStart(1, "b"), inputDelta("null", `{"n":1}`)}},
		{"is no call", []string{say, inputDelta(0, `{"n":1}`)}},
		{"after it has stopped", []string{callStart(0, "a"), inputDelta(0, `{"n":1}`), blockStop(0), callStart(1, "b"), inputDelta(0, `{"n":2}`)}},
		{"never started", []string{callStart(0, "a"), inputDelta(1, `{"n":1}`)}},
		{"Chat Completions", []string{`{"choices":[{"delta":{"content":"hi"}}]}`}},
		{"API error 500", []string{say, stopReason("error")}},
	} {
		_, _, err := firstReply(t, "text/event-stream", strings.NewReader(framed(messageStart)+framed(c.events...)+framed(messageEnd("end_turn"))), false)
		require.ErrorContains(t, err, c.cause)
	}
	reply, _, _ := firstReply(t, "text/event-stream", strings.NewReader(framed(messageStart, say, stopReason("length"), messageEnd("end_turn"))), false)
	assert.Equal(t, "max_tokens", reply.StopReason)
}

func TestAnEndpointThatNeverSendsMessageStop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		unended := framed(messageStart, textStart("0"), textDelta("0", "ok"), blockStop(0), stopReason("end_turn"))
		var body string
		var broken bool
		requests := 0
		runner := runnerOn(t, tooluse.ClientConfig{}, tooluse.Config{}, func(*http.Request) (*http.Response, error) {
			requests++
			if broken {
				return response(200, "text/event-stream", io.MultiReader(strings.NewReader(body), iotest.ErrReader(io.ErrUnexpectedEOF))), nil
			}
			return response(200, "text/event-stream", strings.NewReader(body)), nil
		})
		run := func(stream string) (int, error) {
			body, requests = stream, 0
			_, err := runner.Run(t.Context(), nil, tooluse.Text("go"))
			return requests, err
		}
		for _, want := range []int{2, 1, 1} {
			n, err := run(unended)
			require.NoError(t, err)
			assert.Equal(t, want, n)
		}

		// Its streams are still not whole if they are cut, at any byte.
		for end := range len(unended) - 2 {
			_, err := run(unended[:end])
			require.ErrorIs(t, err, tooluse.ErrIncomplete, unended[:end])
		}
		_, err := run(unended + framed(textDelta("0", "more")))
		require.ErrorIs(t, err, tooluse.ErrIncomplete)
		_, err = run(framed(messageStart, textStart("0"), textDelta("0", "ok"), "[DONE]"))
		require.ErrorIs(t, err, tooluse.ErrIncomplete)
		broken = true
		_, err = run(unended)
		require.ErrorIs(t, err, tooluse.ErrIncomplete)
	})
}

func TestACallThatStartedEarlyIsRunAgainIfItsInputComesLate(t *testing.T) {
	r := newRig(t, tooluse.Config{EarlyStart: true}, counting("t", tooluse.ReadOnly()))
	r.Add(eventStream(messageStart, callStart(0, "a"), blockStop(0), inputDelta(0, `{"n":1}`), messageEnd("tool_use")), fake.Say("ok"))
	r.mustRun("go")
	assert.Equal(t, `t {"n":1}`, r.results()[0].Text())
}

// A silence ends after a time, or with its context.
type silence struct {
	ctx context.Context
	end <-chan time.Time
}

func (s silence) Read([]byte) (int, error) {
	select {
	case <-s.end:
		return 0, io.EOF
	case <-s.ctx.Done():
		return 0, s.ctx.Err()
	}
}

func TestSilenceDoesNotCutAStreamOnBedrock(t *testing.T) {
	for platform, want := range map[tooluse.Platform]error{tooluse.PlatformBedrock: nil, tooluse.PlatformClaude: tooluse.ErrIncomplete} {
		synctest.Test(t, func(t *testing.T) {
			runner := runnerOn(t, tooluse.ClientConfig{Platform: platform}, tooluse.Config{}, func(req *http.Request) (*http.Response, error) {
				return response(200, "text/event-stream", io.MultiReader(strings.NewReader(framed(messageStart)),
					silence{req.Context(), time.After(40 * time.Minute)}, strings.NewReader(framed(messageEnd("end_turn"))))), nil
			})
			_, err := runner.Run(t.Context(), nil, tooluse.Text("go"))
			require.ErrorIs(t, err, want)
		})
	}
}

func TestAReplyGivesWhatIsNotModelled(t *testing.T) {
	const want = `{"diagnostics":{"x":1},"container":{"id":"c"},"usage":{"input_tokens":3,"service_tier":"priority","output_tokens":7}}`
	for _, body := range []string{
		`{"id":"m","type":"message","role":"assistant","content":[],"stop_reason":"end_turn","novel":null,` + want[1:],
		framed(`{"type":"message_start","message":{"id":"m","diagnostics":{"x":1},"usage":{"input_tokens":3,"service_tier":"priority","output_tokens":1}}}`,
			`{"type":"message_delta","delta":{"container":{"id":"c"}},"usage":{"input_tokens":null}}`, messageEnd("end_turn")),
	} {
		reply, _, err := firstReply(t, "", strings.NewReader(body), false)
		require.NoError(t, err)
		assert.JSONEq(t, want, string(reply.Extra))
	}
}
