package tooluse

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
)

// A recovery is a remedy for a refused request. Each is tried once a turn.
type recovery uint

const (
	askInWords recovery = 1 << iota
	lowerLimit
	restart
	dropThinking
	compaction
	dropAttachments
	shed
	abandonServerCalls
)

func (t *turn) try(remedy recovery) bool {
	first := t.tried&remedy == 0
	t.tried |= remedy
	return first
}

var (
	outputLimit  = regexp.MustCompile(`max_tokens: \d+ > (\d+)`)
	contextLimit = regexp.MustCompile(`\d+ tokens > (\d+) maximum`)
)

func limitIn(pattern *regexp.Regexp, message string) (n int) {
	if match := pattern.FindStringSubmatch(message); match != nil {
		n, _ = strconv.Atoi(match[1])
	}
	return n
}

// recoverFrom returns nil if the request is worth making again, and else the
// run's error. Input that brought a refusal about is withdrawn.
func (r *run) recoverFrom(t *turn, e *APIError) error {
	if r.thread.recoverFrom(e) {
		return nil
	}
	refused := e.StatusCode == http.StatusBadRequest || e.StatusCode == http.StatusRequestEntityTooLarge
	if (refused || e.StatusCode == http.StatusNotFound) && r.Container != "" &&
		e.mentions("container") && e.mentions("expired", "not found", "no longer", "does not exist") {
		r.update(func() {
			r.Container = ""
			r.AbandonServerCalls()
		})
		return fmt.Errorf("%w: %w", ErrContainerExpired, e)
	}
	if !refused {
		return e
	}
	if r.correctCapabilities(t, e) || r.correctHistory(t, e) {
		return nil
	}
	var err error = e
	if tooLong(e) {
		if window := limitIn(contextLimit, e.Message); window > 0 {
			r.learn(func(c *Capabilities) { c.ContextWindow = window })
		}
		if r.makeRoom(t) {
			return nil
		}
		err = fmt.Errorf("%w: %w", ErrContextFull, e)
	}
	r.withdraw()
	return err
}

func tooLong(e *APIError) bool {
	return e.mentions("prompt is too long", "exceed context limit", "input is too long")
}

func (r *Runner) learn(correct func(*Capabilities)) {
	caps := *r.caps.Load()
	correct(&caps)
	r.caps.Store(&caps)
}

// correctCapabilities takes the API's word for what the model accepts.
func (r *run) correctCapabilities(t *turn, e *APIError) bool {
	switch limit := limitIn(outputLimit, e.Message); {
	case e.mentions("tool_choice") && e.mentions("not supported") && r.caps.Load().ForcedChoice && t.try(askInWords):
		r.learn(func(c *Capabilities) { c.ForcedChoice = false })
	case limit > 0 && limit < t.maxTokens && t.try(lowerLimit):
		r.learn(func(c *Capabilities) { c.MaxOutput = limit })
		t.maxTokens = limit
	case e.mentions("role 'system'", `role "system"`) && e.mentions("not supported", "unexpected") && r.caps.Load().SystemMessages:
		r.learn(func(c *Capabilities) { c.SystemMessages = false })
	case e.mentions("output_config.format", "output format", "structured output", "too complex", "grammar", "citations"):
		return r.answer.fallBack(&r.turn)
	default:
		return false
	}
	return true
}

// correctHistory rewrites what the API objects to, where that is not the user's input.
func (r *run) correctHistory(t *turn, e *APIError) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	messages, before := r.Log.Messages(), r.Rewrites
	amended := len(t.tail) > 0 && t.tail[len(t.tail)-1].Role == history.System
	switch {
	case e.mentions("thinking") && e.mentions("signature", "cannot be modified") && t.try(dropThinking):
		r.Rewrite(messages, true)
	case amended && e.mentions("system", "tool", "beta", "schema", "grammar", "effort") && t.try(restart):
		return true
	case e.mentions("without a corresponding", "tool was provided") && t.try(abandonServerCalls):
		r.AbandonServerCalls()
		r.Flush()
	case e.StatusCode == http.StatusRequestEntityTooLarge && !r.HasUnseenInput() && t.try(shed):
		limits := r.limits()
		limits.Bytes = r.Log.Facts().Bytes - 1
		r.Rewrite(r.Log.Shed(limits, r.Log.Len()), false)
	case r.blamesResults(e) && t.try(dropAttachments):
		history.MapLeaves(messages[r.Seen:], true, func(b string) string {
			if typ := block.Type(b); typ != "text" && typ != "tool_result" {
				return block.Omitted(typ, "the API refused it: "+e.Message)
			}
			return b
		})
		r.Rewrite(messages, false)
	}
	return r.Rewrites != before
}

// blamesResults reports whether an error may be about what a tool has just
// returned, such as a PDF that the API cannot read.
func (r *run) blamesResults(e *APIError) bool {
	return e.mentions("tool_result") || !r.HasUnseenInput() && e.mentions("image", "pdf", "document", "file")
}
