package oteltooluse

import (
	"context"
	"errors"
	"slices"
	"strconv"

	"go.opentelemetry.io/otel/attribute"

	"github.com/tooluse/tooluse"
)

// The values of error.type that no sentinel stands for.
const (
	toolError = "tool_error"
	abandoned = "abandoned"
	other     = "_OTHER"
)

// errorTypes is in order of precedence, as one error can wrap another.
var errorTypes = []struct {
	err  error
	name string
}{
	{tooluse.ErrToolFatal, "tool_fatal"},
	{tooluse.ErrMaxTurns, "max_turns"},
	{tooluse.ErrTokenBudget, "token_budget"},
	{tooluse.ErrCostBudget, "cost_budget"},
	{tooluse.ErrCallBudget, "call_budget"},
	{tooluse.ErrRepeating, "repeating"},
	{tooluse.ErrTruncated, "truncated"},
	{tooluse.ErrRefused, "refused"},
	{tooluse.ErrContextFull, "context_full"},
	{tooluse.ErrContainerExpired, "container_expired"},
	{tooluse.ErrUnknownStop, "unknown_stop"},
	{tooluse.ErrChoiceIgnored, "choice_ignored"},
	{tooluse.ErrNoAnswer, "no_answer"},
	{tooluse.ErrStale, "stale"},
	{tooluse.ErrConnection, "connection"},
	{tooluse.ErrIncomplete, "incomplete"},
	{tooluse.ErrMalformed, "malformed"},
	{context.DeadlineExceeded, "timeout"},
	{context.Canceled, "canceled"},
}

// errorType names the failure of a run or a request. An API error goes by its
// status, since a proxy can put anything in its type.
func errorType(err error) string {
	for _, known := range errorTypes {
		if errors.Is(err, known.err) {
			return known.name
		}
	}
	if apiErr, ok := errors.AsType[*tooluse.APIError](err); ok {
		return strconv.Itoa(apiErr.StatusCode)
	}
	return other
}

func callErrorType(err error) string {
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return "timeout"
	case errors.Is(err, context.Canceled):
		return "canceled"
	}
	return toolError
}

// These mark a run or a call that ended in a pause.
var (
	awaitingApproval = attribute.Bool("tooluse.awaiting_approval", true)
	awaitingResult   = attribute.Bool("tooluse.awaiting_result", true)
)

// pausesOf returns what err says is awaited, or nil if there is a failure in it.
func pausesOf(err error) (pauses []attribute.KeyValue) {
	if anyCause(err, isFailure) {
		return nil
	}
	if errors.Is(err, tooluse.ErrApprovalNeeded) {
		pauses = append(pauses, awaitingApproval)
	}
	if errors.Is(err, tooluse.ErrResultNeeded) {
		pauses = append(pauses, awaitingResult)
	}
	return pauses
}

// pausesOfCall is pausesOf for a call. A run's pause that a tool has wrapped is
// that tool's own error, and pauses nothing.
func pausesOfCall(err error) []attribute.KeyValue {
	switch {
	case anyCause(err, isLater):
		return []attribute.KeyValue{awaitingResult}
	case errors.Unwrap(err) != nil:
		return nil
	}
	return pausesOf(err)
}

func isFailure(cause error) bool {
	return !errors.Is(cause, tooluse.ErrApprovalNeeded) && !errors.Is(cause, tooluse.ErrResultNeeded)
}

// isLater tells [tooluse.Later], which matches ErrResultNeeded, from a run's pause, which is that value.
func isLater(cause error) bool {
	return errors.Is(cause, tooluse.ErrResultNeeded) && cause != tooluse.ErrResultNeeded //nolint:errorlint // it wraps nothing
}

// anyCause reports whether f holds for one of the innermost errors of err.
func anyCause(err error, f func(error) bool) bool {
	switch wrapper := err.(type) { //nolint:errorlint // this walks the tree itself
	case interface{ Unwrap() []error }:
		return slices.ContainsFunc(wrapper.Unwrap(), func(err error) bool { return anyCause(err, f) })
	case interface{ Unwrap() error }:
		return anyCause(wrapper.Unwrap(), f)
	}
	return f(err)
}
