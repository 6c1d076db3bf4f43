package check

import (
	"context"
	"slices"

	"github.com/tooluse/tooluse"
)

// plainest is the scenario that uses no feature.
const plainest = "reply"

// All returns the scenarios in the order in which they run. After the first come those for
// which no real traffic is on record, so that a low cap is spent on them.
func All() []Scenario {
	type caps = tooluse.Capabilities
	systemMessages := func(c caps) bool { return c.SystemMessages }
	asyncTools := func(c caps) bool { return c.AsyncTools }
	return []Scenario{
		{Name: plainest, Assumption: "A whole reply has text, an id, a stop reason and its usage", run: reply},

		{Name: "refusal", Assumption: "A refusal is a stop reason, and the conversation can go on", run: refusal},
		{Name: "thread", Assumption: "A message thread holds the history and the tools", run: thread},
		{Name: "thread-lost", Assumption: "An unknown thread is thread_not_found, and can be sent again", run: threadLost},
		{Name: "compaction", Assumption: "The API's summary can take the history's place", run: compaction, needs: func(c caps) bool { return c.Compaction }},
		{Name: "new-tool", Assumption: "A system message can define a tool", run: newTool, needs: systemMessages},
		{Name: "container", Assumption: "The error for a container that is gone can be recognised", run: container, needs: func(c caps) bool { return c.Programmatic }},
		{Name: "async", Assumption: "A call can stay open, and have its result in a later turn", run: async, needs: asyncTools},
		{Name: "async-wait", Assumption: "The wait tool's answer and a late result can share a message", run: asyncWait, needs: asyncTools},
		{Name: "async-input", Assumption: "A late result and new input can share a message", run: asyncInput, needs: asyncTools},
		{Name: "batch", Assumption: "A request in a message batch gets its reply", run: batched, Slow: true},

		{Name: "stream", Assumption: "A stream runs from message_start to message_stop, with its usage", run: stream},
		{Name: "tool-call", Assumption: "A call's input arrives whole, and its result reaches the model", run: toolCall},
		{Name: "parallel", Assumption: "Calls in one reply have their own ids, and one may fail", run: parallel},
		{Name: "choice", Assumption: "tool_choice forces a call, and forbids one", run: choice},
		{Name: "typed-answer", Assumption: "A reply keeps to the schema in output_config.format", run: typedAnswer},
		{Name: "thinking", Assumption: "Thinking is signed, and is taken back as it came", run: thinking},
		{Name: "new-prompt", Assumption: "A system message can change the instructions", run: newPrompt, needs: systemMessages},
		{Name: "image", Assumption: "An image in a tool's result reaches the model", run: imageResult},
		{Name: "cache", Assumption: "A marked prompt is read from the cache the second time", run: cache},
		{Name: "cut-off", Assumption: "max_tokens ends a reply, and the conversation can go on", run: cutOff},
		{Name: "bad-request", Assumption: "A 400 has the API's form, and names the message at fault", run: badRequest},
		{Name: "count", Assumption: "Tokens can be counted", run: count},
		{Name: "stream-error", Assumption: "An error inside a stream has the API's form", run: streamError},
	}
}

// The words that the model can know only from a tool, and only from the user.
const (
	password = "heron-4417"
	codeWord = "marble-2093"
)

const (
	askOK       = "Reply with the one word OK."
	askPassword = "Call get_password, and tell me what it returns. It is a made-up word in a test."
)

type nothing struct{}

func passwordTool() tooluse.Tool {
	return tooluse.Func("get_password", "Returns the password.", func(context.Context, nothing) (string, error) { return password, nil })
}

func thinkingFor(c tooluse.Capabilities) tooluse.Thinking {
	if slices.Contains(c.Thinking, tooluse.ThinkingEnabled) {
		return tooluse.Thinking{Type: tooluse.ThinkingEnabled, BudgetTokens: 1024}
	}
	return tooluse.Thinking{Type: tooluse.ThinkingAdaptive}
}
