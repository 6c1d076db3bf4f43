package tooluse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/state"
	"github.com/tooluse/tooluse/internal/transport"
)

// Why a run stopped before it finished. Test for them with [errors.Is]. After
// each, the conversation can be run again.
var (
	// ErrApprovalNeeded means that calls wait for a decision. [Conversation.Pending] lists
	// them.
	ErrApprovalNeeded = errors.New("tooluse: a call needs approval")
	// ErrResultNeeded means that calls wait for results from outside. [Conversation.Waiting]
	// lists them. If other calls need approval, the error matches ErrApprovalNeeded too.
	ErrResultNeeded = errors.New("tooluse: a call needs a result from outside")
	// ErrTruncated means that the output limit cut the reply. Its text is kept.
	ErrTruncated = exchange.ErrTruncated
	// ErrRefused means that the model declined. Its reply is not kept.
	ErrRefused = errors.New("tooluse: the model refused")
	// ErrContextFull means that the conversation has outgrown the model's context window. Call
	// [Runner.Compact], or set [WindowConfig.Compact].
	ErrContextFull = exchange.ErrContextFull
	// ErrUnknownStop means a stop reason that is newer than this library.
	ErrUnknownStop = errors.New("tooluse: unknown stop reason")
	// ErrChoiceIgnored means that three replies lacked the call that
	// [Config.Choice] asks for.
	ErrChoiceIgnored = errors.New("tooluse: the model did not make the required call")
	// ErrToolFatal comes with the error that a tool passed to [Fatal].
	ErrToolFatal = errors.New("tooluse: a tool ended the run")
	// ErrContainerExpired means that the code execution container is gone, with
	// its files. The next run gets a new one.
	ErrContainerExpired = exchange.ErrContainerExpired
	// ErrNoAnswer means that [Extract] got no valid answer in three attempts.
	ErrNoAnswer = errors.New("tooluse: the model gave no valid answer")
)

// The errors of a run that has reached a limit. That limit's count then starts again, so
// a loop that runs the conversation again after every error has no bound.
var (
	// ErrMaxTurns is for [Config.MaxTurns], and for a turn that the API has paused more
	// than ten times in a row.
	ErrMaxTurns = errors.New("tooluse: the turn limit is reached")
	// ErrTokenBudget is for [Budget.Tokens].
	ErrTokenBudget = errors.New("tooluse: the token budget is spent")
	// ErrCostBudget is for [Budget.Cost].
	ErrCostBudget = errors.New("tooluse: the cost budget is spent")
	// ErrCallBudget is for [Budget.Calls].
	ErrCallBudget = errors.New("tooluse: the call budget is spent")
	// ErrRepeating is for [Budget.Repeats].
	ErrRepeating = errors.New("tooluse: the model keeps making the same call")
)

// The ways in which a request can fail without an [APIError].
var (
	// ErrConnection means that no response came, in all of the attempts.
	ErrConnection = transport.ErrConnection
	// ErrIncomplete means that the reply was cut short, stalled or timed out, in all of the
	// attempts.
	ErrIncomplete = reply.ErrIncomplete
	// ErrMalformed means that a response is not in the API's format, or that the model kept
	// stopping for a call without making one.
	ErrMalformed = reply.ErrMalformed
)

// Why saved data cannot be loaded.
var (
	// ErrDamaged means that the data is cut short or contradicts itself.
	ErrDamaged = state.ErrDamaged
	// ErrNotConversation means that the data is JSON of some other kind.
	ErrNotConversation = state.ErrForeign
	// ErrNewerFormat means that a later release wrote the data.
	ErrNewerFormat = state.ErrNewer
)

// ErrNotPending is the error of [Conversation.Approve], [Conversation.ApproveWith],
// [Conversation.Deny] and [Conversation.Resolve] for a call that does not wait for what it was
// given. The call may have had its decision or its result already, wait for the other of the
// two, or not exist.
var ErrNotPending = state.ErrNotPending

// ErrBusy means that the conversation is serving another run.
var ErrBusy = state.ErrBusy

// An APIError is an error that the API, or a proxy before it, answered with.
type APIError struct {
	// StatusCode is the HTTP status. For an error inside a stream, or one that a
	// gateway wraps in a failure of its own, it is the status that the error has by itself.
	StatusCode int
	// Type is the API's kind of error, such as "rate_limit_error", and Code its
	// finer error_code. Either may be empty.
	Type, Code string
	Message    string
	RequestID  string
	// Retryable says that the same request may succeed later.
	Retryable bool
	// RetryAfter is how long the API asked to wait, if it did.
	RetryAfter time.Duration

	paths string // joined by spaces, as a slice would make the type incomparable
	route string // the URL's path, after a 404 or a 405
}

