package suites

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// noteResult takes a result that has been announced as one that must be kept.
func (s *simulation) noteResult(_ context.Context, event tooluse.Event) {
	if e, ok := event.(tooluse.CallResult); ok && e.Call.Name == "read" && !e.Result.IsError {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.finished = append(s.finished, parse[numbered](s.t, string(e.Call.Input)).N)
	}
}

func (s *simulation) stored() *tooluse.Conversation {
	conv, err := tooluse.Load(s.t.Context(), s.store, s.conv.ID())
	require.NoError(s.t, err)
	return conv
}

// restart goes on from the store alone, as after the death of a process. Results
// that the store never got are gone, and only reads may be made again.
func (s *simulation) restart(finishedBefore int) {
	s.store.failFrom, s.conv, s.finished = math.MaxInt, s.stored(), s.finished[:finishedBefore]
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

func (s *simulation) checkResults() {
	everything := marshalled(s.t, s.conv) + marshalled(s.t, s.replaced)
	for _, n := range s.finished {
		require.Contains(s.t, everything, fmt.Sprintf("(result %d)", n))
	}
}

// checkCopies has the conversation, its JSON and its stored records each go on
// under the same Runner, and compares all that they send.
func (s *simulation) checkCopies() {
	copies := []*tooluse.Conversation{s.conv, new(parse[tooluse.Conversation](s.t, marshalled(s.t, s.conv)))}
	if s.store != nil {
		require.NoError(s.t, s.conv.Save(s.t.Context(), s.store))
		copies = append(copies, s.stored())
	}
	var traces []string
	for _, conv := range copies {
		r := newRig(s.t, tooluse.Config{Model: "claude-haiku-5-5", MaxTurns: 3, Choice: tooluse.ChooseAny()}, counting("read"), counting("ask"), webSearch)
		r.Respond(func(req fake.Request) fake.Reply {
			return fake.Turn(append(dueResults(req), fake.Call("read", "{}"))...)
		})
		r.conv = conv
		for _, call := range conv.Pending() {
			require.NoError(s.t, conv.Approve(call.ID))
		}
		_, err := r.run()
		trace := fmt.Sprint(err)
		for _, req := range r.Requests() {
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

// A flakyStore fails from a given write on.
type flakyStore struct {
	store.Memory
	writes, failFrom int
}

var errDiskFull = errors.New("disk full")

func (s *flakyStore) Append(ctx context.Context, id string, index int, record []byte) error {
	s.writes++
	if s.writes >= s.failFrom {
		return errDiskFull
	}
	return s.Memory.Append(ctx, id, index, record)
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
