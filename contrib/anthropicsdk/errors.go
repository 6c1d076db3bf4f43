package anthropicsdk

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/tidwall/gjson"
)

var typeOfStatus = map[int]string{
	400: "invalid_request_error", 401: "authentication_error", 402: "billing_error", 403: "permission_error",
	404: "not_found_error", 408: "timeout_error", 409: "conflict_error", 413: "request_too_large",
	429: "rate_limit_error", 503: "overloaded_error", 504: "timeout_error", 529: "overloaded_error",
}

// restateError puts a cloud's own error response in the Claude API's shape,
// with the cloud's name for the error as its code.
func restateError(res *http.Response) {
	res.Header.Del("Location") // or the client above would follow it
	if id := cmp.Or(res.Header.Get("Request-Id"), res.Header.Get("X-Amzn-Requestid"), res.Header.Get("Apim-Request-Id")); id != "" {
		res.Header.Set("Request-Id", id)
	}
	body, _ := takeBody(res) // the status stands, however little of the body came
	if res.Request != nil {
		body = redact(body, res.Request.Header)
	}
	doc := gjson.ParseBytes(body)
	if doc.IsArray() && doc.Get("0.error").IsObject() { // Google's answer to a request for a stream
		doc = doc.Get("0")
		body = []byte(doc.Raw)
	}
	message := cmp.Or(doc.Get("error.message").Str, doc.Get("message").Str, doc.Get("Message").Str)
	if message != "" && !doc.Get("error.type").Exists() {
		exception, _, _ := strings.Cut(res.Header.Get("X-Amzn-Errortype"), ":")
		body = errorBody(res.StatusCode, cmp.Or(exception, doc.Get("error.status").Str, doc.Get("error.code").Str), message)
	}
	setBody(res, body)
}

// redact removes the request's credentials from body. AWS, for one, quotes the
// session token when it refuses a signature.
func redact(body []byte, sent http.Header) []byte {
	const shortest = 8 // spares words such as "Bearer"
	for _, name := range []string{"Authorization", "X-Api-Key", "X-Amz-Security-Token"} {
		for secret := range strings.FieldsSeq(sent.Get(name)) {
			if len(secret) >= shortest {
				body = bytes.ReplaceAll(body, []byte(secret), []byte("[redacted]"))
			}
		}
	}
	return body
}

func errorBody(status int, code, message string) []byte {
	var body struct {
		Type  string `json:"type"`
		Error struct {
			Type    string `json:"type"`
			Message string `json:"message"`
			Details struct {
				Code string `json:"error_code,omitempty"`
			} `json:"details"`
		} `json:"error"`
	}
	body.Type, body.Error.Type = "error", cmp.Or(typeOfStatus[status], "api_error")
	body.Error.Message, body.Error.Details.Code = message, code
	data, _ := json.Marshal(body) // strings always encode
	return data
}
