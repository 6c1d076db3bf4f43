package suites

import (
	"cmp"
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

var (
	simulations = flag.Uint64("simulations", 150, "how many conversations TestSimulation makes, of 12 actions each")
	simulateFor = flag.Duration("simulate-for", 0, "if set, TestSimulation begins no conversation after this long")
	firstSeed   = flag.Uint64("seed", 0, "the seed of the first of them")
)

// novelties are what the simulated model sends that is newer than the fake.
var novelties = []string{"oddity", "novelty"}

// A simulation puts one conversation through random replies, faults and actions.
type simulation struct {
	*rig
	store *hostileStore // nil in half of them
	tools []tooluse.Tool
	// A steady simulation seldom reloads or compacts, so that its threads last.
	steady bool
	// config is that of the present Runner.
	config tooluse.Config
	// waits is set if there are results from outside, async calls, edits and child agents.
	waits    bool
	replying sync.Mutex // children ask side by side

	// A hostile server has grudges. It takes one more in some actions: against a size, or else a block.
	hostile, refusesSize, mayTakeOffence bool
	grudges                              []grudge
	refusals                             int
	refusalsOfAction                     int // without those of children
	// A calm server only answers. disturbed is set once a request of this action has failed by chance.
	calm, disturbed bool

	mu         sync.Mutex
	rng        *rand.Rand
	serial     int
	continued  int            // requests that the server took as continuations
	ran        map[int]string // the tool that ran each call, by the number in its input
	mustKeep   []string       // the marks of results and input
	approved   map[int]bool
	handedBack strings.Builder // what Outcomes had
	log        []string
	transcript []tooluse.TranscriptEntry // after the last action
	declared   string                    // the tools of the last request that was no continuation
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

func (s *simulation) input() []tooluse.Block {
	mark := fmt.Sprintf("(input %d)", s.next())
	s.keep(mark)
	return texts(mark)
}

func (s *simulation) keep(mark string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mustKeep = append(s.mustKeep, mark)
}

func pick[T any](s *simulation, options ...T) T { return options[s.roll(len(options))] }

type numbered struct {
	N int `json:"n"`
}

var simulatedTools = []string{"read", "write", "ask", "askSerial", "fail", "panic", "picture", "chatter"}

func (s *simulation) tool(name string, opts ...tooluse.ToolOption) tooluse.Tool {
	return tooluse.Func(name, "", func(ctx context.Context, in numbered) ([]tooluse.Block, error) {
		s.mu.Lock()
		if s.ran[in.N] != "" && (name != "read" || !s.config.EarlyStart) { // a read that starts early may be dropped
			s.t.Errorf("call %d (%s) ran twice", in.N, name)
		}
		s.ran[in.N] = name
		if strings.HasPrefix(name, "ask") && !s.approved[in.N] {
			s.t.Errorf("call %d ran without approval", in.N)
		}
		s.mu.Unlock()
		tooluse.Progress(ctx, "working")
		select {
		case <-ctx.Done():
		case <-time.After(time.Duration(s.roll(3)*len(name)/4) * time.Second):
		}
		result := tooluse.Text(fmt.Sprintf("(result %d)", in.N))
		if s.refusesSize {
			result = tooluse.Text(result.Text() + strings.Repeat(" and so on", s.roll(900)))
		}
		switch name {
		case "later", "slowLater":
			if call, _ := tooluse.CallFrom(ctx); s.oneIn(4) {
				s.answer(s.conv, call, false)
			}
			return nil, tooluse.Later(pick(s, "", "job 7"))
		case "panic":
			panic("boom")
		case "fail":
			return nil, pick(s, errors.New("failed"), errors.New(""), tooluse.Fatal(errors.New("fatal")))
		case "chatter":
			if err := s.conv.Add(s.input()...); err != nil {
				s.t.Error(err)
			}
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if name != "read" { // which may have started early, in a reply that is not kept
			s.mustKeep = append(s.mustKeep, fmt.Sprintf("(result %d)", in.N))
		}
		if name == "picture" {
			return []tooluse.Block{result, tooluse.Image(pngOf(s.t, 1+in.N%30, 1+in.N/30))}, nil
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
	if !s.hostile && s.oneIn(2) {
		cfg.Fallbacks = []tooluse.Fallback{{Model: pick(s, newestModel, "claude-sonnet-4-6", olderModel)}}
	}
	cfg.Observers = []tooluse.Observer{{Event: s.noteResult}, {Event: s.answerAtOnce}}
	cfg.EarlyStart, cfg.Threads = !cfg.DisableStreaming && s.oneIn(2), !s.disrupts(2)
	if cfg.Model != olderModel && s.oneIn(2) {
		cfg.Thinking.Type = tooluse.ThinkingAdaptive
	}
	if s.disrupts(3) {
		cfg.Window = tooluse.WindowConfig{Compact: true, CompactAt: pick(s, 0, 600)}
	}
	cfg.Window.Compact = cfg.Window.Compact || s.refusesSize
	cfg.Threads = cfg.Threads && !s.refusesSize // as a thread hides the size
	tools := []tooluse.Tool{s.tools[0]}
	for _, tool := range append(slices.Clone(s.tools[1:]), webSearch) {
		if !s.oneIn(6) {
			tools = append(tools, tool)
		}
	}
	if s.oneIn(4) || s.favours(effortChanges) {
		cfg.BeforeTurn = func(_ context.Context, turn *tooluse.Turn) (err error) {
			if turn.Effort = pick(s, "", tooluse.EffortLow); cfg.Model == olderModel {
				turn.Effort = ""
			}
			turn.Context = pick(s, "", "It is noon.", "It is night.")
			if s.oneIn(5) {
				turn.Choice = tooluse.ChooseNone()
			}
			if s.oneIn(3) {
				turn.Tools, err = turn.Tools.Only("read")
			}
			return err
		}
	}
	if s.waits && !s.oneIn(8) {
		tools = s.withWaitingTools(tools, 0)
	}
	if s.calm {
		cfg.Choice, cfg.Budget = tooluse.ChooseAuto(), tooluse.Budget{}
	}
	s.config = cfg
	s.deploy(cfg, s.registry(tools))
}

func (s *simulation) registry(tools []tooluse.Tool) *tooluse.Registry {
	return registryOf(s.t, tools...).With(tooluse.ExecConfig{MaxParallel: 1 + s.roll(3), Logger: slog.New(slog.DiscardHandler)})
}

// content is what a model might write next.
func (s *simulation) content(req fake.Request) (blocks []fake.Block, serverCallOpen, hasCalls bool) {
	blocks = dueResults(req)
	if s.favours(unsignedThoughts) && s.oneIn(2) {
		n := s.next()
		blocks = append(blocks, fake.Raw(fmt.Sprintf(`{"type":"thinking","thinking":"(unsigned %d)","signature":""}`, n)), fake.Text(fmt.Sprintf("(musing %d)", n)))
	}
	for range s.roll(5) {
		switch n := s.next(); s.roll(11) {
		case 10:
			blocks = append(blocks, fake.Raw(fmt.Sprintf(pick(s, `{"type":"oddity","of":"(oddity %d)"}`, `{"type":"text","text":"see","novelty":"(oddity %d)"}`,
				`{"type":"text","text":"see","citations":[{"type":"char_location","cited_text":"(citation %d)","document_index":0,"document_title":"t","start_char_index":0,"end_char_index":1}]}`), n)))
		case 0, 1:
			if !s.favours(unsignedThoughts) { // a server signs all of its thinking, or none
				blocks = append(blocks, fake.Thinking(pick(s, "", fmt.Sprintf("(thought %d)", n))))
			}
		case 2, 3:
			blocks = append(blocks, fake.Text(pick(s, "", " \n", fmt.Sprintf("(words %d) <&> ", n), `{"n": 2}`)))
		case 4:
			if strings.Contains(cmp.Or(field(req, "tools"), s.declared), "web_search") && !isChild(req) && !strings.Contains(shape(req.Messages), "tool_removal") {
				blocks, serverCallOpen = append(blocks, searchCall(fmt.Sprint("srv", n))), true
			}
		case 5:
			blocks, hasCalls = append(blocks, pick(s, fake.Call("record_answer", `{"counts":{}}`), fake.Call("read", `{"n":`), fake.Call("absent", ""))), true
		default:
			call := fake.Call(pick(s, simulatedTools...), fmt.Sprintf(`{"n":%d}`, n))
			if s.waits && s.oneIn(2) {
				call = s.waitingCall(n)
			} else if s.favours(pictures) {
				call = fake.Call("picture", fmt.Sprintf(`{"n":%d}`, n))
			}
			blocks, hasCalls = append(blocks, pick(s, call, call, call.WithID("same"))), true
		}
	}
	return blocks, serverCallOpen, hasCalls
}

func isChild(req fake.Request) bool { return strings.Contains(field(req, "system"), childPrompt) }

func continues(req fake.Request) bool { return strings.Contains(field(req, "thread"), "continue") }

func (s *simulation) reply(req fake.Request) fake.Reply {
	s.replying.Lock()
	defer s.replying.Unlock()
	if continues(req) {
		s.continued++
	} else if !isChild(req) {
		s.declared = field(req, "tools")
	}
	if s.oneIn(12) {
		s.LoseThreads()
	}
	if refusal, ok := s.grudgeReply(req); ok {
		return refusal
	}
	if last := req.Messages[len(req.Messages)-1]; s.calm || s.refusesSize && strings.HasPrefix(last.Text(), "Summarise") {
		return fake.Turn(append(dueResults(req), fake.Text("fine"))...)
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
		s.disturbed = true
		return pick(s, reply.CutAfter(s.roll(9)), reply.DropAfter(s.roll(9)), reply.ErrorAfter(s.roll(9), "overloaded_error"), reply.StallAfter(s.roll(9)))
	case 3:
		if s.disturbed = true; s.hostile {
			return pick(s, fake.Error(500, "api_error", "oops"), fake.Error(400, "invalid_request_error", "Your credit balance is too low"))
		}
		return pick(s, fake.Error(500, "api_error", "oops"), fake.Error(403, "permission_error", "no"), fake.Error(400, "invalid_request_error", "bad PDF"),
			fake.Error(400, "invalid_request_error", "prompt is too long"), fake.Error(413, "request_too_large", "too large"),
			fake.Error(400, "invalid_request_error", "Invalid `signature` in `thinking` block"))
	}
	return reply
}

func (s *simulation) converse() (out *tooluse.Outcome, err error) {
	ctx, cancel := context.WithTimeout(s.t.Context(), pick(s, time.Hour, time.Hour, time.Hour, time.Duration(s.roll(4000))*time.Millisecond))
	defer cancel()
	action := pick(s, "run", "run", "step", "break", "break", "extract", "extract by tool")
	if s.disrupts(8) {
		action = "compact"
	}
	var input []tooluse.Block
	if action != "compact" && (len(s.conv.Messages()) == 0 || s.oneIn(2)) {
		input = s.input()
	}
	defer func() {
		if s.log = append(s.log, fmt.Sprint(action, " ", input, ": ", err)); ctx.Err() != nil {
			s.disturb()
		}
	}()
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
		// A break forgoes the Outcome and the error, so an observer takes them.
		watched, _ := s.runner.With(func(c *tooluse.Config) {
			c.Observers = append(c.Observers, tooluse.Observer{Run: func(ctx context.Context, _ tooluse.RunInfo) (context.Context, func(*tooluse.Outcome, error)) {
				return ctx, func(o *tooluse.Outcome, runErr error) { out, err = o, runErr }
			}})
		})
		for _, err = range watched.Stream(ctx, s.conv, input...) {
			if s.oneIn(12) {
				s.disturb()
				break
			}
		}
	}
	return out, err
}

func (s *simulation) disturb() {
	s.replying.Lock()
	defer s.replying.Unlock()
	s.disturbed = true
}

func (s *simulation) act() {
	keptBefore := len(s.mustKeep)
	s.answerAll()
	if s.oneIn(4) {
		s.redeploy()
	}
	if s.oneIn(12) {
		time.Sleep(time.Hour) // threads expire
	} else if s.oneIn(100) {
		s.DisableThreads()
	}
	crashes := s.store != nil && s.oneIn(5) && s.store.plan(1+s.roll(10), 0, "")
	faulty := s.store != nil && !crashes && s.oneIn(4) && s.store.plan(0, 1+s.roll(10), pick(s, "error", "panic", "hang", "late", "lost answer"))
	s.mayTakeOffence, s.disturbed = s.hostile && s.oneIn(3) && !s.outstanding(), false
	s.refusalsOfAction = 0
	wasOpen := tooluse.Check(s.conv.Messages()) != nil
	out, err := s.converse()
	synctest.Wait()
	if out != nil {
		s.noteOutcome(out)
		s.checkRemedies(out, err)
	}
	stored := s.store != nil && s.store.plan(0, 0, "")
	if crashes = crashes || faulty && s.oneIn(2); faulty && crashes {
		time.Sleep(time.Minute) // for a late write
	} else if faulty {
		require.NoError(s.t, s.conv.Save(s.t.Context(), s.store))
	}
	if !s.waits { // where the numbers of calls tell their order
		s.checkBarriers()
	}
	// A child stays open if it cannot be stored, or if the run is cancelled before it can act on an answer.
	cancelled := errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)
	childStaysOpen := s.waits && (strings.Contains(fmt.Sprint(err), "storing conversation") || cancelled && answerInChild.MatchString(marshalled(s.t, s.conv)))
	if !wasOpen && !childStaysOpen && s.gateway == nil && !errors.Is(err, tooluse.ErrApprovalNeeded) && !errors.Is(err, tooluse.ErrResultNeeded) && len(s.conv.Pending())+len(s.conv.Waiting()) == 0 {
		require.NoError(s.t, tooluse.Check(s.conv.Messages()))
	}
	switch {
	case crashes:
		s.restart(keptBefore)
	case stored && len(s.conv.Messages()) > 0 && s.disrupts(2):
		s.conv = s.stored()
	case s.disrupts(3):
		s.reload()
	}
	s.checkTranscript(crashes)
}

// outstanding reports whether the history still has a block that is refused. The
// least loss is found within the bound on requests only for a few at a time.
func (s *simulation) outstanding() bool {
	return slices.ContainsFunc(s.grudges, func(g grudge) bool {
		return g.blames != nil && g.against(fake.Request{Messages: s.conv.Messages()}) != ""
	})
}

func TestSimulation(t *testing.T) {
	var runs, requests, continuations, continued, refusals int
	began := time.Now()
	for seed := *firstSeed; seed < *firstSeed+*simulations; seed++ {
		if *simulateFor > 0 && time.Since(began) > *simulateFor {
			break
		}
		runs += 12
		synctest.Test(t, func(t *testing.T) {
			var s *simulation
			t.Cleanup(func() {
				if t.Failed() {
					t.Logf("seed %d:\n%s", seed, strings.Join(s.log, "\n"))
				}
			})
			s = &simulation{rig: newRig(t, tooluse.Config{}), rng: rand.New(rand.NewPCG(seed, 0)), ran: map[int]string{}, approved: map[int]bool{}}
			defer func() {
				for _, req := range s.Requests() {
					if requests++; continues(req) {
						continuations++
					}
				}
				continued, refusals = continued+s.continued, refusals+s.refusals
			}()
			options := map[string][]tooluse.ToolOption{
				"read": {tooluse.ReadOnly()}, "write": {tooluse.Serial()}, "ask": {tooluse.NeedsApproval()}, "askSerial": {tooluse.NeedsApproval(), tooluse.Serial()},
			}
			for _, name := range simulatedTools {
				s.tools = append(s.tools, s.tool(name, options[name]...))
			}
			if s.oneIn(2) {
				s.store = &hostileStore{failFrom: math.MaxInt}
			}
			s.steady = s.oneIn(3)
			if s.hostile = seed%3 != 0; s.hostile && s.oneIn(2) {
				if s.grudges = append(s.grudges, pick(s, quirks...)); s.favours(unsignedThoughts) {
					s.gateway = disguiseUnsigned
				}
			}
			s.refusesSize = s.hostile && s.oneIn(4)
			s.waits = !s.refusesSize && (s.oneIn(2) || s.favours(asyncCalls))
			s.Allow(novelties...)
			s.Respond(s.reply)
			s.redeploy()
			for range 12 {
				s.act()
			}
			s.checkNothingLost()
			s.checkForks()
			s.checkCopies()
			s.closeAll()
			s.checkNothingLost()
			s.checkDeliveredOnce()
			s.checkGoesOn()
			s.checkOldFaultIsRepaired()
			time.Sleep(time.Minute) // for a late write
		})
	}
	t.Logf("%d runs, %d requests, %d of them refused by a hostile server; of %d that continued a thread, %d got a thread error",
		runs, requests, refusals, continuations, continuations-continued)
}
