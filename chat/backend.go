package chat

import (
	"context"
	"errors"
	"iter"

	"github.com/tooluse/tooluse"
)

// A Backend runs chats. The default one runs them in the Handler's process; one that keeps
// its runs in a database lets any process serve any request.
//
// A chat is a conversation in [Config.Store], where the Backend must keep it, and where the
// Handler reads and lists it. A run lasts as [tooluse.Runner.Run] does: until the model has
// answered, calls wait for the host, an error ends it, or it is stopped. A chat has one run
// at a time, and a chat that waits has none. No run ends with the context of a method.
//
// The Handler has checked who may do what. The methods must be safe for concurrent use.
type Backend interface {
	// Start changes a chat and begins a run, as one step with respect to the other methods.
	// It loads the conversation, or makes an empty one with that id, passes it to prepare,
	// saves it, and runs it with no further input. The events are all those of the run.
	//
	// prepare rewinds, adds input or answers calls. It may be called again on a fresh copy, as
	// when a transaction is repeated. If it fails, nothing is saved, and Start returns its error.
	// If the chat has a run, the error is [tooluse.ErrBusy]; see also [Job.MaxRuns].
	Start(ctx context.Context, job Job, prepare func(*tooluse.Conversation) error) (Events, error)

	// Resolve is [tooluse.Conversation.Resolve] for the run under way, or else for a run that
	// it begins. Once it has returned nil, the result is stored and a run will take it up, even
	// if the one under way was just ending. Its errors include [tooluse.ErrNotFound] and
	// [tooluse.ErrNotPending].
	Resolve(ctx context.Context, job Job, callID string, result tooluse.Result) error

	// Follow joins the run under way. It returns a copy of the conversation as it was at some
	// moment of the run, and the events since. That is the moment after prepare, or any later one
	// at which no reply was being written. The events must hold no reply that the copy has,
	// but may repeat what it says of calls. If there is no run, or no chat, the error is [ErrIdle].
	Follow(ctx context.Context, id string) (*tooluse.Conversation, Events, error)

	// Stop cancels the run under way, if there is one, and returns when it has ended.
	Stop(ctx context.Context, id string) error

	// Delete stops a chat's run and removes the chat. It is no error if there is none.
	Delete(ctx context.Context, id string) error
}

// A Job says which chat a [Backend] is to run, and how.
type Job struct {
	// ID is the id of the conversation in the store. It is UTF-8, and no two users share one.
	ID string
	// User and Runner are what [Config.Authorize] returned. A Backend that runs chats in other
	// processes uses the Runner only to tell which of theirs is meant.
	User   string
	Runner *tooluse.Runner
	// MaxRuns, unless it is zero, has Start return [ErrTooManyRuns] if the user has that
	// many runs under way.
	MaxRuns int

	_ struct{} // fields may be added
}

// Events are the events of one run, in order, as they happen. They are ranged over once at
// most, and hold nothing until then. Neither a slow reader nor one that leaves affects the run.
//
// The last is [tooluse.Done], whose Outcome may be empty. It comes once the conversation is
// saved and the chat is free for another run, and with the run's error, which for a run that
// was stopped is [context.Canceled]. A nil event with an error means that the run cannot be
// followed further, as when the context of Start or Follow is done.
//
// Deltas may be joined or left out, as a [tooluse.Reply] has the whole. If a reply is begun
// again, for whatever reason, a [tooluse.Retry] must come first.
type Events = iter.Seq2[tooluse.Event, error]

var (
	// ErrIdle means that a chat has no run under way.
	ErrIdle = errors.New("chat: no run is under way")
	// ErrTooManyRuns means that a user has as many runs under way as [Config.MaxRunsPerUser] allows.
	ErrTooManyRuns = errors.New("chat: the user has too many runs under way")
)
