package suites

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// noteResult takes a result that has been announced as one that must be kept.
func (s *simulation) noteResult(_ context.Context, event tooluse.Event) {
	if e, ok := event.(tooluse.CallResult); ok && e.Call.Name == "read" && !e.Result.IsError {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.mustKeep = append(s.mustKeep, fmt.Sprintf("(result %d)", parse[numbered](s.t, string(e.Call.Input)).N))
	}
}

func (s *simulation) stored() *tooluse.Conversation {
	conv, err := tooluse.Load(s.t.Context(), s.store, s.conv.ID())
	require.NoError(s.t, err)
	return conv
}

// restart goes on from the store alone, as after the death of a process. Results and
// input that the store never got are gone, and only reads may be made again.
func (s *simulation) restart(keptBefore int) {
	s.conv, s.mustKeep = s.stored(), s.mustKeep[:keptBefore]
	maps.DeleteFunc(s.ran, func(_ int, tool string) bool { return tool == "read" })
}

// checkBarriers relies on the numbers of calls rising in call order.
func (s *simulation) checkBarriers() {
	for _, call := range s.conv.Pending() {
		waiting := parse[numbered](s.t, string(call.Input)).N
		for n, tool := range s.ran {
			serial := call.Name == "askSerial" || tool == "write" || tool == "askSerial"
			require.False(s.t, n > waiting && serial, "call %d (%s) passed call %d (%s)", n, tool, waiting, call.Name)
		}
	}
}

// checkNothingLost looks for each input and result in the conversation, or in what the host was handed.
func (s *simulation) checkNothingLost() {
	everything := withoutJournal(s.t, marshalled(s.t, s.conv)) + s.handedBack.String()
	for _, mark := range s.mustKeep {
		require.True(s.t, strings.Contains(everything, mark), "%s is lost", mark)
	}
}

// withoutJournal leaves what a saved conversation has for the model.
func withoutJournal(tb testing.TB, saved string) (rest string) {
	members := parse[map[string]json.RawMessage](tb, saved)
	if members["children"] != nil {
		for _, child := range parse[[]struct{ Record json.RawMessage }](tb, string(members["children"])) {
			rest += withoutJournal(tb, string(child.Record))
		}
	}
	delete(members, "children")
	delete(members, "journal")
	return rest + marshalled(tb, members)
}

// checkRemedies fails if the run gave in to a hostile server, or gave up more than it refused.
func (s *simulation) checkRemedies(out *tooluse.Outcome, err error) {
	byServer := func(err error) bool {
		e, ok := errors.AsType[*tooluse.APIError](err)
		return ok && e.Type == "hostile"
	}
	blamed := func(b tooluse.Block) bool {
		return slices.ContainsFunc(s.grudges, func(g grudge) bool { return g.blames != nil && g.blames(b) })
	}
	// An experiment that a passing fault cuts short settles for what it has found.
	// Nor can there be a summary of words that are refused.
	if s.disturbed || strings.Contains(fmt.Sprint(err), "compaction failed") && s.outstanding() {
		return
	}
	require.False(s.t, byServer(err) && len(out.Withdrawn) == 0, "the run gave in: %v", err)
	s.checkCuredAtOnce(out, err)
	for _, remedy := range out.Remedies {
		if !byServer(remedy.Cause) {
			continue
		}
		if i := slices.IndexFunc(s.grudges, func(g grudge) bool { return strings.HasSuffix(remedy.Cause.Error(), g.words) && g.cure != "" }); i >= 0 {
			require.Regexp(s.t, s.grudges[i].cure, remedy.Action)
			continue
		}
		message := func(o tooluse.OriginalBlock) string { return strings.Split(o.Path, ".content")[0] }
		first := slices.IndexFunc(remedy.Originals, func(o tooluse.OriginalBlock) bool { return o.Block.Type() != "thinking" || blamed(o.Block) })
		for i, o := range remedy.Originals {
			// Thinking cannot outlast a change in its message or before it.
			stale := o.Block.Type() == "thinking" && first >= 0 && (i > first || message(o) == message(remedy.Originals[first]))
			// An unknown field is given up as a whole, in every block.
			sameField := first >= 0 && strings.Contains(o.Block.String(), "novelty") &&
				slices.ContainsFunc(remedy.Originals, func(o tooluse.OriginalBlock) bool {
					return blamed(o.Block) && strings.Contains(o.Block.String(), "novelty")
				})
			require.True(s.t, blamed(o.Block) || stale || sameField, "%q gave up %s needlessly", remedy.Action, o)
		}
	}
	require.True(s.t, len(out.Withdrawn) == 0 || out.StopReason == "refusal" || slices.ContainsFunc(out.Withdrawn, blamed), "withdrew %s", out.Withdrawn)
}

