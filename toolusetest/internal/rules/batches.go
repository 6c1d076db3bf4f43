package rules

import (
	"encoding/json"
	"net/http"
	"regexp"
)

// BatchesPath is the root of the routes for message batches.
const BatchesPath = "/v1/messages/batches"

// The limits of one batch.
const (
	MaxBatchBody     = 256_000_000
	maxBatchRequests = 100_000
)

// A BatchItem is one request in a batch.
type BatchItem struct {
	CustomID string          `json:"custom_id"`
	Params   json.RawMessage `json:"params"`
}

var customID = regexp.MustCompile(`^[a-zA-Z0-9_-]{1,64}$`)

// CheckHeader applies the rules for the headers of any request.
func CheckHeader(header http.Header, memory *Memory) *Refusal {
	return (&Request{memory: memory}).readHeader(header)
}

// CheckBatch reads the body that creates a batch. Like the API, it leaves the params
// until each request is run.
func CheckBatch(body []byte) ([]BatchItem, *Refusal) {
	if len(body) > MaxBatchBody {
		return nil, &Refusal{Status: http.StatusRequestEntityTooLarge, Type: "request_too_large", Message: "Request exceeds the maximum allowed number of bytes."}
	}
	var batch struct{ Requests []BatchItem }
	if err := json.Unmarshal(body, &batch); err != nil {
		return nil, invalid("The request body is not valid JSON: %v", err)
	}
	if n := len(batch.Requests); n == 0 || n > maxBatchRequests {
		return nil, invalid("requests: List should have between 1 and %d items, not %d", maxBatchRequests, n)
	}
	seen := map[string]bool{}
	for i, item := range batch.Requests {
		switch {
		case !customID.MatchString(item.CustomID):
			return nil, invalid("requests.%d.custom_id: String should match pattern '%s'", i, customID)
		case seen[item.CustomID]:
			return nil, invalid("requests.%d.custom_id: `custom_id`s must be unique within a batch", i)
		case len(item.Params) == 0 || item.Params[0] != '{':
			return nil, invalid("requests.%d.params: Input should be a valid dictionary", i)
		}
		seen[item.CustomID] = true
	}
	return batch.Requests, nil
}

// CheckBatched is [Check] for the params of a request in a batch.
func CheckBatched(header http.Header, params []byte, memory *Memory) (*Request, *Refusal) {
	body, _ := parse(params)
	if refusal := checkBatchable(body); refusal != nil {
		return &Request{memory: memory, Model: body.get("model").str()}, refusal
	}
	return Check(http.MethodPost, MessagesPath, header, params, memory)
}

func checkBatchable(body node) *Refusal {
	const unsupported = "not supported in the Message Batches API"
	for _, key := range []string{"speed", "fallbacks", "thread"} {
		if body.has(key) {
			return invalid("%s: %s", key, unsupported)
		}
	}
	if body.is("stream") {
		return invalid("stream: %s", unsupported)
	}
	if body.has("max_tokens") && body.get("max_tokens").int() == 0 {
		return invalid("max_tokens: 0 is %s", unsupported)
	}
	for i, tool := range body.get("tools").items() {
		if tool.typ() == "wait_20261101" {
			return invalid("tools.%d: the wait tool is %s", i, unsupported)
		}
	}
	for i, message := range body.get("messages").items() {
		for j, block := range message.get("content").items() {
			if block.typ() == "tool_result" && block.has("status") {
				return invalid("messages.%d.content.%d.status: %s", i, j, unsupported)
			}
		}
	}
	return nil
}
