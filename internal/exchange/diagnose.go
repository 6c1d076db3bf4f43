package exchange

import (
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/transport"
)

// What a rejection says only chooses which remedy is tried first. Nothing in this
// file has to be complete.

var accountCodes = []string{
	"organization_on_hold", "claude_code_key_creator_not_member", "cmek_key_disabled", "cmek_key_network_blocked",
	"inference_geo_required", "user_profile_required",
}

var address = regexp.MustCompile(`https?://\S+`)

// blamesAccount reports whether no change to the request can help.
func blamesAccount(r *transport.Rejection) bool {
	words := transport.Rejection{Message: address.ReplaceAllString(r.Message, "")}
	return r.Unfunded || slices.Contains(accountCodes, r.Code) || r.Type == "billing_error" || r.Type == "authentication_error" ||
		len(r.Paths) == 0 && words.Mentions("usage limits", "credit balance", "insufficient credit", "insufficient balance", "billing",
			"spend limit", "quota", "budget has been exceeded", "exceededbudget", "api key", "organization has been disabled",
			"invalid model", "not a valid model", "model identifier")
}

// blamesRequest reports whether something in the request may be at fault.
func blamesRequest(r *transport.Rejection) bool {
	if r.Mentions("image", "vision", "pdf", "document", "multimodal") && r.Mentions("support") && !r.Mentions("contact support") {
		return !blamesAccount(r) // gateways say so under any status
	}
	switch r.Status {
	case http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusUnsupportedMediaType, http.StatusUnprocessableEntity:
		return !blamesAccount(r)
	case http.StatusNotFound:
		return missingFile.MatchString(r.Message) || namesMessage(r)
	case http.StatusTooManyRequests:
		return r.Mentions("request too large")
	}
	return !blamesAccount(r) && (r.Code == "organization_media_urls_disabled" || namesMessage(r) || tooLong(r))
}

var missingFile = regexp.MustCompile(`(?i)\bfile_\w|\bfile\b.*not found`)

func namesMessage(r *transport.Rejection) bool {
	return slices.ContainsFunc(r.Paths, func(path string) bool { return strings.HasPrefix(path, "messages.") })
}

// blamesSettings reports whether the rejection names a part of the request other than its history.
func blamesSettings(r *transport.Rejection) bool {
	return !namesMessage(r) && (slices.ContainsFunc(r.Paths, settingPath.MatchString) || settingPath.MatchString(r.Message))
}

var settingPath = regexp.MustCompile(`^(tools|system|model|temperature|top_[pk]|metadata|output_config|stop_sequences|service_tier|mcp_servers)(\.\w|:|$)`)

var overflowWords = regexp.MustCompile(`(?i)(prompt|input|conversation|request|messages?) (is |are |was )?too long|too many (input |prompt )?tokens|` +
	`context[ _](length|window|size|limit)|maximum (context|model|prompt) len|max_(model|seq)_len|reduce the length|` +
	`(input|prompt)[ _]tokens?.{0,40}exceed|token limit|exceed_context`)

// tooLong reports whether the request has more tokens than the model's window holds.
func tooLong(r *transport.Rejection) bool {
	return overflowWords.MatchString(r.Message + " " + r.Code + " " + r.Type)
}

// tooLarge is tooLong, or too many bytes or values.
func tooLarge(r *transport.Rejection) bool {
	return r.Status == http.StatusRequestEntityTooLarge || tooLong(r) ||
		r.Code == "request_json_values_limit_exceeded" || r.Code == "document_text_limit_exceeded" ||
		!namesMessage(r) && r.Mentions("request too large", "request is too large", "entity too large", "payload too large",
			"body too large", "body is too large", "payload size", "body size", "request size", "too many messages")
}

var (
	number       = regexp.MustCompile(`\b\d{1,3}(?:,\d{3})+\b|\b\d+\b`)
	windowNumber = regexp.MustCompile(`(?i)(?:>|(?:context|window|maximum|limit|allowed|max_model_len)[a-z _]{0,24}[(:=]?) ?([\d,]{3,})( \+)?`)
	outputWords  = regexp.MustCompile(`(?i)max_?(completion_|output_?|new_)?tokens|in the (completion|output)|output tokens`)
)

// numbersIn returns the numbers in a text that could be counts of tokens, in rising order.
func numbersIn(text string) (numbers []int) {
	for _, digits := range number.FindAllString(text, -1) {
		if n, _ := strconv.Atoi(strings.ReplaceAll(digits, ",", "")); n > 0 && n < 1e8 && (n < 400 || n > 429) {
			numbers = append(numbers, n)
		}
	}
	slices.Sort(numbers)
	return slices.Compact(numbers)
}