// checkCuredAtOnce fails if a refusal in known words was cured by a longer way round, such as an experiment.
func (s *simulation) checkCuredAtOnce(out *tooluse.Outcome, err error) {
	_, rejected := errors.AsType[*tooluse.APIError](err)
	notKept := rejected || errors.Is(err, tooluse.ErrRefused) || regexp.MustCompile("storing conversation|compaction failed").MatchString(fmt.Sprint(err))
	notKept = notKept || s.config.Window.Compact // a summary may have failed without an error
	if notKept || len(out.Compacted) > 0 || len(s.grudges) != 1 || s.grudges[0].cure == "" || s.refusalsOfAction == 0 {
		return
	}
	g, cures := s.grudges[0], 0
	for _, remedy := range out.Remedies {
		if regexp.MustCompile(g.cure).MatchString(remedy.Action) {
			cures++
		}
	}
	require.GreaterOrEqual(s.t, cures, s.refusalsOfAction, "%q was not cured at once: %v", g.words, out.Remedies)
}

// checkGoesOn requires an answer from a server that has nothing left but its grudges.
func (s *simulation) checkGoesOn() {
	s.deploy(tooluse.Config{Window: tooluse.WindowConfig{Compact: s.refusesSize}}, registryOf(s.t, webSearch))
	_, err := s.run("Are you there?")
	require.NoError(s.t, err)
}

// checkOldFaultIsRepaired goes on from a copy with a fault that an earlier release might have stored.
func (s *simulation) checkOldFaultIsRepaired() {
	const input = `"role":"user","content":[{"type":"text"`
	r := newRig(s.t, tooluse.Config{}, webSearch)
	r.conv = new(parse[tooluse.Conversation](s.t, strings.Replace(marshalled(s.t, s.conv), input, input+`,"text":""},{"type":"text"`, 1)))
	r.refusalsExpected = true
	r.Allow(novelties...)
	r.Add(fake.Say("ok"))
	out := r.mustRun("Again.")
	require.True(s.t, len(r.Refused()) == 0 || slices.ContainsFunc(out.Remedies, func(m tooluse.Remedy) bool { return m.Action == "repaired the history" }), "%v", out.Remedies)
}

func (s *simulation) noteOutcome(out *tooluse.Outcome) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.handedBack.WriteString(marshalled(s.t, out.Compacted) + marshalled(s.t, out.Withdrawn))
	for _, remedy := range out.Remedies {
		s.handedBack.WriteString(marshalled(s.t, remedy.Originals))
	}
}

// checkCopies has the conversation, its JSON and its stored records each go on
// under the same Runner, and compares all that they send.
func (s *simulation) checkCopies() {
	copies := []*tooluse.Conversation{s.conv, new(parse[tooluse.Conversation](s.t, marshalled(s.t, s.conv)))}
	if s.store != nil {
		require.NoError(s.t, s.conv.Save(s.t.Context(), s.store))
		copies = append(copies, s.stored())
		require.Equal(s.t, marshalled(s.t, s.conv), marshalled(s.t, copies[2]))
	}
	s.conv = new(parse[tooluse.Conversation](s.t, marshalled(s.t, s.conv))) // which stays as it is
	var traces []string
	for _, conv := range copies {
		r := newRig(s.t, tooluse.Config{Model: "claude-haiku-5-5", MaxTurns: 3, Choice: tooluse.ChooseAny()}, counting("read"), counting("ask"), webSearch)
		r.Respond(func(req fake.Request) fake.Reply {
			return fake.Turn(append(dueResults(req), fake.Call("read", "{}"))...)
		})
		r.Allow(novelties...)
		r.conv, r.refusalsExpected = conv, true
		for _, call := range conv.Pending() {
			require.NoError(s.t, conv.Approve(call.ID))
		}
		_, err := r.run()
		trace := fmt.Sprint(err)
		for _, req := range r.Requests() {
			// This server cannot know that another has paused a turn of text alone.
			require.Regexp(s.t, "^$|prefill", req.Refusal)
			trace += req.Header.Get("Anthropic-Beta") + string(req.Body)
		}
		traces = append(traces, trace)
	}
	require.Len(s.t, slices.Compact(traces), 1, strings.Join(traces, "\n\n"))
}

// dueResults returns the results of the server calls that are open.
func dueResults(req fake.Request) (blocks []fake.Block) {
	var open []string
	for _, m := range req.Messages {
		for _, b := range m.Content {
			if b.Type() == "server_tool_use" {
				open = append(open, b.CallID())
			} else if b.Type() == "web_search_tool_result" {
				open = slices.DeleteFunc(open, func(id string) bool { return id == b.CallID() })
			}
		}
	}
	for _, id := range open {
		blocks = append(blocks, searchResult(id))
	}
	return blocks
}

type evenAnswer struct {
	N int `json:"n" jsonschema:"minimum=0"`
}

func (a evenAnswer) Validate() error {
	if a.N%2 != 0 {
		return errors.New("n must be even")
	}
	return nil
}

// tally has a map, which the strict subset lacks.
type tally struct {
	Counts map[string]int `json:"counts"`
}
