package tooluse

import (
	"errors"

	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/state"
	"github.com/tooluse/tooluse/internal/transport"
)

// Why a run stopped before it finished. Test for them with [errors.Is]. After
// each, the conversation can be run again.
var (
	// ErrApprovalNeeded means that calls wait for a decision: see
	// [Conversation.Pending].
	ErrApprovalNeeded = errors.New("tooluse: a call needs approval")
	// ErrTruncated means that the output limit cut the reply. Its text is kept.
	ErrTruncated = errors.New("tooluse: the reply was cut off at the output limit")
	// ErrRefused means that the model declined. Its reply is not kept.
	ErrRefused = errors.New("tooluse: the model refused")
	// ErrContextFull means that the conversation has outgrown the model's
	// window: see [Runner.Compact].
	ErrContextFull = errors.New("tooluse: the context window is full")
	// ErrUnknownStop means a stop reason that is newer than this library.
	ErrUnknownStop = errors.New("tooluse: unknown stop reason")
	// ErrChoiceIgnored means that three replies lacked the call that
	// [Config.Choice] asks for.
	ErrChoiceIgnored = errors.New("tooluse: the model did not make the required call")
	// ErrToolFatal comes with the error that a tool passed to [Fatal].
	ErrToolFatal = errors.New("tooluse: a tool ended the run")
	// ErrContainerExpired means that the code execution container is gone, with
	// its files. The next run gets a new one.
	ErrContainerExpired = errors.New("tooluse: the code execution container has expired")
	// ErrNoAnswer means that [Extract] got no valid answer in three attempts.
	ErrNoAnswer = errors.New("tooluse: the model gave no valid answer")
)

// The limits of [Config.MaxTurns] and [Budget]. A limit's count starts again
// after its error.
var (
	ErrMaxTurns    = errors.New("tooluse: the turn limit is reached")
	ErrTokenBudget = errors.New("tooluse: the token budget is spent")
	ErrCostBudget  = errors.New("tooluse: the cost budget is spent")
	ErrCallBudget  = errors.New("tooluse: the call budget is spent")
	ErrRepeating   = errors.New("tooluse: the model keeps making the same call")
)

// How a request fails other than with an [APIError]. The client has already
// retried the first two.
var (
	// ErrConnection means that no response came.
	ErrConnection = transport.ErrConnection
	// ErrIncomplete means that a reply was cut short, stalled or timed out.
	ErrIncomplete = reply.ErrIncomplete
	// ErrMalformed means that a response is not in the API's format.
	ErrMalformed = reply.ErrMalformed
)

// Why saved data cannot be loaded.
var (
	// ErrDamaged means that it is cut short or contradicts itself.
	ErrDamaged = state.ErrDamaged
	// ErrNotConversation means that it is JSON of some other kind.
	ErrNotConversation = state.ErrForeign
	// ErrNewerFormat means that a later release wrote it.
	ErrNewerFormat = state.ErrNewer
)

// ErrBusy means that the conversation is serving another run.
var ErrBusy = errors.New("tooluse: the conversation is in use by a run")
