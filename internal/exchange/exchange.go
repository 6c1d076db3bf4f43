// Package exchange gets one reply for a conversation. It composes the request,
// sends it, retries it, and applies the remedies for a refusal. It knows nothing of
// how calls are run or approved, nor of what the reply is wanted for.
package exchange

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/state"
	"github.com/tooluse/tooluse/internal/transport"
)

// Why there is no reply, or why one is asked for again.
var (
	ErrTruncated        = errors.New("tooluse: the reply was cut off at the output limit")
	ErrContextFull      = errors.New("tooluse: the context window is full")
	ErrContainerExpired = errors.New("tooluse: the code execution container has expired")
)

// An Error is a cause, such as a [transport.Rejection], with what it means.
type Error struct{ Meaning, Cause error }

func (e *Error) Unwrap() error { return e.Cause }
func (e *Error) Error() string { return e.Meaning.Error() + ": " + e.Cause.Error() }

// With returns the error around another form of its cause.
func (e *Error) With(cause error) error {
	if e.Meaning == errCompaction { //nolint:errorlint // it is the value itself
		return fmt.Errorf("%s: %w", e.Meaning.Error(), cause)
	}
	return fmt.Errorf("%w: %w", e.Meaning, cause)
}

// A Host is told what happens in an exchange, on the goroutine that began it.
type Host interface {
	// Save is called before each request, which is not made if it fails.
	Save() error
	// Attempting is called before each attempt. It returns the context for it, what
	// takes the reply's progress (or nil), and what to call at its end.
	Attempting(context.Context, Attempt) (context.Context, func(reply.Delta), func(*reply.Reply, error))
	// Replied is told of each reply but a summary, and says whether there may be another.
	Replied(*reply.Reply) (more bool)
	// Discarded says that the last attempt's reply, or what came of it, is void.
	Discarded()
	// Retrying says that another attempt follows after the wait.
	Retrying(cause error, wait time.Duration)
	// Queued says that the next attempt must wait its turn, as so many others already do.
	Queued(waiting int)
	// Changed is told of each change that is kept.
	Changed(Change)
	// CompactionFailed says why the exchange goes on without a summary.
	CompactionFailed(error)
	// Reconsider may answer a refusal by changing the Settings, and says whether it has.
	Reconsider(*transport.Rejection) bool
}

// An Attempt describes one HTTP request.
type Attempt struct {
	MaxTokens int
	// Summary is set if the reply is a summary, and not the turn's own.
	Streamed, Summary bool
	Choice            How
}

// A Change is something that an exchange did to the conversation or to its requests.
type Change struct {
	// Action says what was done, and Cause is the rejection that called for it, if one did.
	Action    string
	Cause     error
	Lost      []history.Original
	Compacted []history.Message
	Withdrawn []rawjson.Value
}

// An Exchange serves one call of Ask, Compact or Count. The first two are for the
// run that holds the state.
type Exchange struct {
	Client   *Client
	State    *state.State
	Thread   *Thread
	Host     Host
	Settings Settings

	ctx   context.Context
	known Accepts // before this exchange
	plan  plan    // what the next request is made from
	sent  plan    // what the last was made from: plan, adapted to the model
	next  Reply   // what the last request means for its reply
	cure  *cure   // nil until a request is rejected

	doublings, callless int    // how often a reply was asked for again, for each reason
	cut                 *Reply // the last reply that max_tokens cut inside a call
}

// A Reply is the model's reply, and the form in which it can be kept.
type Reply struct {
	Raw  *reply.Reply
	Kept state.Reply
	// Calls are the client calls in it. Renamed is set if one has another id than in Raw.
	Calls   []history.Call
	Renamed bool
	// Choice says how the request put the tool choice.
	Choice How
	// Settings tells the request's values of [state.CacheKeys] apart.
	Settings [len(state.CacheKeys)]uint32

	// What else the request had.
	betas     []string
	maxTokens int
}