// Paths returns the places in the request that the error names, such as
// "messages.3.content.0" or "tools.2.name", whichever way the server spelled them.
// They count the messages as they were sent.
func (e *APIError) Paths() []string { return slices.Collect(strings.FieldsSeq(e.paths)) }

func (e *APIError) Error() string {
	text := strings.TrimSpace(fmt.Sprintf("tooluse: API error %d %s", e.StatusCode, e.Type)) + ": " + e.Message
	if e.route != "" {
		text += " (POST " + e.route + ")"
	}
	if e.RetryAfter > 0 {
		text += fmt.Sprintf(" (retry after %v)", e.RetryAfter)
	}
	if e.RequestID != "" {
		text += " (request " + e.RequestID + ")"
	}
	return text
}

// publicError puts an error of an exchange into the package's own types.
func publicError(err error) error {
	switch e := err.(type) { //nolint:errorlint // an exchange wraps these in no other way
	case *transport.Rejection:
		e.Public = cmp.Or(e.Public, error(&APIError{
			StatusCode: e.Status, Type: e.Type, Code: e.Code, Message: e.Message,
			RequestID: e.RequestID, Retryable: e.Retryable, RetryAfter: e.RetryAfter, paths: strings.Join(e.Paths, " "), route: e.Route,
		}))
		return e.Public
	case *exchange.Error:
		return e.With(publicError(e.Cause))
	}
	return err
}

// errorNames are what a saved error calls those that it matches. They are part of the format of events.
var errorNames = map[string]error{
	"approval_needed": ErrApprovalNeeded, "result_needed": ErrResultNeeded, "truncated": ErrTruncated, "refused": ErrRefused,
	"context_full": ErrContextFull, "unknown_stop": ErrUnknownStop, "choice_ignored": ErrChoiceIgnored, "tool_fatal": ErrToolFatal,
	"container_expired": ErrContainerExpired, "no_answer": ErrNoAnswer, "max_turns": ErrMaxTurns, "token_budget": ErrTokenBudget,
	"cost_budget": ErrCostBudget, "call_budget": ErrCallBudget, "repeating": ErrRepeating, "connection": ErrConnection,
	"incomplete": ErrIncomplete, "malformed": ErrMalformed, "damaged": ErrDamaged, "not_conversation": ErrNotConversation,
	"newer_format": ErrNewerFormat, "not_pending": ErrNotPending, "busy": ErrBusy, "stale": ErrStale, "not_found": ErrNotFound,
	"unsaved": ErrUnsaved, "no_entry": ErrNoEntry, "canceled": context.Canceled, "deadline_exceeded": context.DeadlineExceeded,
}

// A savedError is an error in an event's JSON.
type savedError struct {
	Message string         `json:"message"`
	Kinds   []string       `json:"is,omitempty"`
	API     *savedAPIError `json:"api,omitempty"`
}

type savedAPIError struct {
	Status     int           `json:"status"`
	Type       string        `json:"type,omitempty"`
	Code       string        `json:"code,omitempty"`
	Message    string        `json:"message"`
	RequestID  string        `json:"request_id,omitempty"`
	Retryable  bool          `json:"retryable,omitempty"`
	RetryAfter time.Duration `json:"retry_after_ns,omitempty"`
	Paths      []string      `json:"paths,omitempty"`
	Route      string        `json:"route,omitempty"`
}

func saveError(err error) *savedError {
	if err == nil {
		return nil
	}
	s := &savedError{Message: err.Error()}
	for name, kind := range errorNames {
		if errors.Is(err, kind) {
			s.Kinds = append(s.Kinds, name)
		}
	}
	slices.Sort(s.Kinds)
	if e, ok := errors.AsType[*APIError](err); ok {
		s.API = &savedAPIError{e.StatusCode, e.Type, e.Code, e.Message, e.RequestID, e.Retryable, e.RetryAfter, e.Paths(), e.route}
	}
	return s
}

func (s *savedError) load() error {
	if s == nil {
		return nil
	}
	loaded := &loadedError{message: s.Message}
	for _, name := range s.Kinds {
		if kind := errorNames[name]; kind != nil {
			loaded.wrapped = append(loaded.wrapped, kind)
		}
	}
	if e := s.API; e != nil {
		loaded.wrapped = append(loaded.wrapped, &APIError{e.Status, e.Type, e.Code, e.Message, e.RequestID, e.Retryable, e.RetryAfter, strings.Join(e.Paths, " "), e.Route})
	}
	if len(loaded.wrapped) == 1 && loaded.wrapped[0].Error() == s.Message {
		return loaded.wrapped[0]
	}
	return loaded
}

type loadedError struct {
	message string
	wrapped []error
}

func (e *loadedError) Error() string   { return e.message }
func (e *loadedError) Unwrap() []error { return e.wrapped }
