package tooluse

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strconv"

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
	plainResults
	shed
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
func (r *run) recoverFrom(t *turn, err error) error {
	e, ok := errors.AsType[*APIError](err)
	if !ok {
		return err
	}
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
	if !tooLong(e) {
		if r.correctCapabilities(t, e) || r.correctHistory(t, e) {
			return nil
		}
		r.withdraw()
		return e
	}
	if window := limitIn(contextLimit, e.Message); window > 0 {
		r.learn(func(c *Capabilities) { c.ContextWindow = window })
	}
	if r.makeRoom(t) {
		return nil
	}
	r.withdraw()
	return fmt.Errorf("%w: %w", ErrContextFull, e)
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

// correctHistory rewrites what the API objects to, where that is not the user's
// input. A guess that loses content is undone if the next request fails too.
func (r *run) correctHistory(t *turn, e *APIError) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	before := r.Rewrites
	amended := len(t.tail) > 0 && t.tail[len(t.tail)-1].Role == history.System
	switch {
	case e.mentions("thinking") && e.mentions("signature", "cannot be modified") && t.try(dropThinking):
		r.Rewrite(r.Log.Messages(), true)
	case amended && e.mentions("system", "tool", "beta", "schema", "grammar", "effort") && t.try(restart):
		return true
	case e.StatusCode == http.StatusRequestEntityTooLarge && t.try(shed):
		limits := r.limits()
		limits.Bytes = r.Log.Facts().Bytes - 1
		t.undo = r.TryRewrite(r.Log.Shed(limits, r.Seen))
	case t.try(plainResults):
		t.undo = r.TryRewrite(r.Log.WithPlainResults(r.Seen, e.Message))
	}
	if r.Rewrites == before && (len(r.Queue) > 0 || e.mentions("without a corresponding", "tool was provided")) {
		r.AbandonServerCalls()
		r.Flush()
	}
	return r.Rewrites != before
}

// undoGuess takes back a rewrite that did not lead to a reply.
func (r *run) undoGuess(t *turn) {
	if t.undo != nil {
		r.update(t.undo)
		t.undo = nil
	}
}
