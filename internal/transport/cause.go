package transport

import (
	"cmp"
	"encoding/json"
	"regexp"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/rawjson"
)

// A cause is what the body of an error says. A gateway wraps the error of the server
// behind it, as a member or as JSON in a string, and the innermost word counts.
type cause struct {
	typ, code, requestID string
	details              rawjson.Value
	places               places
	// status is the one that the body gives or implies. It is firm if it is given as
	// a number, or comes from a wrapped error.
	status int
	firm   bool
}

// maxLayers bounds the work on an error that is wrapped again and again.
const maxLayers = 8

// read returns the message of an error of any shape, and notes the rest.
func (c *cause) read(value rawjson.Value, layer int, wrapped bool) string {
	switch {
	case layer > maxLayers:
		return rawjson.Unquote(value)
	case rawjson.IsString(value):
		return c.readText(rawjson.Unquote(value), layer)
	case rawjson.IsArray(value):
		var messages []string
		for item := range rawjson.Elements(value) {
			if message := c.read(item, layer+1, wrapped); message != "" {
				messages = append(messages, message)
			}
		}
		return strings.Join(messages, "; ")
	case !rawjson.IsObject(value):
		return ""
	}
	c.readLabels(value, wrapped)
	var message string
	for _, key := range []string{"message", "Message", "msg", "error_description", "errorMessage", "error", "errors", "detail", "fault", "faultstring"} {
		// The member "error" is the inner one, and so goes first in the message.
		if more := c.read(rawjson.Get(value, key), layer+1, wrapped); key == "error" && rawjson.IsObject(rawjson.Get(value, key)) {
			message = cmp.Or(more, message)
		} else {
			message = joined(message, more)
		}
	}
	if path := c.places.inError(value); path != "" && message != "" {
		message = path + ": " + message
	}
	// OpenRouter's own message says only that the provider failed.
	return joined(message, c.read(rawjson.Get(value, "metadata", "raw"), layer+1, true))
}

func joined(outer, inner string) string {
	switch {
	case strings.Contains(inner, outer):
		return inner
	case strings.Contains(outer, inner):
		return outer
	}
	return outer + ": " + inner
}

func (c *cause) readLabels(object rawjson.Value, wrapped bool) {
	c.requestID = cmp.Or(rawjson.String(object, "request_id"), c.requestID)
	implied, given := 0, 0
	for _, key := range []string{"status_code", "statusCode", "status", "__type", "type", "code"} {
		value := rawjson.Get(object, key)
		label := cmp.Or(rawjson.Unquote(value), strings.Trim(string(value), `"`))
		switch n, err := strconv.Atoi(label); {
		case err == nil && n >= 400 && n < 600:
			given = n
			continue
		case err == nil && key == "code" && n > 0 && n != 200:
			c.code = label
		case err == nil, !rawjson.IsString(value), label == "", label == "error", label == "None", label == "null":
		case key == "code":
			c.code = label
		case statusOf(label) != 0 || statusOf(c.typ) == 0:
			c.typ = label
		}
		implied = cmp.Or(statusOf(label), implied)
	}
	if details := rawjson.Get(object, "details"); rawjson.IsObject(details) {
		c.details, c.code = details, cmp.Or(rawjson.String(details, "error_code"), c.code)
	}
	if status := cmp.Or(given, implied); status != 0 && (given != 0 || wrapped || !c.firm) {
		c.status, c.firm = status, given != 0 || wrapped
	}
}

// readText returns text with the message of an error that it quotes in place of the quotation.
func (c *cause) readText(text string, layer int) string {
	start := strings.IndexByte(text, '{')
	if start < 0 {
		return text
	}
	before, rest := text[:start], text[start:]
	if bare, ok := strings.CutSuffix(before, "b'"); ok { // as Python prints bytes
		before, rest = bare, strings.NewReplacer(`\\`, `\`, `\'`, `'`, `\n`, "\n", `\x`, `\\x`).Replace(rest)
	}
	var raw json.RawMessage
	if json.NewDecoder(strings.NewReader(rest)).Decode(&raw) != nil {
		return text
	}
	// Other JSON in a message is likely a part of the request.
	quoted, _ := rawjson.Canonical(string(raw))
	if !rawjson.IsObject(rawjson.Get(quoted, "error")) && strings.TrimSpace(text) != string(raw) {
		return text
	}
	if message := c.read(quoted, layer+1, true); message != "" {
		return before + message + strings.TrimPrefix(rest[len(raw):], "'")
	}
	return text
}

// statusByName has the kinds of error of the Claude API, OpenAI, Google, AWS and
// LiteLLM, in lower case, without underscores or a final "error" or "exception".
var statusByName = map[string]int{
	"invalidrequest": 400, "badrequest": 400, "invalidargument": 400, "validation": 400,
	"contextlengthexceeded": 400, "contextwindowexceeded": 400, "exceedcontextsize": 400, "contentpolicyviolation": 400,
	"authentication": 401, "unauthenticated": 401, "invalidapikey": 401, "auth": 401,
	"billing": 402, "insufficientquota": 402, "budgetexceeded": 402,
	"permission": 403, "permissiondenied": 403, "accessdenied": 403,
	"notfound": 404, "modelnotfound": 404, "resourcenotfound": 404, "conflict": 409, "requesttoolarge": 413,
	"ratelimit": 429, "ratelimitexceeded": 429, "resourceexhausted": 429, "throttling": 429, "toomanyrequests": 429,
	"api": 500, "unavailable": 503, "serviceunavailable": 503, "timeout": 504, "overloaded": 529,
}

func statusOf(name string) int {
	name = strings.ToLower(strings.ReplaceAll(name, "_", ""))
	return statusByName[strings.TrimSuffix(strings.TrimSuffix(name, "error"), "exception")]
}

var (
	statusInText = regexp.MustCompile(`(?i)(?:^|\b(?:error code|status code|status|http):? )([45]\d\d)(?:$|[ :,])`)
	nameInText   = regexp.MustCompile(`\b[A-Za-z_]+(?:Error|_error|Exception)\b`)
	// cutMessage finds the message in JSON that was cut short or is otherwise broken.
	cutMessage = regexp.MustCompile(`"message"\s*:\s*"((?:[^"\\]|\\["\\/bfnrt]|\\u[[:xdigit:]]{4})+)`)
)

// statusIn returns the status that a message names, by its number or its kind, or 0.
func statusIn(message string) int {
	if match := statusInText.FindStringSubmatch(message); match != nil {
		status, _ := strconv.Atoi(match[1])
		return status
	}
	for _, name := range nameInText.FindAllString(message, 8) {
		if status := statusOf(name); status != 0 && status != 500 && name != "ValidationError" {
			return status
		}
	}
	return 0
}
