package tooluse

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/transport"
)

// An APIError is an error that the API, or a proxy before it, answered with.
type APIError struct {
	// StatusCode is the HTTP status. For an error inside a stream, it is the
	// status that the same error has outside one.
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

	waitGiven bool
}

func (e *APIError) Error() string {
	text := strings.TrimSpace(fmt.Sprintf("tooluse: API error %d %s", e.StatusCode, e.Type)) + ": " + e.Message
	if e.RetryAfter > 0 {
		text += fmt.Sprintf(" (retry after %v)", e.RetryAfter)
	}
	if e.RequestID != "" {
		text += " (request " + e.RequestID + ")"
	}
	return text
}

// mentions reports whether the message holds any of the lower-case phrases.
func (e *APIError) mentions(phrases ...string) bool {
	message := strings.ToLower(e.Message)
	for _, phrase := range phrases {
		if strings.Contains(message, phrase) {
			return true
		}
	}
	return false
}

var statusOfType = map[string]int{
	"invalid_request_error": 400, "authentication_error": 401, "billing_error": 402, "permission_error": 403,
	"not_found_error": 404, "conflict_error": 409, "request_too_large": 413, "rate_limit_error": 429,
	"timeout_error": 504, "overloaded_error": 529,
}

// typed turns the transport's report of an error response into an *APIError.
func typed(err error) error {
	refusal, ok := errors.AsType[*transport.Refusal](err)
	if !ok {
		return err
	}
	body, _ := rawjson.Canonical(refusal.Body)
	e := &APIError{
		StatusCode: refusal.Status,
		Type:       rawjson.String(body, "error", "type"),
		Code:       rawjson.String(body, "error", "details", "error_code"),
		Message:    cmp.Or(rawjson.String(body, "error", "message"), rawjson.String(body, "message"), describeBody(refusal)),
		RequestID:  cmp.Or(refusal.Header.Get("Request-Id"), rawjson.String(body, "request_id")),
	}
	if e.StatusCode == http.StatusOK {
		e.StatusCode = cmp.Or(statusOfType[e.Type], http.StatusInternalServerError)
	}
	e.RetryAfter, e.waitGiven = transport.RetryAfter(refusal.Header)
	if advice := refusal.Header.Get("X-Should-Retry"); advice == "true" || advice == "false" {
		e.Retryable = advice == "true"
	} else if status := e.StatusCode; !strings.HasSuffix(e.Code, "spend_limit_reached") {
		e.Retryable = status == 408 || status == 409 || status == 429 || status >= 500
	}
	return e
}

func describeBody(r *transport.Refusal) string {
	if r.Status/100 == 3 {
		return "a redirect was not followed, so that the key goes to no other host; set BaseURL to the final address"
	}
	return fmt.Sprintf("the response is not an API error (content type %q): %.200q",
		r.Header.Get("Content-Type"), strings.TrimSpace(r.Body))
}
