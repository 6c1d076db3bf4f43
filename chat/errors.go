package chat

import (
	"errors"
	"net/http"

	"github.com/tooluse/tooluse"
)

// A refusal is an error whose text is fit for the browser.
type refusal struct {
	status int
	text   string
}

func (r *refusal) Error() string { return r.text }

func badRequest(text string) error { return &refusal{http.StatusBadRequest, text} }

// ErrShutDown is the error of [Handler.Resolve] if it would have to start a run in this process
// after [Handler.Shutdown] has been called.
var ErrShutDown = errors.New("chat: the handler is shut down")

var (
	errBadID        = badRequest("An id must be 1 to 200 bytes of text, without control characters.")
	errNotOpen      = &refusal{http.StatusConflict, "No call waits for that answer. Reload the chat."}
	errDuplicate    = &refusal{http.StatusConflict, "The chat has that message already. Reload the chat."}
	errTooManyItems = &refusal{http.StatusRequestEntityTooLarge, "The request has too many messages and parts."}
	errInternal     = &refusal{http.StatusInternalServerError, somethingWentWrong}
)

const somethingWentWrong = "Something went wrong. Please try again."

// refusalFor returns what the browser is told of a request that failed.
func refusalFor(err error) *refusal {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r
	}
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return &refusal{http.StatusRequestEntityTooLarge, "The request is too large."}
	}
	switch {
	case errors.Is(err, tooluse.ErrNotFound):
		return &refusal{http.StatusNotFound, "There is no such chat."}
	case errors.Is(err, tooluse.ErrBusy), errors.Is(err, tooluse.ErrStale):
		return &refusal{http.StatusConflict, "A reply is under way in this chat. Wait for it, or stop it."}
	case errors.Is(err, ErrTooManyRuns):
		return &refusal{http.StatusTooManyRequests, "Too many of your chats are busy. Wait for one to finish."}
	case errors.Is(err, ErrShutDown):
		return &refusal{http.StatusServiceUnavailable, "The service is restarting. Please try again."}
	}
	return errInternal
}

// explainRun returns what the browser is told of a run that failed.
func explainRun(err error) string {
	for _, limit := range []error{
		tooluse.ErrMaxTurns, tooluse.ErrTokenBudget, tooluse.ErrCostBudget, tooluse.ErrCallBudget, tooluse.ErrRepeating,
	} {
		if errors.Is(err, limit) {
			return "The assistant reached its limit for one reply. Send a message to go on."
		}
	}
	api, _ := errors.AsType[*tooluse.APIError](err)
	switch {
	case errors.Is(err, tooluse.ErrRefused):
		return "The assistant declined to answer."
	case errors.Is(err, tooluse.ErrContextFull):
		// The run withdraws a message that does not fit, so a shorter one may still work.
		return "The message or the chat is too long. Send a shorter message, or start a new chat."
	case api != nil && api.Retryable:
		return "The assistant is busy. Please try again in a moment."
	}
	return somethingWentWrong
}
