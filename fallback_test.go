package tooluse_test

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/batch"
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

var overloaded = fake.Error(529, "overloaded_error", "busy")

func bubble(t *testing.T, name string, f func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, f) })
}

func TestTheFirstModelIsTriedAgainBeforeTheRunFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, tooluse.Config{Fallbacks: []tooluse.Fallback{{Model: olderModel}}}, doing("slow", func(context.Context) (string, error) {
			time.Sleep(20 * time.Second)
			return "ok", nil
		}))
		r.Add(overloaded, overloaded, overloaded, calls("slow"))
		r.Respond(func(req fake.Request) fake.Reply {
			if req.Model == olderModel {
				return overloaded
			}
			return fake.Say("back")
		})
		assert.Equal(t, "back", r.mustRun("Go.").Text())
	})
}

func TestAFallbackThatRefusesTheRequestIsPassedOver(t *testing.T) {
	for name, refusal := range map[string]fake.Reply{
		"tool":   fake.Error(400, "invalid_request_error", "tools.0: Input tag 'web_search_20260209' found using 'type' does not match any of the expected tags"),
		"window": fake.Error(400, "invalid_request_error", "prompt is too long: 210000 tokens > 200000 maximum"),
		"image":  fake.Error(400, "invalid_request_error", "messages.0.content.1.image.source: URL sources are not supported"),
	} {
		for _, more := range []bool{true, false} {
			bubble(t, fmt.Sprint(name, more), func(t *testing.T) {
				cfg := tooluse.Config{Fallbacks: []tooluse.Fallback{{Model: olderModel}}}
				if more {
					cfg.Fallbacks = append(cfg.Fallbacks, tooluse.Fallback{Model: "claude-opus-5"})
				}
				r := newRig(t, cfg)
				r.Respond(func(req fake.Request) fake.Reply {
					return map[string]fake.Reply{newestModel: overloaded, olderModel: refusal, "claude-opus-5": fake.Say("ok")}[req.Model]
				})
				out, err := r.runner.Run(t.Context(), r.conv, tooluse.Text("Look."), tooluse.ImageURL("https://example.com/a.png"))
				assert.Empty(t, out.Withdrawn, "the first model would have taken this input")
				if more {
					assert.NoError(t, err)
				} else {
					assert.ErrorContains(t, err, "busy", "the outage is the cause")
				}
			})
		}
	}
}

func TestModelSwitchNamesTheModelThatWasWanted(t *testing.T) {
	for _, cheap := range []string{"claude-sonnet-5", olderModel} {
		bubble(t, cheap, func(t *testing.T) {
			r := newRig(t, tooluse.Config{Fallbacks: []tooluse.Fallback{{Model: olderModel}}, BeforeTurn: func(_ context.Context, turn *tooluse.Turn) error {
				if turn.Number == 1 && len(turn.Conversation.Messages()) > 1 {
					turn.Model = cheap
				}
				return nil
			}}, counting("read"))
			r.Add(overloaded.WithHeader("retry-after", "3600"), fake.Say("1"), calls("read"), fake.Say("2"))
			r.mustRun("a")
			events, err := r.stream("b")
			require.NoError(t, err)
			assert.Equal(t, []tooluse.ModelSwitch{{From: newestModel, To: olderModel}}, eventsOf[tooluse.ModelSwitch](events))
		})
	}
}

func TestAnEarlyCallIsCancelledAtASwitch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var running atomic.Int32
		r := newRig(t, tooluse.Config{EarlyStart: true, Fallbacks: []tooluse.Fallback{{Model: olderModel}}}, doing("read", func(ctx context.Context) (string, error) {
			running.Add(1)
			defer running.Add(-1)
			<-ctx.Done()
			return "", nil
		}, tooluse.ReadOnly()))
		r.Respond(func(req fake.Request) fake.Reply {
			if req.Model == newestModel {
				rep := fake.Turn(fake.Call("read", "{}"), fake.Text("more")).ErrorAfter(99, "overloaded_error")
				rep.Pace = time.Millisecond
				return rep
			}
			time.Sleep(time.Second)
			assert.Zero(t, running.Load())
			return fake.Say("ok")
		})
		r.mustRun("Go.")
	})
}

