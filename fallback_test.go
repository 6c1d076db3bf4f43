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

// outage has the newest model fail in that way, and others follow the script.
func (r *rig) outage(failure fake.Reply, script ...fake.Reply) {
	r.Respond(func(req fake.Request) (next fake.Reply) {
		if req.Model == newestModel {
			return failure
		}
		next, script = script[0], script[1:]
		return next
	})
}

func TestAFallbackTakesOverInMidRun(t *testing.T) {
	for name, failure := range map[string]fake.Reply{
		"overloaded": fake.Error(529, "overloaded_error", "busy"), "cut": fake.Say("half").DropAfter(3),
		"retired": fake.Error(404, "not_found_error", "model: "+newestModel), "limited": fake.Error(429, "rate_limit_error", "slow").WithHeader("retry-after", "1"),
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				read := counting("read")
				r := newRig(t, tooluse.Config{
					Budget: tooluse.Budget{Prices: tooluse.Prices{Output: 1e6}}, Fallbacks: []tooluse.Fallback{{Model: olderModel, Prices: tooluse.Prices{Output: 1e4}}},
				}, read)
				first, last := fake.Turn(fake.Thinking("hm"), fake.Call("read", "{}")), fake.Say("done")
				first.Usage, last.Usage = fake.Usage{OutputTokens: 2}, fake.Usage{OutputTokens: 100}
				r.Add(first)
				r.outage(failure, calls("read"), last)
				events, err := r.stream("Go.")
				require.NoError(t, err)
				assert.Equal(t, 2, read.count())
				switches, out := eventsOf[tooluse.ModelSwitch](events), eventsOf[tooluse.Done](events)[0].Outcome
				require.Len(t, switches, 1)
				assert.Equal(t, tooluse.ModelSwitch{From: newestModel, To: olderModel, Cause: switches[0].Cause}, switches[0])
				assert.Error(t, switches[0].Cause)
				assert.InDelta(t, float64(out.UsageByModel[newestModel].OutputTokens)+float64(out.UsageByModel[olderModel].OutputTokens)/100, out.Cost, 1e-9)
				assert.Equal(t, "the model", r.conv.TurnRecords()[1].PrefixChange)

				time.Sleep(time.Hour)
				r.Add(fake.Say("back"))
				r.mustRun("Again.")
				assert.Equal(t, newestModel, r.last().Model)
			})
		})
	}
}

func TestSettingsFollowTheFallback(t *testing.T) {
	adaptive := tooluse.Thinking{Type: tooluse.ThinkingAdaptive, Display: tooluse.DisplayUpdates}
	configs := []tooluse.Config{
		{Model: newestModel, Thinking: adaptive, Effort: tooluse.EffortXHigh, MaxTokens: 100_000, Window: tooluse.WindowConfig{ServerCompactAt: 500_000, KeepThinkingTurns: 1}},
		{Model: newestModel, Thinking: adaptive, Effort: tooluse.EffortMax, MaxTokens: 1000, Choice: tooluse.ChooseAny(), Window: tooluse.WindowConfig{KeepThinkingTurns: 1}},
		{Model: "claude-3-5-haiku", MaxTokensCeiling: 10_000},
		{Model: "claude-sonnet-5-5", Thinking: tooluse.Thinking{Type: tooluse.ThinkingBetweenTools}},
		{Model: "claude-opus-4-6", Thinking: tooluse.Thinking{Type: tooluse.ThinkingDisabled}, Effort: tooluse.EffortMax},
		{Model: "claude-sonnet-4-5", Thinking: tooluse.Thinking{Type: tooluse.ThinkingEnabled, BudgetTokens: 50_000}, MaxTokens: 60_000},
	}
	for _, cfg := range configs {
		for _, model := range []string{"claude-fable-5-2", "claude-haiku-5-5", "claude-opus-5", "claude-sonnet-4-6", "claude-opus-4-5", olderModel, "claude-opus-4-1"} {
			other := newRig(t, tooluse.Config{})
			other.Add(calls("read"), fake.Say("ok"))
			cfg.Fallbacks = []tooluse.Fallback{{Model: model, Client: other.Client()}}
			r := newRig(t, cfg, counting("read"))
			r.Add(fake.Error(404, "not_found_error", "model"))
			assert.Equal(t, "ok", r.mustRun("Go.").Text(), "%s after %s", model, cfg.Model)
		}
	}
}

func TestOnlyAnOutageIsAReasonToFallBack(t *testing.T) {
	for _, failure := range []fake.Reply{
		fake.Say("no").Stop(tooluse.StopRefusal), fake.Error(401, "authentication_error", "bad key"), fake.Error(400, "invalid_request_error", "metadata: bad"),
	} {
		r := newRig(t, tooluse.Config{Fallbacks: []tooluse.Fallback{{Model: olderModel}}})
		r.outage(failure)
		_, err := r.run("Go.")
		assert.Error(t, err)
		assert.Equal(t, newestModel, r.last().Model)
	}
}

func TestWhenEveryModelFailsTheErrorHasEach(t *testing.T) {
	small := tooluse.CapabilitiesOf(olderModel)
	small.ContextWindow = 10
	r := newRig(t, tooluse.Config{Fallbacks: []tooluse.Fallback{{Model: olderModel, Capabilities: &small}, {Model: "claude-opus-5"}, {Model: "claude-sonnet-5"}}})
	r.Add(fake.Error(404, "not_found_error", "first"), fake.Error(403, "permission_error", "second"), fake.Error(404, "not_found_error", "third"))
	_, err := r.run(strings.Repeat("long ", 50))
	assert.Regexp(t, "(?s)first.*second.*third", err)
	assert.Equal(t, "claude-opus-5", r.Requests()[1].Model)
	r.goesOn()

	_, err = r.runner.With(func(c *tooluse.Config) {
		c.Fallbacks = []tooluse.Fallback{{}, {Model: "m", Client: new(tooluse.Client)}}
	})
	assert.Regexp(t, `(?s)Fallbacks\[0\].*required.*Fallbacks\[1\].*NewClient`, err)
}

func TestAModelThatIsKnownToBeDownIsPassedOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, tooluse.Config{Fallbacks: []tooluse.Fallback{{Model: olderModel}}})
		r.outage(fake.Error(429, "rate_limit_error", "slow").WithHeader("retry-after", "3600"), fake.Say("1"), fake.Say("2"))
		r.mustRun("a")
		before := len(r.Requests())
		events, err := r.stream("b")
		require.NoError(t, err)
		assert.Len(t, r.Requests(), before+1)
		assert.Equal(t, []tooluse.ModelSwitch{{From: newestModel, To: olderModel}}, eventsOf[tooluse.ModelSwitch](events))
	})
}

func TestBeforeTurnChoosesTheModel(t *testing.T) {
	r := newRig(t, tooluse.Config{Effort: tooluse.EffortHigh, BeforeTurn: func(_ context.Context, turn *tooluse.Turn) error {
		if turn.Number == 2 {
			turn.Model = olderModel
		}
		return nil
	}}, counting("read"))
	r.Add(calls("read"), calls("read"), fake.Say("ok"))
	events, err := r.stream("Go.")
	require.NoError(t, err)
	for i, model := range []string{newestModel, olderModel, newestModel} {
		assert.Equal(t, model, r.Requests()[i].Model)
	}
	assert.Empty(t, eventsOf[tooluse.ModelSwitch](events))
}
