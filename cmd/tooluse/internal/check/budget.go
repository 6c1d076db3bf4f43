package check

import (
	"errors"
	"regexp"
	"strconv"
	"sync"
)

var errCapped = errors.New("its next request could pass the cap on tokens")

// A budget is a hard cap on tokens. A request is charged the most that it can use before it is
// sent, and the rest is given back only once the endpoint has said what it did use.
type budget struct {
	mu          sync.Mutex
	limit, used int
	// charged is what the last request was charged, while that is not settled.
	charged int
	// context is the size of the last reply with its prompt, which a thread does not send again.
	context int
}

// hiddenPrompt is more than the API adds to a prompt, for tools, formats and summaries.
const hiddenPrompt = 3000

var (
	maxTokensField = regexp.MustCompile(`"max_tokens":(\d+)`)
	continuation   = regexp.MustCompile(`"previous_message_id":"`)
)

// charge takes a request's worst case, in which each byte is a token, if there is room for it.
// What has no max_tokens, such as a count of tokens, is free.
func (b *budget) charge(body []byte) error {
	match := maxTokensField.FindSubmatch(body)
	if match == nil {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	output, _ := strconv.Atoi(string(match[1])) // the library wrote it
	worst := len(body) + hiddenPrompt + output
	if continuation.Match(body) {
		worst += b.context
	}
	if b.used+worst > b.limit {
		return errCapped
	}
	b.used, b.charged, b.context = b.used+worst, worst, worst
	return nil
}

// settle replaces the last charge with what was used.
func (b *budget) settle(tokens int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.used, b.charged = b.used+tokens-b.charged, 0; tokens > 0 {
		b.context = tokens
	}
}

// keep lets the last charge stand.
func (b *budget) keep() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.charged = 0
}

func (b *budget) spent() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.used
}
