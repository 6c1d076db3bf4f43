package check_test

import (
	"cmp"
	"encoding/json"
	"regexp"
	"slices"
	"strings"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

var (
	toolNamed  = regexp.MustCompile(`\b(get|take|start)_[a-z_]+`)
	madeUpWord = regexp.MustCompile(`\b[a-z]+-\d{4}\b`)
	doorName   = regexp.MustCompile(`'(.*)'`)
)

// obedient plays a model that does as it is asked, and the parts of the API that the fake
// leaves to its script. It knows only what the request has, and repeats every made-up word in it.
func obedient(r fake.Request) fake.Reply {
	var params struct {
		Container, System json.RawMessage
		Thinking          json.RawMessage
		Choice            struct{ Type, Name string }      `json:"tool_choice"`
		Output            struct{ Format json.RawMessage } `json:"output_config"`
	}
	_ = json.Unmarshal(r.Body, &params)
	history, _ := json.Marshal(r.Messages)
	known := string(history) + string(params.System)
	last := r.Messages[len(r.Messages)-1]
	if last.Role == "system" {
		last = r.Messages[len(r.Messages)-2]
	}
	question := last.Text()
	if params.Choice.Name != "" {
		question = params.Choice.Name
	}

	var calls []fake.Block
	for _, name := range toolNamed.FindAllString(question, -1) {
		if input := "{}"; strings.Contains(string(r.Body), `"name":"`+name+`"`) && params.Choice.Type != "none" {
			if door := doorName.FindStringSubmatch(question); door != nil {
				input = `{"name":"` + door[1] + `"}`
			}
			calls = append(calls, fake.Call(name, input))
		}
	}
	words := strings.Join(madeUpWord.FindAllString(known, -1), " ")
	switch {
	case params.Container != nil:
		return fake.Error(404, "not_found_error", "Container not found.")
	case strings.Contains(known, "TRIGGER_REFUSAL"):
		return fake.Turn().Stop("refusal")
	case len(calls) > 0 && params.Thinking != nil:
		return fake.Turn(slices.Insert(calls, 0, fake.Thinking("Nine."))...)
	case len(calls) > 0:
		return fake.Turn(calls...)
	case strings.Contains(known, "Use the wait tool") && strings.Contains(known, `"running"`) && words == "":
		return fake.Turn(fake.Call("wait", "{}"))
	case params.Output.Format != nil:
		return fake.Say(`{"city_name":"Oslo","coast":"on_the_coast"}`)
	case r.MaxTokens < 100:
		return fake.Say("1, 2, 3, 4, 5, 6,").Stop("max_tokens")
	case strings.Contains(known, `"image/png"`):
		return fake.Say("Yellow.")
	case slices.ContainsFunc(r.Messages[0].Content, func(b tooluse.Block) bool { return b.Type() == "compaction" }):
		return fake.Say("marble-2093") // the fake's summary has nothing of the history
	}
	reply := fake.Say(cmp.Or(words, "OK"))
	if len(r.Messages) > 1 && strings.Contains(string(params.System), "cache_control") {
		reply.Usage = fake.Usage{InputTokens: 9, OutputTokens: 1, CacheReadTokens: len(params.System) / 4}
	}
	return reply
}