// An overflow is what a rejection says of a request that is too long. 0 is not known.
type overflow struct {
	window, input int
	// withOutput is set if max_tokens was counted too.
	withOutput bool
}

func overflowOf(r *transport.Rejection, maxTokens int) (o overflow) {
	for _, match := range windowNumber.FindAllStringSubmatch(r.Message, -1) {
		if n := numbersIn(match[1]); o.window == 0 && match[2] == "" && len(n) == 1 && n[0] >= 256 {
			o.window = n[0]
		}
	}
	numbers := numbersIn(r.Message)
	o.withOutput = outputWords.MatchString(r.Message)
	for _, n := range numbers {
		hasOutput := o.withOutput && (n == maxTokens || slices.Contains(numbers, n-maxTokens) && n-maxTokens != o.window)
		if n != o.window && !hasOutput {
			o.input = n
		}
	}
	if o.window == 0 || o.input <= o.window && !o.withOutput {
		o.input = 0
	}
	return o
}

// outputLimit returns the max_tokens to try after a rejection that objects to it, or 0.
func outputLimit(r *transport.Rejection, maxTokens int) (limit int) {
	if !outputWords.MatchString(r.Message) || tooLong(r) || r.Mentions("budget_tokens") {
		return 0
	}
	for _, n := range numbersIn(r.Message) {
		if n >= 256 && n < maxTokens {
			limit = n
		}
	}
	const usualLimit = 4096
	if limit == 0 && maxTokens > usualLimit {
		return usualLimit
	}
	return limit
}

// suspects lists the words that point to each kind of block.
var suspects = []struct {
	words *regexp.Regexp
	picks func(history.Edit) bool
}{
	{regexp.MustCompile(`(?i)\b(image|vision|multimodal)s?\b`), ofType("image")},
	{regexp.MustCompile(`(?i)\b(pdf|document)s?\b`), ofType("document")},
	{regexp.MustCompile(`(?i)\bsearch_results?\b`), ofType("search_result")},
	{regexp.MustCompile(`(?i)download|\burls?\b|_urls?_`), fromSource("url")},
	{missingFile, fromSource("file")},
	{regexp.MustCompile(`(?i)thinking`), func(e history.Edit) bool { return e.Loss == history.Thinking }},
	{regexp.MustCompile(`(?i)citation`), func(e history.Edit) bool { return e.Member == "citations" }},
	{regexp.MustCompile(`(?i)encrypted_|server.tool|web_search`), func(e history.Edit) bool { return e.Loss == history.ServerWork }},
}

func ofType(typ string) func(history.Edit) bool {
	return func(e history.Edit) bool { return e.Loss == history.Attachment && block.Type(e.Block) == typ }
}

func fromSource(source string) func(history.Edit) bool {
	return func(e history.Edit) bool {
		return e.Loss == history.Attachment && rawjson.String(e.Block, "source", "type") == source
	}
}

// suspicion returns what tells whether the rejection's words point to an edit.
func suspicion(r *transport.Rejection) func(history.Edit) bool {
	var picks []func(history.Edit) bool
	for _, s := range suspects {
		if s.words.MatchString(r.Message + " " + r.Code) {
			picks = append(picks, s.picks)
		}
	}
	return func(e history.Edit) bool {
		return slices.ContainsFunc(picks, func(pick func(history.Edit) bool) bool { return pick(e) })
	}
}

// OutOfReach reports whether an exchange failed for a reason that another model, or
// another endpoint, may not have: it is overloaded, unreachable, retired or rate-limited.
func (x *Exchange) OutOfReach(err error) bool {
	r, ok := errors.AsType[*transport.Rejection](err)
	if !ok {
		return !x.Client.Platform.Detached && (errors.Is(err, transport.ErrConnection) || errors.Is(err, reply.ErrIncomplete))
	}
	retired := r.Mentions("model") && r.Mentions("retired", "deprecated", "end of its life", "end-of-life", "no longer", "invalid model", "not a valid model", "model identifier", "does not exist")
	return !blamesRequest(r) && (r.Status >= 500 || slices.Contains([]int{http.StatusNotFound, http.StatusRequestTimeout, http.StatusGone, http.StatusTooManyRequests}, r.Status)) ||
		retired && !namesMessage(r)
}
