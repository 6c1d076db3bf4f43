// Package state is everything that a conversation must remember, with the format
// in which it is saved.
package state

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"slices"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/reply"
)

// State is a conversation. It is not safe for concurrent use.
type State struct {
	ID     string
	Log    history.Log
	Prompt prompt.State
	// Calls are those of the last message, until all have a result.
	Calls []Call
	// Queue is input that cannot enter the log yet.
	Queue []string
	Status

	// Rewrites counts the changes to what the log already held.
	Rewrites int
	// Records is how many records a store holds of the conversation.
	Records int
	stored  *checkpoint // what those records say; nil if unknown
}

// Status is the small part of the state. The tags are part of the saved format.
type Status struct {
	// Seen is how many messages the API has accepted. The rest are user
	// messages that no successful request has carried.
	Seen int `json:"seen,omitempty"`
	// Finished is set when the last run ended well and no input has come since.
	Finished bool `json:"finished,omitempty"`
	// Withdrew is set when the input that followed an answer has been taken back.
	Withdrew bool `json:"withdrew,omitempty"`
	// LastStop is the stop reason of the last reply that was kept.
	LastStop  string      `json:"last_stop,omitempty"`
	Container string      `json:"container,omitempty"`
	Usage     reply.Usage `json:"usage,omitzero"`
	// Context is the conversation's size when it was last measured.
	Context  Size     `json:"context,omitzero"`
	Progress Progress `json:"progress,omitzero"`
	// Effort is what a system message last set, or "" if the request's applies.
	Effort string `json:"effort,omitempty"`
}

// What [Status.LastStop] holds when the log no longer ends as a reply left it.
const (
	Summarized = "summarized"
	abandoned  = "abandoned"
)

// Size is a measured number of tokens, with what the estimate was at the time.
type Size struct {
	Tokens    int `json:"tokens"`
	Estimated int `json:"estimated"`
}

// Measure records the conversation's present size.
func (s *State) Measure(tokens int) { s.Context = Size{tokens, s.Log.Facts().Tokens()} }

// Tokens returns the last measured size, plus an estimate of the change since.
func (s *State) Tokens() int { return s.Context.Tokens + s.Log.Facts().Tokens() - s.Context.Estimated }

// Progress counts towards the limits of a run, across its steps and pauses.
type Progress struct {
	Turns   int     `json:"turns,omitempty"`
	Tokens  int     `json:"tokens,omitempty"`
	Calls   int     `json:"calls,omitempty"`
	Cost    float64 `json:"cost,omitempty"`
	Repeats int     `json:"repeats,omitempty"`
	// LastCall is the digest of the call that Repeats counts.
	LastCall string `json:"last_call,omitempty"`
	// Pauses and Cuts count paused and cut-off replies in a row.
	Pauses int `json:"pauses,omitempty"`
	Cuts   int `json:"cuts,omitempty"`
	// Forced is set once the forced choice is spent. Misses counts the replies
	// that ignored it.
	Forced bool `json:"forced,omitempty"`
	Misses int  `json:"misses,omitempty"`
}

// A Call is a client call of the open turn.
type Call struct {
	history.Call
	Progress CallProgress
}

// CallProgress is how far a call has come.
type CallProgress struct {
	// Asked is the input that waits for approval, or has had its decision.
	Asked string
	// Approved is the digest of the call that a person allowed.
	Approved string
	// Denied is what the model is to be told of a denial.
	Denied  string
	Started bool
	// Result is the tool_result block.
	Result  block.Pieces
	EndsRun bool
}

// Unanswered returns what to tell the model of a call that will get no result:
// why, unless the call had started or was denied.
func (p CallProgress) Unanswered(why string) string {
	if p.Started {
		return history.OutcomeUnknown
	}
	return cmp.Or(p.Denied, why)
}

// Pending reports whether the call waits for a decision.
func (c Call) Pending() bool {
	p := c.Progress
	return p.Asked != "" && p.Approved == "" && p.Denied == "" && p.Result.Missing()
}

// Digest identifies a call by its id, name and input, however that is spaced.
func Digest(id, toolset, name, input string) string {
	if canonical, err := rawjson.Canonical(input); err == nil {
		input = canonical
	}
	sum := sha256.Sum256([]byte(rawjson.Quote(id) + rawjson.Quote(toolset) + rawjson.Quote(name) + input))
	return hex.EncodeToString(sum[:])
}

// Import takes a history that has no faults as the log of an empty state.
func (s *State) Import(messages []history.Message) {
	for i, m := range messages {
		s.Log.Append(history.Encode(m))
		if m.Role != history.User {
			s.Seen = i + 1
		}
	}
	s.Finished = s.answered()
}

// answered reports whether the log ends in a whole answer.
func (s *State) answered() bool {
	return s.Log.Last().Role == history.Assistant && len(s.Calls) == 0 && !s.Log.ServerCallOpen() &&
		(s.LastStop == "" || s.LastStop == "end_turn" || s.LastStop == "stop_sequence")
}

// Paused reports whether the API will go on with the last message, if it is sent
// back with nothing after it.
func (s *State) Paused() bool {
	return s.Log.Last().Role == history.Assistant &&
		(s.Log.ServerCallOpen() || s.LastStop == "pause_turn" || s.LastStop == "compaction")
}