func TestAFallbackCompactsThoughTheFirstCouldNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, tooluse.Config{Model: "claude-opus-4-5", Window: tooluse.WindowConfig{Compact: true, CompactAt: 2000}, Fallbacks: []tooluse.Fallback{{Model: olderModel}}})
		r.Add(fake.Say(strings.Repeat("long ", 3000)))
		r.mustRun("a")
		asked := 0
		r.Respond(func(req fake.Request) fake.Reply {
			if req.Model != olderModel {
				asked++
				return overloaded
			}
			return fake.Say("<summary>short</summary>")
		})
		assert.NotEmpty(t, r.mustRun("b").Compacted)
		assert.Equal(t, 3, asked, "the outage is waited out once")
	})
}

func TestClosingABatcherIsNoReasonToFallBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := fake.Start(t, fake.Say("full price"))
		s.SetBatchTime(time.Hour)
		b, err := batch.New(batch.Config{API: s.ClientConfig(), Dir: t.TempDir()})
		require.NoError(t, err)
		runner, err := tooluse.NewRunner(b.Client(), nil, tooluse.Config{Model: newestModel, Fallbacks: []tooluse.Fallback{{Model: newestModel, Client: s.Client()}}})
		require.NoError(t, err)
		time.AfterFunc(time.Minute, func() { assert.NoError(t, b.Close()) })
		_, err = runner.Run(t.Context(), nil, tooluse.Text("a"))
		assert.ErrorIs(t, err, batch.ErrClosed)
	})
}

// Every feature, with the switch at every turn, to every model, and back after a reload.
func TestEveryFeatureSurvivesASwitchAndTheWayBack(t *testing.T) {
	think := func(b ...fake.Block) fake.Reply { return fake.Turn(append([]fake.Block{fake.Thinking("hm")}, b...)...) }
	type feature struct {
		cfg    tooluse.Config
		tools  func() []tooluse.Tool
		script []fake.Reply
	}
	read := func() []tooluse.Tool { return []tooluse.Tool{counting("read"), counting("other")} }
	plain := []fake.Reply{think(fake.Call("read", "{}")), think(fake.Call("read", "{}")), think(fake.Text("done"))}
	server := func(def string) func() []tooluse.Tool {
		return func() []tooluse.Tool { return append(read(), tooluse.ServerTool(json.RawMessage(def))) }
	}
	adaptive := tooluse.Thinking{Type: tooluse.ThinkingAdaptive}
	features := map[string]feature{
		"thinking":  {tooluse.Config{Thinking: adaptive, Effort: tooluse.EffortMax}, read, plain},
		"nothought": {tooluse.Config{Thinking: adaptive}, read, []fake.Reply{calls("read"), calls("read"), fake.Say("done")}},
		"forced":    {tooluse.Config{Thinking: adaptive, Choice: tooluse.ChooseTool("read")}, read, plain},
		"threads":   {tooluse.Config{Threads: true, System: "s"}, read, plain},
		"context":   {tooluse.Config{Context: "now", Cache: tooluse.CacheOneHour, Window: tooluse.WindowConfig{ClearResultsAt: 1000}}, read, plain},
		"extra":     {tooluse.Config{Betas: []string{"fast-mode-2026-02-01"}, Extra: map[string]json.RawMessage{"speed": json.RawMessage(`"fast"`)}}, read, plain},
		"changes": {tooluse.Config{Thinking: adaptive, BeforeTurn: func(_ context.Context, turn *tooluse.Turn) (err error) {
			if turn.Number == 2 {
				turn.Tools, err = turn.Tools.Only("read")
			}
			turn.Effort = []tooluse.Effort{tooluse.EffortLow, tooluse.EffortXHigh}[turn.Number%2]
			return err
		}}, read, plain},
		"effort": {tooluse.Config{BeforeTurn: func(_ context.Context, turn *tooluse.Turn) (err error) {
			turn.Effort = tooluse.EffortXHigh
			return err
		}}, func() []tooluse.Tool { return nil }, []fake.Reply{think(fake.Text("done"))}},
		"search": {tooluse.Config{Thinking: adaptive}, server(`{"type":"web_search_20250305","name":"web_search"}`), []fake.Reply{
			think(searchCall("srvtoolu_1")).Stop("pause_turn"), fake.Turn(searchResult("srvtoolu_1"), fake.Call("read", "{}")), think(fake.Text("done"))}},
		"newsearch": {tooluse.Config{}, server(`{"type":"web_search_20260209","name":"web_search"}`), plain},
		"servercompact": {tooluse.Config{Window: tooluse.WindowConfig{ServerCompactAt: 50000}}, read, []fake.Reply{
			fake.Turn(fake.Raw(`{"type":"compaction","content":"sum"}`), fake.Call("read", "{}")), calls("read"), fake.Say("done")}},
		"async": {tooluse.Config{}, func() []tooluse.Tool {
			return append(read(), doing("job", func(context.Context) (string, error) { time.Sleep(10 * time.Minute); return "JOBRESULT", nil }, tooluse.Async()))
		}, []fake.Reply{think(fake.Call("job", "{}")), think(fake.Call("read", "{}")), think(fake.Text("done"))}},
	}
	targets := []struct {
		model    string
		platform tooluse.Platform
	}{{olderModel, ""}, {"claude-sonnet-4-6", ""}, {"claude-opus-4-8", ""}, {"claude-fable-5-2", ""}, {"anthropic.claude-opus-5-5", tooluse.PlatformBedrock}, {newestModel, tooluse.PlatformVertex}}
	for name, f := range features {
		for _, to := range targets {
			for at := range len(f.script) + 1 {
				bubble(t, fmt.Sprint(name, "/", to, "/", at), func(t *testing.T) {
					s := fake.Start(t)
					cc := s.ClientConfig()
					cc.Platform, cc.Header = to.platform, map[string][]string{"X-Second": {"1"}}
					second, err := tooluse.NewClient(cc)
					require.NoError(t, err)
					cfg := f.cfg
					cfg.Model, cfg.Fallbacks = newestModel, []tooluse.Fallback{{Model: to.model, Client: second}}
					runner, err := tooluse.NewRunner(s.Client(), registryOf(t, f.tools()...), cfg)
					require.NoError(t, err)
					n, down := 0, true
					s.Respond(func(req fake.Request) fake.Reply {
						if req.Header.Get("X-Second") == "" && down && n >= at {
							return overloaded
						}
						if n++; n <= len(f.script) {
							return f.script[n-1]
						}
						if name == "forced" && len(req.Results()) == 0 {
							return think(fake.Call("read", "{}"))
						}
						return think(fake.Text("done"))
					})
					r := &rig{Server: s, t: t, runner: runner, conv: new(tooluse.Conversation)}
					for i := range 4 {
						down = i != 2
						out, err := r.run("Go.")
						if !assert.NoError(t, err, "run %d", i) {
							break
						}
						assert.Equal(t, "done", out.Text())
						if name == "async" {
							assert.Contains(t, string(r.last().Body), "JOBRESULT")
						}
						r.reload()
					}
					for _, req := range s.Refused() {
						t.Errorf("REFUSED %s: %s", req.Model, req.Refusal)
					}
				})
			}
		}
	}
}

