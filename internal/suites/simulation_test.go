package suites

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

var simulations = flag.Int("simulations", 150, "how many conversations TestSimulation makes, of 12 actions each")

// A simulation puts one conversation through random replies, faults and actions.
type simulation struct {
	*rig
	store *flakyStore // nil in half of them
	tools []tooluse.Tool
	// A steady simulation seldom reloads or compacts, so that its threads last.
	steady bool

	mu        sync.Mutex
	rng       *rand.Rand
	serial    int
	continued int            // requests that the server took as continuations
	ran       map[int]string // the tool that ran each call, by the number in its input
	finished  []int          // calls whose result must be kept
	approved  map[int]bool
	replaced  []tooluse.Message
	log       []string
	declared  string // the tools of the last request that was no continuation
}

func (s *simulation) roll(n int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rng.IntN(n)
}

func (s *simulation) oneIn(n int) bool { return s.roll(n) == 0 }

// disrupts is oneIn for what ends a thread.
func (s *simulation) disrupts(n int) bool { return s.oneIn(n) && (!s.steady || s.oneIn(8)) }

func (s *simulation) next() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.serial++
	return s.serial
}

func pick[T any](s *simulation, options ...T) T { return options[s.roll(len(options))] }

type numbered struct {
	N int `json:"n"`
}

var simulatedTools = []string{"read", "write", "ask", "askSerial", "fail", "panic", "picture", "chatter"}