// Ask returns the reply for the turn to act on. It asks again while there is a
// remedy for what came back. The caller must keep the reply, unless it is a refusal.
// After an error the history is as it was, but for input that was withdrawn.
func (x *Exchange) Ask(ctx context.Context) (*Reply, error) {
	x.begin(ctx)
	x.State.PromptWanted(x.prompt(x.plan))
	if err := x.compactIfDue(); err != nil {
		return nil, err
	}
	if err := x.Host.Save(); err != nil {
		return nil, err
	}
	for {
		raw, err := x.request()
		if err != nil {
			// The API may turn down with a higher max_tokens what it took with a lower.
			if r, ok := errors.AsType[*transport.Rejection](err); ok && x.cut != nil && r.Status == http.StatusBadRequest && !x.Thread.blamedBy(r) {
				x.discard()
				return x.admit(x.cut), nil
			}
			var uncured error
			if raw, uncured = x.remedy(err); uncured != nil {
				return nil, uncured
			}
		}
		if raw != nil {
			if x.next.Raw = raw; raw.StopReason != "refusal" {
				x.commit(x.sent)
			}
			var again bool
			if again, err = x.judge(&x.next); !again {
				if err != nil {
					x.discard()
					return nil, err
				}
				return x.admit(&x.next), nil
			}
		}
		x.discard()
		x.Host.Retrying(err, 0)
	}
}

func (x *Exchange) begin(ctx context.Context) {
	x.ctx, x.known = ctx, x.Settings.Accepts.within(x.Client.Lessons.of(x.Settings.Model))
	x.known.Lacks |= x.Client.Platform.Lacks
	x.plan = plan{state: x.State, maxTokens: min(x.Settings.MaxTokens, x.known.MaxOutput)}
}

// request makes one request from the plan.
func (x *Exchange) request() (*reply.Reply, error) {
	x.sent = x.adapt(x.plan)
	return x.send(x.compose)
}

// judge says whether a reply is to be asked for again, and what is wrong with it.
func (x *Exchange) judge(rep *Reply) (again bool, fault error) {
	more, p := x.Host.Replied(rep.Raw), &x.plan
	ceiling := min(x.Settings.MaxTokensCeiling, x.accepts(*p).MaxOutput)
	switch stop := rep.Raw.StopReason; {
	case stop == "tool_use" && !rep.Raw.HasCalls():
		x.callless++
		return more && x.callless < 3, fmt.Errorf("%w: it stopped for a tool call, and has none", reply.ErrMalformed)
	case !more:
	case stop == "max_tokens" && rep.Raw.HasCalls() && x.doublings < 2 && p.maxTokens < ceiling:
		fault = fmt.Errorf("%w of %d tokens, inside a call", ErrTruncated, p.maxTokens)
		x.cut, p.maxTokens, x.doublings = new(*rep), min(2*p.maxTokens, ceiling), x.doublings+1
		return true, fault
	case stop == "model_context_window_exceeded" && x.cureFullWindow():
		x.cut = nil
		return true, ErrContextFull
	}
	return false, nil
}

// admit puts a reply into the form in which the API will take it back.
func (x *Exchange) admit(rep *Reply) *Reply {
	raw, kept := rep.Raw, &rep.Kept
	// Some servers end every reply with end_turn, whether or not it makes calls.
	if kept.Stop = strings.ToLower(raw.StopReason); kept.Stop == "end_turn" && raw.HasCalls() {
		kept.Stop = "tool_use"
	}
	kept.Resumes = reply.Pauses(kept.Stop) || kept.Stop == "tool_use"
	admitted := x.State.Log().Admit(raw.Blocks, raw.BadInputs, kept.Resumes, x.State.Reserved)
	kept.Blocks, kept.Received, kept.Container, kept.Tokens = admitted.Blocks, raw.Blocks, raw.Container, raw.Context()
	rep.Calls, rep.Renamed, kept.Elsewhere = admitted.Calls, admitted.Renamed, x.Settings.Elsewhere
	x.Thread.replied(x.State, rep, admitted.Altered)
	return rep
}
