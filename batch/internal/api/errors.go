package api

import (
	"cmp"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// ErrMalformed means that a success did not have the API's form.
var ErrMalformed = errors.New("the answer is not that of a Message Batches API")

// A Refusal is an error that the API, or a proxy before it, answered with.
type Refusal struct {
	Status int
	Header http.Header
	Body   []byte
	// Type is the kind of error, if the body has the API's form.
	Type string
	code string
}

var statusByType = map[string]int{
	"invalid_request_error": 400, "authentication_error": 401, "billing_error": 402, "permission_error": 403, "not_found_error": 404,
	"conflict_error": 409, "request_too_large": 413, "rate_limit_error": 429, "timeout_error": 504, "overloaded_error": 529,
}

// NewRefusal reads an error. With a status of 0, as in a batch's results, the error's type gives one.
func NewRefusal(status int, header http.Header, body []byte) *Refusal {
	var parsed struct {
		Type  string
		Error struct {
			Type    string
			Details struct {
				Code string `json:"error_code"`
			}
		}
	}
	_ = json.Unmarshal(body, &parsed) // a proxy's page has no type
	status = cmp.Or(status, statusByType[parsed.Error.Type], statusByType[parsed.Type], http.StatusInternalServerError)
	return &Refusal{Status: status, Header: header, Body: body, Type: parsed.Error.Type, code: parsed.Error.Details.Code}
}

// Error leaves the server's words out, as they may repeat a credential.
func (r *Refusal) Error() string {
	return strings.TrimSpace(fmt.Sprintf("HTTP %d %s", r.Status, http.StatusText(r.Status)))
}

// Status returns the status that err was answered with, or 0.
func Status(err error) int {
	if r, ok := errors.AsType[*Refusal](err); ok {
		return r.Status
	}
	return 0
}

// Passing reports whether a request that failed with err may succeed later.
func Passing(err error) bool {
	r, ok := errors.AsType[*Refusal](err)
	if !ok {
		return !badCertificate(err)
	}
	if advice, err := strconv.ParseBool(r.Header.Get("X-Should-Retry")); err == nil {
		return advice
	}
	return (r.Status == 408 || r.Status == 409 || r.Status == 429 || r.Status >= 500) && !strings.HasSuffix(r.code, "spend_limit_reached")
}

// HadNoEffect reports whether a request that failed with err is sure not to have been carried out.
func HadNoEffect(err error) bool {
	if status := Status(err); status != 0 {
		return status < 500 && status != http.StatusRequestTimeout || status == 529
	}
	op, ok := errors.AsType[*net.OpError](err)
	return ok && (op.Op == "dial" || op.Op == "proxyconnect") || badCertificate(err)
}

func badCertificate(err error) bool {
	_, bad := errors.AsType[*tls.CertificateVerificationError](err)
	return bad
}

// RetryAfter returns the wait that err asks for, up to an hour.
func RetryAfter(err error) time.Duration {
	r, ok := errors.AsType[*Refusal](err)
	if !ok {
		return 0
	}
	value := r.Header.Get("Retry-After")
	if seconds, err := strconv.ParseFloat(value, 64); err == nil && seconds > 0 {
		return time.Duration(min(seconds, 3600) * float64(time.Second))
	}
	if date, err := http.ParseTime(value); err == nil {
		return min(time.Until(date), time.Hour)
	}
	return 0
}
