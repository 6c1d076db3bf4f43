package oteltooluse

import (
	"context"
	"errors"
	"reflect"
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
	if !onlyPaused(err) {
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

func onlyPaused(err error) bool {
	switch wrapper := err.(type) { //nolint:errorlint // this walks the tree itself
	case interface{ Unwrap() []error }:
		return !slices.ContainsFunc(wrapper.Unwrap(), func(err error) bool { return !onlyPaused(err) })
	case interface{ Unwrap() error }:
		return onlyPaused(wrapper.Unwrap())
	}
	return errors.Is(err, tooluse.ErrApprovalNeeded) || errors.Is(err, tooluse.ErrResultNeeded)
}

var laterType = reflect.TypeOf(tooluse.Later(""))

// pausesOfCall is pausesOf for a call. A run's pause that a tool has wrapped is
// that tool's own error, and pauses nothing.
func pausesOfCall(err error) []attribute.KeyValue {
	if errors.As(err, reflect.New(laterType).Interface()) {
		return []attribute.KeyValue{awaitingResult}
	}
	if errors.Unwrap(err) != nil {
		return nil
	}
	return pausesOf(err)
}
