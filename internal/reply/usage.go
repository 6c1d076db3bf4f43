package reply

import (
	"math"

	"github.com/tooluse/tooluse/internal/rawjson"
)

// Usage has the fields of the public Usage type, in its order. The tags are
// part of the saved format.
type Usage struct {
	InputTokens       int `json:"input_tokens,omitempty"`
	OutputTokens      int `json:"output_tokens,omitempty"`
	CacheReadTokens   int `json:"cache_read_tokens,omitempty"`
	CacheWriteTokens  int `json:"cache_write_tokens,omitempty"`
	ExtraInputTokens  int `json:"extra_input_tokens,omitempty"`
	ExtraOutputTokens int `json:"extra_output_tokens,omitempty"`
	WebSearches       int `json:"web_searches,omitempty"`
}

// Add adds v to u.
func (u *Usage) Add(v Usage) {
	u.InputTokens += v.InputTokens
	u.OutputTokens += v.OutputTokens
	u.CacheReadTokens += v.CacheReadTokens
	u.CacheWriteTokens += v.CacheWriteTokens
	u.ExtraInputTokens += v.ExtraInputTokens
	u.ExtraOutputTokens += v.ExtraOutputTokens
	u.WebSearches += v.WebSearches
}

func (u *Usage) prompt() int { return u.InputTokens + u.CacheReadTokens + u.CacheWriteTokens }

// overwrite takes the counts that are present: within one reply they are
// cumulative. It returns the raw list of iterations.
func (u *Usage) overwrite(usage rawjson.Value) (iterations rawjson.Value) {
	for key, value := range rawjson.Members(usage) {
		if rawjson.IsNull(value) {
			continue
		}
		switch key {
		case "input_tokens":
			u.InputTokens = count(value)
		case "output_tokens":
			u.OutputTokens = count(value)
		case "cache_read_input_tokens":
			u.CacheReadTokens = count(value)
		case "cache_creation_input_tokens":
			u.CacheWriteTokens = count(value)
		case "server_tool_use":
			u.WebSearches = count(rawjson.Get(value, "web_search_requests"))
		case "iterations":
			iterations = value
		}
	}
	return iterations
}

// count keeps a nonsensical number from wrecking the sums, which are saved.
func count(raw rawjson.Value) int { return min(max(rawjson.Int(raw), 0), math.MaxInt32) }

func (r *Reply) readUsage(usage rawjson.Value) {
	var all Usage
	for entry := range rawjson.Elements(r.Usage.overwrite(usage)) {
		var one Usage
		one.overwrite(entry)
		all.Add(one)
		if typ := rawjson.String(entry, "type"); typ == "message" || typ == "fallback_message" {
			r.lastIteration = one.prompt() + one.OutputTokens
			r.FellBack = r.FellBack || typ == "fallback_message"
		}
	}
	if all != (Usage{}) {
		r.Usage.ExtraInputTokens = max(0, all.prompt()-r.Usage.prompt())
		r.Usage.ExtraOutputTokens = max(0, all.OutputTokens-r.Usage.OutputTokens)
	}
}

// Context returns the size of the conversation including this reply, in tokens.
// It returns 0 if the usage does not tell: when the server ran tools, the
// top-level counts add up several passes over the same context.
func (r *Reply) Context() int {
	if r.lastIteration > 0 {
		return r.lastIteration
	}
	for _, block := range r.Blocks {
		if rawjson.Get(block, "tool_use_id") != "" {
			return 0
		}
	}
	return r.Usage.prompt() + r.Usage.OutputTokens
}
