package transport

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tooluse/tooluse/internal/rawjson"
)

// A Rejection is an error response, or an error inside a stream.
type Rejection struct {
	// Status is the HTTP status, or the one that an error in a stream has outside one.
	Status              int
	Type, Code, Message string
	RequestID           string
	Retryable           bool
	RetryAfter          time.Duration
	// Paths are the places in the request that the error names, in details.paths or in
	// any other way, in the API's dotted form: messages.3.content.1.content.0. What the
	// error says after the last index is kept, and may begin with the block's type:
	// messages.1.content.0.tool_use.name. A top-level field may stand alone.
	Paths []string
	// Details is the error's details object, if it has one.
	Details rawjson.Value
	// Public is the form in which the host is given it, once it has been.
	Public error

	waitGiven bool
}

func (r *Rejection) Error() string { return fmt.Sprintf("HTTP %d: %s", r.Status, r.Message) }

// Mentions reports whether the message holds any of the lower-case phrases.
func (r *Rejection) Mentions(phrases ...string) bool {
	message := strings.ToLower(r.Message)
	return slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(message, phrase) })
}

var statusOfType = map[string]int{
	"invalid_request_error": 400, "authentication_error": 401, "billing_error": 402, "permission_error": 403,
	"not_found_error": 404, "conflict_error": 409, "request_too_large": 413, "rate_limit_error": 429,
	"timeout_error": 504, "overloaded_error": 529,
}

func newRejection(resp *http.Response, text string) *Rejection {
	body, _ := rawjson.Canonical(text)
	r := &Rejection{
		Status:    resp.StatusCode,
		Type:      rawjson.String(body, "error", "type"),
		Code:      rawjson.String(body, "error", "details", "error_code"),
		Message:   cmp.Or(rawjson.String(body, "error", "message"), rawjson.String(body, "message"), describe(resp, text)),
		RequestID: cmp.Or(resp.Header.Get("Request-Id"), rawjson.String(body, "request_id")),
	}
	var named places
	named.inError(rawjson.Get(body, "error"))
	for fault := range rawjson.Elements(rawjson.Get(body, "detail")) {
		named.inError(fault)
	}
	named.inText(r.Message)
	r.Paths, r.Details = named.paths, rawjson.Get(body, "error", "details")
	if r.Status == http.StatusOK {
		r.Status = cmp.Or(statusOfType[r.Type], http.StatusInternalServerError)
	}
	r.RetryAfter, r.waitGiven = retryAfter(resp.Header)
	if advice := resp.Header.Get("X-Should-Retry"); advice == "true" || advice == "false" {
		r.Retryable = advice == "true"
	} else if !strings.HasSuffix(r.Code, "spend_limit_reached") {
		r.Retryable = r.Status == 408 || r.Status == 409 || r.Status == 429 || r.Status >= 500
	}
	return r
}

func describe(resp *http.Response, body string) string {
	if resp.StatusCode/100 == 3 {
		return "a redirect was not followed, so that the key goes to no other host; set BaseURL to the final address"
	}
	return fmt.Sprintf("the response is not an API error (content type %q): %.200q", resp.Header.Get("Content-Type"), strings.TrimSpace(body))
}
