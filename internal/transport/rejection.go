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
	// Status is the HTTP status. For an error under a 200, or one that a gateway passes
	// on under a status of its own, it is the status that the error has by itself.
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
	// Unfunded says that credit has run out, or a limit on spending is reached.
	Unfunded bool
	// Route is the path of the URL, if the status suggests that it may be wrong.
	Route string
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

// newRejection reads an error from the text of its body.
func newRejection(resp *http.Response, text string) *Rejection {
	var c cause
	message := c.read(errorJSON(text), 0, false)
	c.places.inText(cmp.Or(message, text))
	if message == "" && !strings.HasPrefix(strings.TrimSpace(text), "<") && succeeded(resp) {
		message = fmt.Sprintf("%.500s", strings.TrimSpace(text))
	}
	h := resp.Header
	r := &Rejection{
		Status: resp.StatusCode, Type: c.typ, Code: c.code, Message: cmp.Or(message, describe(resp, text)), Paths: c.places.paths, Details: c.details,
		RequestID: cmp.Or(h.Get("Request-Id"), c.requestID, requestID(h)),
	}
	r.Unfunded = r.lacksFunds()
	switch {
	case succeeded(resp):
		r.Status = r.statusWithin(c)
	case r.Status == 500 || r.Status == 502:
		// These say only that something failed behind the gateway.
		if c.firm && (c.status < 500 || c.status == 529) {
			r.Status = c.status
		} else if status := statusIn(message); status/100 == 4 && strings.HasPrefix(message, "litellm.") {
			r.Status = status
		}
	case r.Status == 400 && c.firm && (c.status == 429 || c.status == 503 || c.status == 529):
		r.Status = c.status
	}
	r.RetryAfter, r.waitGiven = retryAfter(h)
	if advice := h.Get("X-Should-Retry"); advice == "true" || advice == "false" {
		r.Retryable = advice == "true"
	} else {
		r.Retryable = r.Status == 408 || r.Status == 409 || r.Status == 429 || r.Status >= 500
	}
	r.Retryable = r.Retryable && !r.Unfunded
	return r
}

// succeeded allows for proxies that mark a response as created or as changed by them.
func succeeded(resp *http.Response) bool {
	return resp.StatusCode == http.StatusOK || resp.StatusCode == http.StatusCreated || resp.StatusCode == http.StatusNonAuthoritativeInfo
}

func requestID(h http.Header) string {
	for _, name := range []string{"Request-Id", "X-Request-Id", "X-Amzn-Requestid", "X-Litellm-Call-Id"} {
		if values := h[name]; len(values) > 0 {
			return values[0]
		}
	}
	return ""
}

// errorJSON returns the JSON of a body, which may be framed as an event, or cut short.
func errorJSON(text string) rawjson.Value {
	text = strings.TrimPrefix(text, "\uFEFF")
	if body, err := rawjson.Canonical(text); err == nil {
		return body
	}
	for line := range strings.Lines(text) {
		if data, ok := strings.CutPrefix(line, "data:"); ok && strings.Contains(data, `"error"`) {
			return errorJSON(strings.TrimLeft(data, "dat: "))
		}
	}
	if match := cutMessage.FindStringSubmatch(text); match != nil && strings.HasPrefix(strings.TrimSpace(text), "{") {
		body, _ := rawjson.Canonical(`"` + match[1] + `"`)
		return body
	}
	return ""
}

// statusWithin returns the status of an error that came under a 200.
func (r *Rejection) statusWithin(c cause) int {
	if c.status != 0 && c.status != http.StatusInternalServerError {
		return c.status
	}
	switch status := statusIn(r.Message); {
	case status != 0:
		return status
	case r.Unfunded:
		return http.StatusPaymentRequired
	case r.Mentions("overloaded"):
		return 529
	case r.Mentions("rate limit", "rate-limit", "too many requests"):
		return http.StatusTooManyRequests
	case r.Mentions("prompt is too long", "input is too long", "context length", "context window", "context size"):
		return http.StatusBadRequest
	}
	return http.StatusInternalServerError
}

func (r *Rejection) lacksFunds() bool {
	const payment = http.StatusPaymentRequired
	return r.Status == payment || statusOf(r.Type) == payment || statusOf(r.Code) == payment || strings.HasSuffix(r.Code, "spend_limit_reached") ||
		r.Mentions("credit balance is too low", "insufficient credit", "insufficient balance", "insufficient funds", "out of credit", "requires more credits",
			"reached your specified", "spend limit", "spending limit", "spend cap", "spending cap", "budget has been exceeded", "exceededbudget")
}

func describe(resp *http.Response, body string) string {
	if resp.StatusCode/100 == 3 {
		return "a redirect was not followed, so that the key goes to no other host; set BaseURL to the final address"
	}
	return fmt.Sprintf("the response is not an API error (content type %q): %.500q", resp.Header.Get("Content-Type"), strings.TrimSpace(body))
}
