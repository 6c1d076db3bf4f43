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
	// Changed hands over what was taken out of the conversation.
	Changed(Change)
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

// A Change is what an exchange did to the conversation, or failed to.
type Change struct {
	Withdrawn []rawjson.Value
	Compacted []history.Message
	// CompactionErr is why compaction failed. The exchange goes on without it.
	CompactionErr error
}

// An Exchange serves one call of Ask, Compact or Count. The first two are for the
// run that holds the state.
type Exchange struct {
	Client   *Client
	Model    *Model
	State    *state.State
	Thread   *Thread
	Host     Host
	Settings Settings

	ctx       context.Context
	maxTokens int
	doublings int
	cut       *Reply   // the last reply that maxTokens cut inside a call
	next      Reply    // what the latest request means for its reply
	tried     []string // the names of remedies
	undo      func()   // takes back the rewrite that the latest request is trying
	noAmends  bool     // the API has refused a system message of ours
}

// A Reply is the model's reply, and the form in which it can be kept.
type Reply struct {
	Raw  *reply.Reply
	Kept state.Reply
	// Calls are the client calls in it.
	Calls []history.Call
	// Choice says how the request put the tool choice.
	Choice How
}

// Ask returns the reply for the turn to act on. It asks again while there is a
// remedy for what came back. The caller must keep the reply, unless it is a refusal.
func (x *Exchange) Ask(ctx context.Context) (*Reply, error) {
	x.ctx, x.maxTokens = ctx, x.Settings.MaxTokens
	x.compactIfDue()
	for {
		x.adapt()
		if err := x.Host.Save(); err != nil {
			return nil, err
		}
		raw, err := x.send(x.compose)
		if err == nil {
			x.next.Raw, x.undo = raw, nil
			if err = x.reasonToAskAgain(&x.next); err == nil {
				return x.admit(&x.next), nil
			}
		} else {
			if x.undo != nil {
				x.undo()
				x.undo = nil
			}
			// The API may turn down with a higher max_tokens what it took with a lower.
			if r, ok := errors.AsType[*transport.Rejection](err); ok && x.cut != nil && r.Status == http.StatusBadRequest && !strings.HasPrefix(r.Code, "thread_") {
				x.discard()
				return x.admit(x.cut), nil
			}
			if err := x.cure(err); err != nil {
				return nil, err
			}
		}
		x.discard()
		x.Host.Retrying(err, 0)
	}
}

// reasonToAskAgain returns nil for a reply that cannot be bettered.
func (x *Exchange) reasonToAskAgain(rep *Reply) error {
	ceiling := min(x.Settings.MaxTokensCeiling, x.Model.Accepts().MaxOutput)
	switch stop := rep.Raw.StopReason; {
	case !x.Host.Replied(rep.Raw):
	case stop == "max_tokens" && rep.Raw.HasCalls() && x.doublings < 2 && x.maxTokens < ceiling:
		cause := fmt.Errorf("%w of %d tokens, inside a call", ErrTruncated, x.maxTokens)
		x.cut, x.maxTokens, x.doublings = new(*rep), min(2*x.maxTokens, ceiling), x.doublings+1
		return cause
	case stop == "model_context_window_exceeded" && x.try(&makeRoom, nil):
		x.cut = nil
		return ErrContextFull
	}
	return nil
}

// admit puts a reply into the form in which the API will take it back.
func (x *Exchange) admit(rep *Reply) *Reply {
	raw, kept := rep.Raw, &rep.Kept
	kept.Resumes = reply.Pauses(raw.StopReason) || raw.StopReason == "tool_use" && raw.HasCalls()
	admitted := x.State.Log().Admit(raw.Blocks, raw.BadInputs, kept.Resumes)
	kept.Blocks, kept.Stop, kept.Container, kept.Tokens = admitted.Blocks, raw.StopReason, raw.Container, raw.Context()
	rep.Calls = admitted.Calls
	x.Thread.replied(x.State, rep, admitted.Altered)
	return rep
}
