package tooluse_test

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func TestEventsAreTheSameStreamedOrNot(t *testing.T) {
	for _, whole := range []bool{false, true} {
		r := newRig(t, tooluse.Config{DisableStreaming: whole}, counting("t"))
		r.Add(fake.Turn(fake.Thinking("let me think about it"), fake.Text("I will look it up."), fake.Call("t", `{"city":"Oslo"}`).WithID("a")), fake.Say(" Done."))
		events, err := r.stream("go")
		require.NoError(t, err)
		var trace strings.Builder
		for _, event := range events {
			switch e := event.(type) {
			case tooluse.ThinkingDelta:
				trace.WriteString(strings.ToUpper(e.Text))
			case tooluse.TextDelta:
				trace.WriteString(e.Text)
			case tooluse.CallStart:
				trace.WriteString("<" + e.Name + " " + e.ID + ">")
			case tooluse.InputDelta:
				trace.WriteString(e.JSON)
			case tooluse.Reply:
				trace.WriteString("<" + e.StopReason + ">")
			case tooluse.CallResult:
				trace.WriteString("<result " + e.Call.ID + ">")
			case tooluse.Done:
				trace.WriteString("<done" + e.Outcome.Text() + ">")
			}
		}
		assert.Equal(t, `LET ME THINK ABOUT ITI will look it up.<t a>{"city":"Oslo"}<tool_use><result a> Done.<end_turn><done Done.>`, trace.String())
	}
}

// A goroutine that outlived the break would fail the bubble.
func TestABreakOrAPanicAtAnyEventLeaksAndLosesNothing(t *testing.T) {
	for stopAt, more := 0, true; more; stopAt++ {
		for _, panics := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				quick := counting("quick")
				slow := doing("slow", func(ctx context.Context) (string, error) {
					select {
					case <-ctx.Done():
					case <-time.After(time.Minute):
					}
					return "slow", nil
				})
				r := newRig(t, tooluse.Config{}, quick, slow)
				r.Respond(func(req fake.Request) fake.Reply {
					if len(req.Messages) == 1 && len(r.Requests()) == 1 {
						return fake.Turn(fake.Text("a few words"), fake.Call("quick", "{}"), fake.Call("slow", "{}"), fake.Call("quick", "{}"))
					}
					return fake.Say("still here")
				})
				func() {
					defer func() { assert.Equal(t, panics && more, recover() != nil) }()
					seen := 0
					for _, err := range r.runner.Stream(t.Context(), r.conv, tooluse.Text("go")) {
						require.NoError(t, err)
						seen++
						if seen > stopAt && panics {
							panic("the consumer's")
						} else if seen > stopAt {
							return
						}
					}
					more = false
				}()
				synctest.Wait()
				assert.Equal(t, quick.count(), strings.Count(strings.Join(textsOf(r.results()), ""), "quick {}"))
				assert.Equal(t, "go", r.conv.Messages()[0].Text())
				r.goesOn()
			})
		}
	}
}

func TestAStreamIsRangedOverOnce(t *testing.T) {
	r := newRig(t, tooluse.Config{})
	r.Add(fake.Say("ok"))
	stream := r.runner.Stream(t.Context(), r.conv, tooluse.Text("go"))
	var errs []error
	for range 2 {
		for event, err := range stream {
			if _, done := event.(tooluse.Done); done {
				errs = append(errs, err)
			}
		}
	}
	require.NoError(t, errs[0])
	require.ErrorContains(t, errs[1], "once")
	assert.Len(t, r.conv.Messages(), 2)
}

func textStart(index string) string {
	return `{"type":"content_block_start","index":` + index + `,"content_block":{"type":"text","text":""}}`
}

func textDelta(index, text string) string {
	return `{"type":"content_block_delta","index":` + index + `,"delta":{"type":"text_delta","text":"` + text + `"}}`
}

func TestDeltasGoToTheBlockThatTheyNameAndUsageIsNotAdded(t *testing.T) {
	r := newRig(t, tooluse.Config{}, counting("t"))
	r.Add(eventStream(messageStart, `{"type":"content_block_start","index":0,"content_block":{"type":"tool_use","id":"a","name":"t","input":{}}}`,
		`{"type":"content_block_delta","index":0,"delta":{"type":"input_json_delta","partial_json":""}}`, messageEnd("tool_use")),
		eventStream(messageStart, textStart("0"), textStart("1"), textDelta("1", "b"), `{"type":"novel"}`, textDelta("0", "a"),
			`{"type":"message_delta","delta":{},"usage":{"input_tokens":10,"cache_read_input_tokens":null,"output_tokens":3}}`, messageEnd("end_turn")))
	out := r.mustRun("go")
	assert.Equal(t, "ab", out.Text())
	assert.Equal(t, "t {}", r.results()[0].Text())
	assert.Equal(t, tooluse.Usage{InputTokens: 20, CacheReadTokens: 10, OutputTokens: 14}, out.Usage)
	assert.Equal(t, out.Usage, r.conv.Usage())
}

func TestMalformedResponsesGetAQuickErrorThatNamesTheCause(t *testing.T) {
	deep := strings.Repeat("[", 1001) + strings.Repeat("]", 1001)
	for cause, reply := range map[string]fake.Reply{
		"never started":   eventStream(messageStart, textDelta("3", "x")),
		"text/html":       fake.HTTP(200, "text/html", "<html>Sign in</html>"),
		"32 MiB":          eventStream(messageStart, textStart("0"), textDelta("0", strings.Repeat("x", 33<<20))),
		"over 1,000 deep": fake.HTTP(200, "application/json", `{"content":`+deep+`}`),
		"1,000 deep":      eventStream(messageStart, `{"type":"content_block_start","index":0,"content_block":`+deep+`}`),
		"no content":      fake.HTTP(200, "application/json", `{"ok":true}`),
	} {
		r := newRig(t, tooluse.Config{})
		r.Add(reply)
		_, err := r.run("go")
		require.ErrorIs(t, err, tooluse.ErrMalformed)
		require.ErrorContains(t, err, cause)
		assert.Len(t, r.Requests(), 1)
		r.goesOn()
	}
}

func TestALargeEventAndEveryLineEnding(t *testing.T) {
	large := strings.Repeat("x", 2<<20)
	for _, ending := range []string{"\n", "\r\n", "\r"} {
		body := "\uFEFF: comment\n\nevent: message_start\ndata:" + messageStart + "\n\ndata: " + textStart("0") + "\n\ndata: " +
			strings.Replace(textDelta("0", large), ",", ",\ndata: ", 1) + "\n\ndata: " + messageEnd("end_turn")
		r := newRig(t, tooluse.Config{DisableStreaming: true})
		r.Add(fake.HTTP(200, "text/event-stream", strings.ReplaceAll(body, "\n", ending)))
		assert.Len(t, r.mustRun("go").Text(), len(large))
	}
}
