package durable

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/tooluse/tooluse"
)

var (
	// ErrCancelled is the error of a run that [Client.Cancel] has stopped.
	ErrCancelled = errors.New("durable: the run was cancelled")
	// ErrWorkerLost means that a step's worker died or fell silent. It ends a run
	// only on the last of [WorkerConfig.MaxAttempts].
	ErrWorkerLost = errors.New("durable: the step's worker was lost")
	// ErrNotPending means that a call does not wait for the decision or the result that it
	// was given, usually because it has had one. It matches [tooluse.ErrNotPending] too.
	ErrNotPending error = &savedError{Text: "durable: the call is not pending", Names: []string{"not_pending"}}
	// ErrKeyReused means that a run has had other input under the same [Run.Key].
	ErrKeyReused = errors.New("durable: the key was used for other input")
)

// sentinels are the errors that keep their identity in the database, by these names.
var sentinels = map[string]error{
	"cancelled":         ErrCancelled,
	"worker_lost":       ErrWorkerLost,
	"approval_needed":   tooluse.ErrApprovalNeeded,
	"result_needed":     tooluse.ErrResultNeeded,
	"not_pending":       tooluse.ErrNotPending,
	"truncated":         tooluse.ErrTruncated,
	"refused":           tooluse.ErrRefused,
	"context_full":      tooluse.ErrContextFull,
	"unknown_stop":      tooluse.ErrUnknownStop,
	"choice_ignored":    tooluse.ErrChoiceIgnored,
	"tool_fatal":        tooluse.ErrToolFatal,
	"container_expired": tooluse.ErrContainerExpired,
	"no_answer":         tooluse.ErrNoAnswer,
	"max_turns":         tooluse.ErrMaxTurns,
	"token_budget":      tooluse.ErrTokenBudget,
	"cost_budget":       tooluse.ErrCostBudget,
	"call_budget":       tooluse.ErrCallBudget,
	"repeating":         tooluse.ErrRepeating,
	"connection":        tooluse.ErrConnection,
	"incomplete":        tooluse.ErrIncomplete,
	"malformed":         tooluse.ErrMalformed,
	"damaged":           tooluse.ErrDamaged,
	"not_conversation":  tooluse.ErrNotConversation,
	"newer_format":      tooluse.ErrNewerFormat,
	"busy":              tooluse.ErrBusy,
	"stale":             tooluse.ErrStale,
	"not_found":         tooluse.ErrNotFound,
	"context_canceled":  context.Canceled,
	"deadline_exceeded": context.DeadlineExceeded,
}

// A savedError is an error that can cross from one process to another.
type savedError struct {
	Text  string            `json:"text"`
	Names []string          `json:"is,omitempty"`
	API   *tooluse.APIError `json:"api,omitempty"`
	// Whole is a Retry event with the error as its cause, the one form in which tooluse
	// saves all of an APIError. The first release writes and reads only the fields above.
	Whole json.RawMessage `json:"whole,omitempty"`
}

func saveError(err error) *savedError {
	if err == nil {
		return nil
	}
	saved := &savedError{Text: err.Error()}
	saved.API, _ = errors.AsType[*tooluse.APIError](err)
	saved.Whole, _ = tooluse.MarshalEvent(tooluse.Retry{Cause: err}) // a Retry always has a JSON form
	for name, sentinel := range sentinels {
		if errors.Is(err, sentinel) {
			saved.Names = append(saved.Names, name)
		}
	}
	return saved
}

// encodeError gives the value of a column, which is null for no error.
func encodeError(err error) []byte {
	if err == nil {
		return nil
	}
	data, _ := json.Marshal(saveError(err)) // it holds only text, numbers and checked JSON
	return data
}

func decodeError(data []byte) error {
	if data == nil {
		return nil
	}
	saved := new(savedError)
	if err := json.Unmarshal(data, saved); err != nil {
		return fmt.Errorf("durable: a stored error is unreadable: %w", err)
	}
	return saved
}

func (e *savedError) restore() error {
	if e == nil {
		return nil
	}
	return e
}

func (e *savedError) Error() string { return e.Text }

func (e *savedError) Unwrap() (causes []error) {
	for _, name := range e.Names {
		if sentinel, ok := sentinels[name]; ok {
			causes = append(causes, sentinel)
		}
	}
	event, _ := tooluse.UnmarshalEvent(e.Whole)
	if retry, ok := event.(tooluse.Retry); ok && retry.Cause != nil {
		return append(causes, retry.Cause)
	}
	if e.API != nil {
		causes = append(causes, e.API)
	}
	return causes
}

func isAny(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}

// unreadable reports whether err says that no release could load a conversation.
func unreadable(err error) bool {
	return isAny(err, tooluse.ErrDamaged, tooluse.ErrNotConversation)
}