func (s *simulation) tool(name string, opts ...tooluse.ToolOption) tooluse.Tool {
	picture := tooluse.Image(pngOf(s.t, 3, 3))
	return tooluse.Func(name, "", func(ctx context.Context, in numbered) ([]tooluse.Block, error) {
		s.mu.Lock()
		if s.ran[in.N] != "" {
			s.t.Errorf("call %d ran twice", in.N)
		}
		s.ran[in.N] = name
		if strings.HasPrefix(name, "ask") && !s.approved[in.N] {
			s.t.Errorf("call %d ran without approval", in.N)
		}
		s.mu.Unlock()
		select {
		case <-ctx.Done():
		case <-time.After(time.Duration(s.roll(3)) * time.Second):
		}
		result := tooluse.Text(fmt.Sprintf("(result %d)", in.N))
		switch name {
		case "panic":
			panic("boom")
		case "fail":
			return nil, pick(s, errors.New("failed"), errors.New(""), tooluse.Fatal(errors.New("fatal")))
		case "chatter":
			if err := s.conv.Add(tooluse.Text("by the way")); err != nil {
				s.t.Error(err)
			}
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if name != "read" { // which may have started early, in a reply that is not kept
			s.finished = append(s.finished, in.N)
		}
		if name == "picture" {
			return []tooluse.Block{result, picture}, nil
		}
		return []tooluse.Block{result}, nil
	}, opts...)
}

func (s *simulation) redeploy() {
	cfg := tooluse.Config{
		Model: pick(s, newestModel, newestModel, "claude-haiku-5-5", "claude-sonnet-5", olderModel), System: pick(s, "", "Be brief.", "Be kind."),
		MaxTurns: 2 + s.roll(6), ReplacePrompt: s.oneIn(5), Cache: tooluse.Cache(s.roll(3)),
		DisableStreaming: s.oneIn(4), Choice: pick(s, tooluse.ChooseAuto(), tooluse.ChooseAuto(), tooluse.ChooseAny(), tooluse.ChooseTool("read")),
		Budget: tooluse.Budget{Calls: pick(s, 0, 0, 3), Tokens: pick(s, 0, 0, 3000), SumUp: s.oneIn(2)},
	}
	if s.store != nil {
		cfg.Store = s.store
	}
	cfg.Observers = []tooluse.Observer{{Event: s.noteResult}}
	cfg.EarlyStart, cfg.Threads = !cfg.DisableStreaming && s.oneIn(2), !s.disrupts(2)
	if s.disrupts(3) {
		cfg.Window = tooluse.WindowConfig{Compact: true, CompactAt: pick(s, 0, 600)}
	}
	tools := []tooluse.Tool{s.tools[0]}
	for _, tool := range append(slices.Clone(s.tools[1:]), webSearch) {
		if !s.oneIn(6) {
			tools = append(tools, tool)
		}
	}
	if s.oneIn(4) {
		cfg.BeforeTurn = func(_ context.Context, turn *tooluse.Turn) (err error) {
			turn.Effort = pick(s, "", tooluse.EffortLow)
			if s.oneIn(3) {
				turn.Tools, err = turn.Tools.Only("read")
			}
			return err
		}
	}
	s.deploy(cfg, registryOf(s.t, tools...).With(tooluse.ExecConfig{MaxParallel: 1 + s.roll(3), Logger: slog.New(slog.DiscardHandler)}))
}

// content is what a model might write next.
func (s *simulation) content(req fake.Request) (blocks []fake.Block, serverCallOpen, hasCalls bool) {
	blocks = dueResults(req)
	for range s.roll(5) {
		switch n := s.next(); s.roll(10) {
		case 0, 1:
			blocks = append(blocks, fake.Thinking(pick(s, "", "hm")))
		case 2, 3:
			blocks = append(blocks, fake.Text(pick(s, "", " \n", "words <&> ", `{"n":2}`)))
		case 4:
			if strings.Contains(s.declared, "web_search") && !strings.Contains(shape(req.Messages), "tool_removal") {
				blocks, serverCallOpen = append(blocks, searchCall(fmt.Sprint("srv", n))), true
			}
		case 5:
			blocks, hasCalls = append(blocks, pick(s, fake.Call("record_answer", `{"counts":{}}`), fake.Call("read", `{"n":`), fake.Call("absent", ""))), true
		default:
			call := fake.Call(pick(s, simulatedTools...), fmt.Sprintf(`{"n":%d}`, n))
			blocks, hasCalls = append(blocks, pick(s, call, call, call.WithID("same"))), true
		}
	}
	return blocks, serverCallOpen, hasCalls
}

func continues(req fake.Request) bool { return strings.Contains(field(req, "thread"), "continue") }

func (s *simulation) reply(req fake.Request) fake.Reply {
	if continues(req) {
		s.continued++
	} else {
		s.declared = field(req, "tools")
	}
	if s.oneIn(12) {
		s.LoseThreads()
	}
	blocks, serverCallOpen, hasCalls := s.content(req)
	reply := fake.Turn(blocks...)
	reply.Pace = 100 * time.Millisecond
	if serverCallOpen && !hasCalls {
		reply = reply.Stop("pause_turn")
	}
	switch s.roll(16) {
	case 0, 1:
		return reply.Stop(pick(s, "max_tokens", "max_tokens", "refusal", "model_context_window_exceeded", "novel", "end_turn", "pause_turn"))
	case 2:
		return pick(s, reply.CutAfter(s.roll(9)), reply.DropAfter(s.roll(9)), reply.ErrorAfter(s.roll(9), "overloaded_error"), reply.StallAfter(s.roll(9)))
	case 3:
		return pick(s, fake.Error(500, "api_error", "oops"), fake.Error(403, "permission_error", "no"), fake.Error(400, "invalid_request_error", "bad PDF"),
			fake.Error(400, "invalid_request_error", "prompt is too long"), fake.Error(413, "request_too_large", "too large"),
			fake.Error(400, "invalid_request_error", "Invalid `signature` in `thinking` block"))
	}
	return reply
}

func (s *simulation) converse() (out *tooluse.Outcome, err error) {
	ctx, cancel := context.WithTimeout(s.t.Context(), pick(s, time.Hour, time.Hour, time.Hour, time.Duration(s.roll(4000))*time.Millisecond))
	defer cancel()
	input := pick(s, nil, texts("more"))
	if len(s.conv.Messages()) == 0 {
		input = texts("go")
	}
	action := pick(s, "run", "run", "step", "break", "break", "extract", "extract by tool")
	if s.disrupts(8) {
		action = "compact"
	}
	defer func() { s.log = append(s.log, fmt.Sprint(action, " ", len(input), ": ", err)) }()
	switch action {
	case "run":
		return s.runner.Run(ctx, s.conv, input...)
	case "step":
		return s.runner.Step(ctx, s.conv, input...)
	case "extract":
		_, out, err = tooluse.Extract[evenAnswer](ctx, s.runner, s.conv, input...)
	case "extract by tool":
		_, out, err = tooluse.Extract[tally](ctx, s.runner, s.conv, input...)
	case "compact":
		return s.runner.Compact(ctx, s.conv)
	default:
		// A break forgoes the Outcome, so an observer takes it.
		watched, _ := s.runner.With(func(c *tooluse.Config) {
			c.Observers = append(c.Observers, tooluse.Observer{Run: func(ctx context.Context, _ tooluse.RunInfo) (context.Context, func(*tooluse.Outcome, error)) {
				return ctx, func(o *tooluse.Outcome, _ error) { out = o }
			}})
		})
		for _, err = range watched.Stream(ctx, s.conv, input...) {
			if s.oneIn(12) {
				break
			}
		}
	}
	return out, err
}

func (s *simulation) act() {
	for _, call := range s.conv.Pending() {
		switch s.roll(4) {
		case 0:
			require.NoError(s.t, s.conv.Deny(call.ID, pick(s, "", "no")))
		case 1, 2:
			s.approved[parse[numbered](s.t, string(call.Input)).N] = true
			require.NoError(s.t, s.conv.Approve(call.ID))
		}
	}
	if s.oneIn(4) {
		s.redeploy()
	}
	if s.oneIn(12) {
		time.Sleep(time.Hour) // threads expire
	} else if s.oneIn(100) {
		s.DisableThreads()
	}
	crashes := s.store != nil && s.store.writes > 0 && s.oneIn(5)
	if crashes {
		s.store.failFrom = s.store.writes + 1 + s.roll(10)
	}
	wasOpen, finishedBefore := tooluse.Check(s.conv.Messages()) != nil, len(s.finished)
	out, err := s.converse()
	synctest.Wait()
	if out != nil {
		s.replaced = append(s.replaced, out.Compacted...)
	}
	s.checkBarriers()
	if !wasOpen && !errors.Is(err, tooluse.ErrApprovalNeeded) && len(s.conv.Pending()) == 0 {
		require.NoError(s.t, tooluse.Check(s.conv.Messages()))
	}
	switch {
	case crashes:
		s.restart(finishedBefore)
	case s.store != nil && s.store.writes > 0 && len(s.conv.Messages()) > 0 && s.disrupts(2):
		s.conv = s.stored()
	case s.disrupts(3):
		s.reload()
	}
}

func TestSimulation(t *testing.T) {
	var requests, continuations, continued int
	for seed := range uint64(*simulations) {
		synctest.Test(t, func(t *testing.T) {
			s := &simulation{rig: newRig(t, tooluse.Config{}), rng: rand.New(rand.NewPCG(seed, 0)), ran: map[int]string{}, approved: map[int]bool{}}
			defer func() {
				for _, req := range s.Requests() {
					if requests++; continues(req) {
						continuations++
					}
				}
				continued += s.continued
				if t.Failed() || len(s.Refused()) > 0 {
					t.Logf("seed %d:\n%s", seed, strings.Join(s.log, "\n"))
				}
			}()
			options := map[string][]tooluse.ToolOption{
				"read": {tooluse.ReadOnly()}, "write": {tooluse.Serial()}, "ask": {tooluse.NeedsApproval()}, "askSerial": {tooluse.NeedsApproval(), tooluse.Serial()},
			}
			for _, name := range simulatedTools {
				s.tools = append(s.tools, s.tool(name, options[name]...))
			}
			if s.oneIn(2) {
				s.store = &flakyStore{failFrom: math.MaxInt}
			}
			s.steady = s.oneIn(3)
			s.Respond(s.reply)
			s.redeploy()
			for range 12 {
				s.act()
			}
			s.checkResults()
			s.checkCopies()
		})
	}
	t.Logf("%d runs, %d requests; of %d that continued a thread, %d got a thread error", *simulations*12, requests, continuations, continuations-continued)
}
