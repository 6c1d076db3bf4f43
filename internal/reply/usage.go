package reply

import (
	"math"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/rawjson"
)

// Usage has the fields of the public Usage type, in its order. The tags are
// part of the saved format.
type Usage struct {
	InputTokens           int `json:"input_tokens,omitempty"`
	OutputTokens          int `json:"output_tokens,omitempty"`
	CacheReadTokens       int `json:"cache_read_tokens,omitempty"`
	CacheWriteTokens      int `json:"cache_write_tokens,omitempty"`
	ExtraInputTokens      int `json:"extra_input_tokens,omitempty"`
	ExtraOutputTokens     int `json:"extra_output_tokens,omitempty"`
	WebSearches           int `json:"web_searches,omitempty"`
	ExtraCacheReadTokens  int `json:"extra_cache_read_tokens,omitempty"`
	ExtraCacheWriteTokens int `json:"extra_cache_write_tokens,omitempty"`
	HourCacheWriteTokens  int `json:"hour_cache_write_tokens,omitempty"`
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
	u.ExtraCacheReadTokens += v.ExtraCacheReadTokens
	u.ExtraCacheWriteTokens += v.ExtraCacheWriteTokens
	u.HourCacheWriteTokens += v.HourCacheWriteTokens
}

func (u *Usage) prompt() int { return u.InputTokens + u.CacheReadTokens + u.CacheWriteTokens }

// A usageReport is the usage objects of one reply. Their counts are cumulative, so
// each member replaces the earlier one of its name.
type usageReport struct {
	first      rawjson.Value
	merged     object // in use from the second on
	top        Usage
	iterations rawjson.Value
}

func (u *usageReport) update(usage rawjson.Value) {
	if !rawjson.IsObject(usage) {
		return
	}
	before := u.top
	if iterations := u.top.overwrite(usage); iterations != "" {
		u.iterations = iterations
	} else if u.top.prompt() == 0 {
		// No prompt is empty: a gateway has written zeros for what it does not repeat.
		before.OutputTokens, before.WebSearches = max(before.OutputTokens, u.top.OutputTokens), u.top.WebSearches
		u.top = before
	}
	if u.first == "" {
		u.first = usage
		return
	}
	if len(u.merged.members) == 0 {
		u.merged.update(u.first)
	}
	u.merged.update(usage)
}

func (u *usageReport) json() rawjson.Value {
	if len(u.merged.members) == 0 {
		return u.first
	}
	return u.merged.json()
}

// overwrite takes the counts that are present. It returns the raw list of iterations.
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
		case "cache_creation":
			u.HourCacheWriteTokens = count(rawjson.Get(value, "ephemeral_1h_input_tokens"))
		case "server_tool_use":
			u.WebSearches = count(rawjson.Get(value, "web_search_requests"))
		case "iterations":
			iterations = value
		case "prompt_tokens": // OpenAI's name, whose count includes the cache
			if rawjson.IsNull(rawjson.Get(usage, "input_tokens")) {
				u.CacheReadTokens = min(count(value), count(rawjson.Get(usage, "prompt_tokens_details", "cached_tokens")))
				u.InputTokens = count(value) - u.CacheReadTokens
			}
		case "completion_tokens":
			if rawjson.IsNull(rawjson.Get(usage, "output_tokens")) {
				u.OutputTokens = count(value)
			}
		}
	}
	return iterations
}

// count reads 12, 12.0 or "12". It keeps a nonsensical number from wrecking the
// sums, which are saved.
func count(raw rawjson.Value) int {
	if raw == "" {
		return 0
	}
	if n, _ := strconv.ParseFloat(strings.Trim(string(raw), `"`), 64); n > 0 {
		return int(min(n, math.MaxInt32))
	}
	return 0
}

// settleUsage works out Usage from what has been reported. Where the API lists the
// passes of the model, they are what is billed, and the top-level counts are a part.
func (r *Reply) settleUsage() {
	u := r.usage.top
	var all, unanswered Usage
	answered := false
	for entry := range rawjson.Elements(r.usage.iterations) {
		var one Usage
		one.overwrite(entry)
		switch typ := rawjson.String(entry, "type"); typ {
		case "fallback_message":
			// An attempt that was declined before any output is not billed.
			r.FellBack, unanswered = true, Usage{}
			fallthrough
		case "message":
			r.lastIteration = one.prompt() + one.OutputTokens
			answered = answered || r.lastIteration > 0
			if one.OutputTokens == 0 {
				unanswered.Add(one)
				continue
			}
		}
		all.Add(one)
	}
	if all.Add(unanswered); !answered {
		all.Add(u)
	}
	u.InputTokens, u.OutputTokens = min(u.InputTokens, all.InputTokens), min(u.OutputTokens, all.OutputTokens)
	u.CacheReadTokens, u.CacheWriteTokens = min(u.CacheReadTokens, all.CacheReadTokens), min(u.CacheWriteTokens, all.CacheWriteTokens)
	u.ExtraInputTokens, u.ExtraOutputTokens = all.prompt()-u.prompt(), all.OutputTokens-u.OutputTokens
	u.ExtraCacheReadTokens, u.ExtraCacheWriteTokens = all.CacheReadTokens-u.CacheReadTokens, all.CacheWriteTokens-u.CacheWriteTokens
	u.HourCacheWriteTokens = min(max(u.HourCacheWriteTokens, all.HourCacheWriteTokens), all.CacheWriteTokens)
	r.Usage = u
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
