package chat

import (
	"context"
	"errors"
	"iter"

	"github.com/tooluse/tooluse"
)

// A Backend runs chats. The default one runs them in the Handler's process. One that keeps its
// runs in a database lets any process serve any request.
//
// The Backend must keep each chat's conversation in [Config.Store], because the Handler loads
// and lists chats from there. A run lasts as long as [tooluse.Runner.Run] does: until the model
// has answered, the run pauses, an error ends it, or it is stopped. A chat has one run at a time,
// and a paused chat has none. A run must not end when the context of a method does.
//
// The Handler has already authorized each call of a method. The methods must be safe for
// concurrent use.
type Backend interface {
	// Start changes a chat and begins a run, atomically with respect to the other methods.
	// It loads the conversation, or makes an empty one with that id, passes it to prepare,
	// saves it, and runs it with no further input. It returns all the events of that run.
	//
	// prepare rewinds, adds input or answers calls. Start may call it again on a fresh copy, as
	// when a transaction is retried. If it fails, Start saves nothing and returns its error.
	// If the chat already has a run, the error is [tooluse.ErrBusy]. See also [Job.MaxRuns].
	Start(ctx context.Context, job Job, prepare func(*tooluse.Conversation) error) (Events, error)

	// Resolve calls [tooluse.Conversation.Resolve] on a chat, and begins a run if there is none.
	// Once it has returned nil, the result is stored and a run will use it, even if the current
	// run was just ending. Its errors include [tooluse.ErrNotFound] and [tooluse.ErrNotPending].
	Resolve(ctx context.Context, job Job, callID string, result tooluse.Result) error

	// Follow joins the current run. It returns a copy of the conversation, and the run's events
	// since that copy was made. The copy may be from just after prepare, or from any later moment
	// at which no reply was being written. The events must not repeat a reply that the copy has,
	// but may repeat the state of its calls. If there is no run, or no chat, the error is [ErrIdle].
	Follow(ctx context.Context, id string) (*tooluse.Conversation, Events, error)

	// Stop cancels the current run, if there is one, and returns when it has ended.
	Stop(ctx context.Context, id string) error

	// Delete stops a chat's run and removes the chat. It returns nil if there is no such chat.
	Delete(ctx context.Context, id string) error
}

// A Job says which chat a [Backend] is to run, and how.
type Job struct {
	// ID is the id of the conversation in the store. It is UTF-8, and no two users share one.
	ID string
	// User and Runner are what [Config.Authorize] returned. A Backend whose runs happen in other
	// processes uses Runner only to choose among the Runners of those processes.
	User   string
	Runner *tooluse.Runner
	// MaxRuns is the limit on the user's runs. If the user already has that many, Start returns
	// [ErrTooManyRuns]. Zero means no limit.
	MaxRuns int

	_ struct{} // fields may be added
}

// Events yields the events of one run in order, as they happen. The Handler ranges over it once
// or not at all, so it must hold nothing that needs releasing until then. A reader that is slow
// or stops early must not affect the run.
//
// The last event is [tooluse.Done], whose Outcome may be empty. It comes once the conversation
// is saved and the chat is free for another run. Its error is the run's, which matches
// [context.Canceled] if the run was stopped. A nil event with an error means that the run cannot
// be followed any further, as when the context of Start or Follow is done.
//
// A Backend may join deltas or leave them out, because each [tooluse.Reply] has the whole text.
// If a reply starts over, for whatever reason, a [tooluse.Retry] must come first.
type Events = iter.Seq2[tooluse.Event, error]

// The errors that a [Backend] returns, besides those of package tooluse.
var (
	// ErrIdle means that a chat has no current run.
	ErrIdle = errors.New("chat: no run is under way")
	// ErrTooManyRuns means that a user already has as many runs as [Job.MaxRuns] allows.
	ErrTooManyRuns = errors.New("chat: the user has too many runs under way")
)
