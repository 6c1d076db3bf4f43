package suites

import (
	"bytes"
	"cmp"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// A grudge is something that a hostile server refuses for good.
type grudge struct {
	// against returns the path of what it refuses in a request, "request" for the whole, or "".
	against func(fake.Request) string
	status  int
	words   string
	// form is how it gives the path: "", "text" or "details".
	form string
	// blames says which blocks may be given up for it. It is nil if none need be.
	blames func(tooluse.Block) bool
	// cure is the remedy that is right for it, where there is one.
	cure string
	// meets is what the simulation must make common for the grudge to matter, if anything.
	meets occasion
}

type occasion int

const (
	unsignedThoughts occasion = iota + 1
	effortChanges
	asyncCalls
	pictures
)

func (s *simulation) favours(o occasion) bool { return len(s.grudges) > 0 && s.grudges[0].meets == o }

func (g grudge) refusal(path string) fake.Reply {
	words, details := g.words, "{}"
	switch g.form {
	case "text":
		words = path + ": " + words
	case "details":
		details = `{"paths":["` + path + `"]}`
	}
	return fake.HTTP(cmp.Or(g.status, 400), "application/json", fmt.Sprintf(`{"type":"error","error":{"type":"hostile","message":%q,"details":%s}}`, words, details))
}

// eachBlock yields the blocks of a request with their paths, those inside a result before the result.
func eachBlock(req fake.Request) iter.Seq2[string, tooluse.Block] {
	return func(yield func(string, tooluse.Block) bool) {
		for i, m := range req.Messages {
			for j, b := range m.Content {
				path := fmt.Sprintf("messages.%d.content.%d", i, j)
				result, _ := b.Result()
				for k, inner := range result.Content {
					if !yield(fmt.Sprint(path, ".content.", k), inner) {
						return
					}
				}
				if m.Role != "system" && !yield(path, b) {
					return
				}
			}
		}
	}
}

func firstBlock(refused func(tooluse.Block) bool) func(fake.Request) string {
	return func(req fake.Request) string {
		for path, b := range eachBlock(req) {
			if b.Type() != "tool_result" && refused(b) {
				return path
			}
		}
		return ""
	}
}

func (s *simulation) madeUpWords() string {
	return pick(s, "E_FROB", "nope", "policy 7 says no", "could not grok", "Ungültige Anfrage") + " " + pick(s, "(wug)", "at stage 3", "¯\\_(ツ)_/¯")
}

// marks tell one block from another, in whatever form it is sent.
var marks = regexp.MustCompile(`\((result|input|words|thought|oddity|citation) \d+\)|"n":\d+\}|"data":"iVBOR[^"]+"|srv\d+"`)

// grudgeAgainstBlock picks a block of the request, or a field.
func (s *simulation) grudgeAgainstBlock(req fake.Request) (g grudge, ok bool) {
	var blocks []tooluse.Block
	for _, b := range eachBlock(req) {
		if b.Type() != "tool_result" && b.Type() != "compaction" && marks.MatchString(b.String()) {
			blocks = append(blocks, b)
		}
	}
	if len(blocks) == 0 {
		return g, false
	}
	b := pick(s, blocks...)
	mark := marks.FindString(b.String())
	g = grudge{words: s.madeUpWords(), form: pick(s, "", "", "text", "details"), status: pick(s, 400, 400, 422)}
	switch {
	case strings.HasPrefix(mark, "(words") || strings.HasPrefix(mark, "(input"):
		g.form = cmp.Or(g.form, "text") // words are given up only where the error names them
	case b.Type() == "thinking" && s.oneIn(2):
		g.words, g.form, g.cure = "Invalid `signature` in `thinking` block", "", "left out all thinking"
	case strings.Contains(b.String(), `"novelty"`) && s.oneIn(2):
		mark = `"novelty"`
	}
	g.blames = func(b tooluse.Block) bool { return strings.Contains(b.String(), mark) }
	g.against = firstBlock(g.blames)
	return g, true
}

func anyBlock(tooluse.Block) bool { return true }

func when(refused func(fake.Request) bool) func(fake.Request) string {
	return func(req fake.Request) string {
		if refused(req) {
			return "request"
		}
		return ""
	}
}

func has(key, text string) func(fake.Request) string {
	return when(func(req fake.Request) bool {
		return strings.Contains(field(req, key)+req.Header.Get(key), text)
	})
}

// leastLimit is above what the prompt and a request for a summary take.
const leastLimit = 8000

// grudgeAgainstSize refuses whatever is larger than most of this request.
func (s *simulation) grudgeAgainstSize(req fake.Request) grudge {
	limit := max(leastLimit, len(req.Body)*(50+s.roll(50))/100)
	g := pick(s, grudge{status: 413, words: "no"}, grudge{words: s.madeUpWords()}, grudge{words: "Input is too long for requested model."},
		grudge{status: 500, words: "the request exceeds the available context size"})
	g.against, g.blames = when(func(req fake.Request) bool { return len(req.Body) > limit }), anyBlock
	return g
}

// quirks are the ways in which real servers differ from the API, in their own words.
var quirks = []grudge{
	{words: `tool_choice: type "tool" and "any" are not supported`, cure: "asked for the call in words", against: when(func(req fake.Request) bool {
		return strings.Contains(field(req, "tool_choice"), `"any"`) || strings.Contains(field(req, "tool_choice"), `"name"`)
	})},
	{words: "tool_choice: Extra inputs are not permitted", cure: "asked for the call in words|left out tool_choice", against: has("tool_choice", "type")},
	{words: "max_tokens must be at most 2,000", against: when(func(req fake.Request) bool { return req.MaxTokens > 2000 })},
	{words: "input length and `max_tokens` exceed context limit", against: when(func(req fake.Request) bool { return req.MaxTokens > 5000 })},
	{words: "role 'system' is not supported", cure: "did without system messages", against: has("messages", `"role":"system"`)},
	{words: "output_config.effort requires a model that supports per-turn effort", cure: "set the effort in the request", meets: effortChanges, against: has("messages", `"output_config"`)},
	{words: "Input tag 'tool_addition' does not match any of the expected tags", cure: "did without tool changes", against: has("messages", `"tool_addition"`)},
	{words: "Unexpected value(s) `compact-2026-09-04` for the `anthropic-beta` header", cure: "did without the API's compaction", against: has("Anthropic-Beta", "compact-2026-09-04")},
	{words: "invalid beta flag", against: has("Anthropic-Beta", "-")},
	{words: "cache_control: Extra inputs are not permitted", cure: "put cache markers on blocks", against: has("cache_control", "type")},
	{words: "unknown field cache_control", against: when(func(req fake.Request) bool { return bytes.Contains(req.Body, []byte("cache_control")) })},
	{words: "streaming is not supported with tools", against: has("stream", "true")},
	{words: "anthropic-version: not a valid version", against: has("Anthropic-Version", "2026")},
	{words: "late results are not supported here", cure: "did without async calls", meets: asyncCalls, against: has("messages", `"status":"running"`)},
	{words: "output_config.format: not available", against: has("output_config", "format")},
	{words: "the schema in a system message is too complex", against: when(func(req fake.Request) bool {
		last := req.Messages[len(req.Messages)-1]
		return last.Role == "system" && len(last.Content) > 0
	})},
	{words: "the reasoning must be passed back", cure: "sent unsigned thinking back", meets: unsignedThoughts, against: when(func(req fake.Request) bool {
		return slices.ContainsFunc(req.Messages, func(m tooluse.Message) bool {
			return m.Role == tooluse.RoleAssistant && slices.ContainsFunc(m.Content, func(b tooluse.Block) bool {
				n, isMusing := strings.CutPrefix(b.Text(), "(musing ")
				return isMusing && !strings.Contains(fmt.Sprint(m.Content), "(unsigned "+n)
			})
		})
	})},
	{words: "Expected `thinking` before the last call", cure: "turned thinking off", against: when(func(req fake.Request) bool {
		n := len(req.Messages)
		return field(req, "thinking") != "" && n > 1 && len(req.Messages[n-2].Calls()) > 0 && req.Messages[n-2].Content[0].Type() != "thinking"
	})},
	{words: "a server tool use was found without a corresponding result", cure: "gave up the open server calls", blames: anyBlock, against: when(func(req fake.Request) bool {
		return len(dueResults(req)) > 0
	})},
	{status: 413, words: "no room for pictures", cure: "left out attachments", meets: pictures, blames: anyBlock, against: when(func(req fake.Request) bool {
		return bytes.Count(req.Body, []byte(`"data":"iVBOR`)) > 1
	})},
}

// grudgeReply returns the refusal of a hostile server, which now and then takes a new dislike.
func (s *simulation) grudgeReply(req fake.Request) (fake.Reply, bool) {
	if s.mayTakeOffence && !isChild(req) && s.oneIn(4) {
		if g, ok := s.grudgeAgainstBlock(req); s.refusesSize {
			s.grudges, s.mayTakeOffence = append(s.grudges, s.grudgeAgainstSize(req)), false
		} else if ok {
			s.grudges, s.mayTakeOffence = append(s.grudges, g), false
		}
	}
	for _, g := range s.grudges {
		if path := g.against(req); path != "" {
			if s.refusals++; !isChild(req) {
				s.refusalsOfAction++
			}
			return g.refusal(path), true
		}
	}
	return fake.Reply{}, false
}

var unsignedThinking = regexp.MustCompile(`"type":"thinking","thinking":("\(unsigned \d+\)"),"signature":""`)

// disguiseUnsigned gets unsigned thinking past the fake, which refuses it as the API does.
func disguiseUnsigned(body []byte) []byte {
	return unsignedThinking.ReplaceAll(body, []byte(`"type":"oddity","of":$1`))
}