func TestAContainerStaysWithItsClient(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		other := fake.Start(t)
		other.Respond(func(req fake.Request) fake.Reply {
			if field(req, "container") != "" {
				return fake.Error(404, "not_found_error", "container not found")
			}
			return fake.Say("ok")
		})
		r := newRig(t, tooluse.Config{Fallbacks: []tooluse.Fallback{{Model: newestModel, Client: other.Client()}}}, tooluse.ServerTool(json.RawMessage(`{"type":"code_execution_20250825","name":"code_execution"}`)))
		first := fake.Say("a")
		first.Container = "container_1"
		r.Add(first, overloaded, overloaded, overloaded)
		r.mustRun("a")
		_, err := r.run("b")
		assert.NoError(t, err)
		r.Add(fake.Say("c"))
		r.mustRun("c")
		assert.Equal(t, `"container_1"`, field(r.last(), "container"))
	})
}

func TestAFallbacksFaultsAreNamed(t *testing.T) {
	_, err := tooluse.NewRunner(fake.Start(t).Client(), nil, tooluse.Config{Model: newestModel, Fallbacks: []tooluse.Fallback{
		{}, {Model: olderModel, Prices: tooluse.Prices{Input: -1}},
	}})
	require.ErrorContains(t, err, "Config.Fallbacks[0]: its Model is required")
	assert.ErrorContains(t, err, "Config.Fallbacks[1]: one of its Prices")
}
