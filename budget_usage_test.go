package tooluse_test

import (
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func TestAnAttemptThatFailsCountsWhatItReported(t *testing.T) {
	costly := fake.Say("a few words")
	costly.Usage = fake.Usage{InputTokens: 100_000}
	for name, reply := range map[string]fake.Reply{
		"cut": costly.CutAfter(3), "dropped": costly.DropAfter(3), "error": costly.ErrorAfter(3, "overloaded_error"), "cancelled": costly.StallAfter(4),
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, tooluse.Config{Budget: tooluse.Budget{Tokens: 250_000}})
				r.Respond(func(fake.Request) fake.Reply { return reply })
				require.NoError(t, r.conv.Add(tooluse.Text("go")))
				for len(r.Requests()) < 3 {
					for event, err := range r.runner.Stream(t.Context(), r.conv) {
						if _, text := event.(tooluse.TextDelta); text && name == "cancelled" || err != nil {
							break
						}
					}
				}
				r.reload()
				assert.Equal(t, 300_000, r.conv.Usage().InputTokens)
				_, err := r.run()
				require.ErrorIs(t, err, tooluse.ErrTokenBudget)
			})
		})
	}
}

func TestEachKindOfTokenIsPricedAsWhatItIs(t *testing.T) {
	prices := tooluse.Prices{Input: 4, Output: 20, CacheRead: 0.4, CacheWrite: 5}
	for name, c := range map[string]struct {
		first, last string
		tokens      int
		cost        float64
	}{
		"a compaction that reads the cache": {`{"input_tokens":100,"cache_read_input_tokens":5000}`,
			`{"input_tokens":10,"cache_read_input_tokens":0,"output_tokens":1,"iterations":[
			{"type":"compaction","input_tokens":100,"cache_read_input_tokens":5000,"output_tokens":2},{"type":"message","input_tokens":10,"output_tokens":1}]}`,
			5113, 110*4 + 5000*0.4 + 3*20},
		"writes of both lengths": {`{"cache_creation_input_tokens":30,"cache_creation":{"ephemeral_5m_input_tokens":10,"ephemeral_1h_input_tokens":20}}`,
			`{"cache_creation_input_tokens":30,"output_tokens":1}`, 31, 10*5 + 20*8 + 20},
		"an advisor that writes for an hour": {`{}`, `{"input_tokens":10,"output_tokens":1,"iterations":[{"type":"message","input_tokens":10,"output_tokens":1},
			{"type":"advisor_message","cache_creation_input_tokens":7,"cache_creation":{"ephemeral_1h_input_tokens":7}}]}`, 18, 10*4 + 20 + 7*8},
		"declined before any output": {`{}`, `{"input_tokens":10,"output_tokens":1,"iterations":[{"type":"message","input_tokens":10,"output_tokens":0},
			{"type":"fallback_message","input_tokens":10,"output_tokens":1}]}`, 11, 10*4 + 20},
		"declined after some": {`{}`, `{"input_tokens":10,"output_tokens":1,"iterations":[{"type":"message","input_tokens":10,"output_tokens":2},
			{"type":"fallback_message","input_tokens":10,"output_tokens":1}]}`, 23, 20*4 + 3*20},
		"zeros for what is not repeated": {`{"input_tokens":10}`, `{"input_tokens":0,"output_tokens":1.0}`, 11, 10*4 + 20},
		"OpenAI's names": {`null`, `{"prompt_tokens":30,"prompt_tokens_details":{"cached_tokens":20},"completion_tokens":"1"}`,
			31, 10*4 + 20*0.4 + 20},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, tooluse.Config{})
			r.Add(eventStream(`{"type":"message_start","message":{"usage":`+c.first+`}}`, textStart("0"), textDelta("0", "ok"),
				`{"type":"message_delta","delta":{"stop_reason":"end_turn"},"usage":`+strings.ReplaceAll(c.last, "\n", "")+`}`, `{"type":"message_stop"}`))
			usage := r.mustRun("go").Usage
			assert.Equal(t, c.tokens, usage.TotalTokens())
			assert.InDelta(t, c.cost, prices.Cost(usage)*1e6, 1e-6)
			r.reload()
			assert.Equal(t, usage, r.conv.Usage())
		})
	}
	prices.HourCacheWrite = 7
	assert.InDelta(t, 7, prices.Cost(tooluse.Usage{CacheWriteTokens: 1e6, HourCacheWriteTokens: 1e6}), 1e-6)
}