// Rewrite replaces the messages; see [history.Log.Rewrite].
func (s *State) Rewrite(messages []history.Message, allStale bool) {
	unseen := s.Log.Len() - s.Seen
	s.rewrite(messages, allStale)
	s.Seen = max(0, s.Log.Len()-unseen)
}

// TryRewrite is [State.Rewrite], and returns what undoes it, or nil if nothing
// changed. No message may be added in between.
func (s *State) TryRewrite(messages []history.Message) (undo func()) {
	log, seen, rewrites := s.Log, s.Seen, s.Rewrites
	s.Rewrite(messages, false)
	if s.Rewrites == rewrites {
		return nil
	}
	return func() {
		s.Log, s.Seen = log, seen
		s.Rewrites++
		if s.stored != nil {
			s.stored.messages = min(s.stored.messages, 0)
		}
	}
}

// Restart rewrites the conversation as if it had always had the prompt want.
func (s *State) Restart(want prompt.Prompt, systemRole bool) {
	s.restart(want, s.Log.Messages(), systemRole)
}

func (s *State) restart(want prompt.Prompt, messages []history.Message, systemRole bool) {
	next, messages := prompt.Restart(want, messages, systemRole)
	s.Rewrite(messages, !next.Sent.Equal(s.Prompt.Sent))
	s.Prompt, s.Effort = next, ""
}

// Replace makes the log a summary, if there is one, and the messages kept after
// it, under the prompt want.
func (s *State) Replace(summary, kept []history.Message, want prompt.Prompt) {
	s.restart(want, slices.Concat(summary, kept), false)
	s.Context = Size{}
	if len(kept) == 0 {
		s.LastStop = Summarized
	}
}

func (s *State) rewrite(messages []history.Message, allStale bool) {
	before := s.Log.Len()
	unchanged := s.Log.Rewrite(messages, allStale)
	if s.stored != nil {
		s.stored.messages = min(s.stored.messages, unchanged)
	}
	if unchanged < before {
		s.Rewrites++
	}
}

// Flush moves the queue into the log, unless a call is open.
func (s *State) Flush() {
	if len(s.Queue) == 0 || len(s.Calls) > 0 || s.Log.ServerCallOpen() {
		return
	}
	if s.Log.Last().Role == history.System {
		// Only an imported history ends so, and no user message may follow.
		repaired, _ := history.Repair(append(s.Log.Messages(), history.Message{Role: history.User, Blocks: s.Queue}))
		s.Rewrite(repaired[:len(repaired)-1], false)
	}
	s.appendUser(nil, s.Queue)
	s.Queue, s.Finished, s.Withdrew = nil, false, false
}

// CloseTurn puts the results of the open turn into one message, in call order,
// with any queued input behind them. Every call must have its result.
func (s *State) CloseTurn() {
	results := make([]block.Pieces, len(s.Calls))
	for i, c := range s.Calls {
		results[i] = c.Progress.Result
	}
	var input []string
	if !s.Log.ServerCallOpen() {
		input, s.Queue = s.Queue, nil
	}
	s.Calls = nil
	s.appendUser(results, input)
}

// AnswerRest closes the open turn, if there is one. Calls that have no result are
// answered with why, unless they had started.
func (s *State) AnswerRest(why string) {
	if len(s.Calls) == 0 {
		return
	}
	for i, c := range s.Calls {
		s.Calls[i].Progress.Result = cmp.Or(c.Progress.Result, block.Failed(c.ID, c.Toolset, c.Progress.Unanswered(why)))
	}
	s.CloseTurn()
}

func (s *State) appendUser(blocks []block.Pieces, input []string) {
	for _, b := range input {
		blocks = append(blocks, block.Whole(b))
	}
	e := history.EncodeUser(blocks)
	if facts := s.Log.Facts(); !slices.Equal(facts.AgreeOnCitations(e.Outline), e.Outline) {
		e = history.Encode(history.Message{Role: history.User, Blocks: facts.AgreeOnCitations(e.Message().Blocks)})
	}
	s.Log.Append(e)
}

// Withdraw takes back the input that the API has never accepted.
func (s *State) Withdraw() (input []string) {
	messages := s.Log.Messages()
	kept := slices.Clip(messages[:s.Seen])
	for _, m := range messages[s.Seen:] {
		results := 0
		for results < len(m.Blocks) && block.IsResult(m.Blocks[results]) {
			results++
		}
		input = append(input, m.Blocks[results:]...)
		if results > 0 {
			kept = append(kept, history.Message{Role: history.User, Blocks: m.Blocks[:results]})
		}
	}
	if len(input) > 0 {
		s.rewrite(kept, false)
		s.Withdrew = s.answered()
	}
	return input
}

// AbandonServerCalls gives up the server calls that will never be finished, so
// that input can enter again.
func (s *State) AbandonServerCalls() {
	if s.Log.ServerCallOpen() {
		s.Rewrite(s.Log.WithoutOpenServerCalls(), false)
		s.LastStop = abandoned
	}
}
