package rules_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"image"
	"image/png"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/toolusetest/internal/rules"
)

// Requests are written with ' for ", and a later field replaces an earlier one.
const (
	minimal = `'model':'claude-opus-5-5','max_tokens':2000,'messages':[{'role':'user','content':'hi'}]`
	haiku   = `'model':'claude-haiku-4-5-20251001',`
	opus5   = `'model':'claude-opus-5',`

	hi         = `{'type':'text','text':'hi'}`
	space      = `{'type':'text','text':' '}`
	callA      = `{'type':'tool_use','id':'a','name':'f','input':{}}`
	resultA    = `{'type':'tool_result','tool_use_id':'a'}`
	codeCall   = `{'type':'tool_use','id':'a','name':'f','input':{},'caller':{'type':'code_execution_20260120','tool_id':'s'}}`
	fetch      = `{'type':'server_tool_use','id':'s','name':'web_fetch','input':{}}`
	fetched    = `{'type':'web_fetch_tool_result','tool_use_id':'s','content':{}}`
	fetchTool  = `'tools':[{'type':'web_fetch_20250910','name':'web_fetch'}],`
	thought    = `{'type':'thinking','thinking':'','signature':'foreign'}`
	linked     = `{'type':'image','source':{'type':'url','url':'u'}}`
	document   = `{'type':'document','source':{'type':'text','media_type':'text/plain','data':'d'}}`
	hit        = `{'type':'search_result','source':'s','title':'t','content':[` + hi + `]}`
	reference  = `{'type':'tool_reference','tool_name':'f'}`
	summary    = `{'type':'compaction','content':'s','signature':'foreign'}`
	marker     = `'cache_control':{'type':'ephemeral'}`
	longMarker = `'cache_control':{'type':'ephemeral','ttl':'1h'}`
	marked     = `{'type':'text','text':'hi',` + marker + `}`
	fromCode   = `'allowed_callers':['code_execution_20260120']`
	summarize  = `'compaction':{'type':'summarize'},`

	onDemand = "compact-2026-09-04"
	inline   = "inline-tools-2026-09-15"
)

func join(parts ...string) string { return strings.Join(parts, ",") }
func times(n int, format string) string {
	parts := make([]string, n)
	for i := range parts {
		parts[i] = strings.ReplaceAll(format, "#", fmt.Sprint(i))
	}
	return join(parts...)
}
func message(role string, blocks []string) string {
	return `{'role':'` + role + `','content':[` + join(blocks...) + `]}`
}
func user(blocks ...string) string      { return message("user", blocks) }
func model(blocks ...string) string     { return message("assistant", blocks) }
func system(blocks ...string) string    { return message("system", blocks) }
func history(messages ...string) string { return `'messages':[` + join(messages...) + `]` }
func tools(each ...string) string       { return `'tools':[` + join(each...) + `]` }
func tool(fields ...string) string {
	return `{` + join(append([]string{`'name':'f','input_schema':{'type':'object'}`}, fields...)...) + `}`
}
func strict(properties string) string {
	return tools(tool(`'strict':true,'input_schema':{'type':'object','additionalProperties':false,'properties':{` + properties + `}}`))
}
func answered(fields string) string {
	return history(user(hi), model(callA), user(`{'type':'tool_result','tool_use_id':'a',`+fields+`}`))
}
func picture(mediaType string, data []byte) string {
	return `{'type':'image','source':{'type':'base64','media_type':'` + mediaType + `','data':'` + base64.StdEncoding.EncodeToString(data) + `'}}`
}
func wide(width int) []byte {
	var data bytes.Buffer
	_ = png.Encode(&data, image.NewGray(image.Rect(0, 0, width, 1)))
	return data.Bytes()
}
func wideWebP(width int) []byte {
	return append([]byte("RIFF\x16\x00\x00\x00WEBPVP8X\x0a\x00\x00\x00\x00\x00\x00\x00"), byte(width-1), byte((width-1)>>8), 0, 0, 0, 0)
}

type request struct {
	fields, beta string
	legacy       bool
	path         string
}

func (r request) check() (*rules.Request, *rules.Refusal) {
	header := http.Header{"Authorization": {"Bearer k"}, "Anthropic-Version": {"2026-10-21"}, "Anthropic-Beta": {r.beta}}
	if r.legacy {
		header.Set("Anthropic-Version", "2023-06-01")
	}
	base, path := minimal, rules.MessagesPath
	if r.path != "" {
		base, path = strings.Replace(minimal, `'max_tokens':2000,`, "", 1), r.path
	}
	body := strings.ReplaceAll(`{`+strings.TrimSuffix(join(base, r.fields), ",")+`}`, `'`, `"`)
	return rules.Check(http.MethodPost, path, header, []byte(body), new(rules.Memory))
}

// expect checks that a request is refused with this in its message or code, or accepted if want is "".
func (r request) expect(t *testing.T, want string) {
	t.Helper()
	_, refusal := r.check()
	if want == "" {
		assert.Nil(t, refusal, "%.400s", r.fields)
	} else if assert.NotNil(t, refusal, "want %q for %.400s", want, r.fields) {
		assert.Equal(t, http.StatusBadRequest, refusal.Status)
		assert.Contains(t, refusal.Message+" "+refusal.Code, want, "%.400s", r.fields)
	}
}

func expectAll(t *testing.T, base request, cases [][2]string) {
	t.Helper()
	for _, c := range cases {
		base.fields = c[0]
		base.expect(t, c[1])
	}
}

func TestHeadersAndRoutes(t *testing.T) {
	body := []byte(strings.ReplaceAll(`{`+minimal+`}`, `'`, `"`))
	for _, c := range []struct {
		method, path, auth, version string
		status                      int
	}{
		{"POST", rules.MessagesPath, "", "2026-10-21", 401},
		{"POST", rules.MessagesPath, "Bearer ", "2026-10-21", 401},
		{"POST", rules.MessagesPath, "Bearer k", "", 400},
		{"POST", rules.MessagesPath, "Bearer k", "2020-01-01", 400},
		{"GET", rules.MessagesPath, "Bearer k", "2026-10-21", 405},
		{"POST", "/v1/v1/messages", "Bearer k", "2026-10-21", 404},
	} {
		_, refusal := rules.Check(c.method, c.path, http.Header{"Authorization": {c.auth}, "Anthropic-Version": {c.version}}, body, new(rules.Memory))
		require.NotNil(t, refusal, c)
		assert.Equal(t, c.status, refusal.Status, c)
	}
	request{beta: inline + ", made-up"}.expect(t, "Unexpected value(s) `made-up`")
}

func TestSettings(t *testing.T) {
	expectAll(t, request{}, [][2]string{
		{``, ""},
		{`'system'`, "not valid JSON"},
		{"'system':'\xff'", "not valid UTF-8"},
		{`'system':'\ud83d!'`, "no low surrogate"},
		{`'system':'\ud83d\ude00 \\ud83d'`, ""},
		{`'max_tokens':null`, "max_tokens: Field required"},
		{`'max_tokens':'1'`, "max_tokens: Input should be a valid number"},
		{`'max_tokens':128001`, "128001 > 128000"},
		{haiku + `'max_tokens':64001`, "64001 > 64000"},
		{`'max_tokens':0`, ""},
		{`'max_tokens':0,'stream':true`, "max_tokens: 0"},
		{`'colour':1`, "colour: Extra inputs are not permitted"},
		{`'metadata':{'team':'x'}`, "metadata.team: Extra inputs"},
		{`'context_management':{}`, "context_management: Extra inputs"},
		{`'stop_sequences':[' ']`, "non-whitespace"},
		{`'output_config':{'effort':'huge'}`, "output_config.effort: Input should be"},
		{`'thinking':{'type':'disabled'}`, `"thinking.type.disabled" is not supported`},
		{`'model':'claude-next-9','thinking':{'type':'enabled','budget_tokens':1024}`, `"thinking.type.enabled" is not supported`},
		{`'model':'claude-sonnet-5-5','thinking':{'type':'disabled'}`, "To turn thinking off"},
		{`'model':'claude-sonnet-5-5','thinking':{'type':'between_tools'}`, ""},
		{`'thinking':{'type':'adaptive','display':'updates'}`, "display"},
		{haiku + `'thinking':{'type':'adaptive'}`, "adaptive thinking is not supported"},
		{haiku + `'thinking':{'type':'enabled','budget_tokens':1023}`, "1024"},
		{haiku + `'thinking':{'type':'enabled','budget_tokens':2000}`, "`max_tokens` must be greater"},
		{opus5 + `'thinking':{'type':'disabled'},'output_config':{'effort':'xhigh'}`, "when thinking is disabled"},
		{tools(tool()) + `,'tool_choice':{'type':'any'}`, `type "tool" and "any" are not supported`},
		{`'model':'global.anthropic.claude-opus-4-7-v1:0','tool_choice':{'type':'any'},` + tools(tool()), ""},
		{opus5 + `'tool_choice':{'type':'any'}`, "while providing tools"},
		{opus5 + tools(tool()) + `,'tool_choice':{'type':'tool','name':'g'}`, "Tool 'g' not found"},
		{haiku + tools(tool()) + `,'tool_choice':{'type':'any'},'thinking':{'type':'enabled','budget_tokens':1024}`, "forces tool use"},
		{`'tool_choice':{'type':'none','disable_parallel_tool_use':true}`, "Extra inputs"},
	})
	expectAll(t, request{beta: "context-management-2025-06-27,compact-2026-01-12,task-budgets-2026-03-13"}, [][2]string{
		{`'context_management':{'edits':[{'type':'clear_thinking_20251015'},{'type':'compact_20260112'}]}`, ""},
		{`'context_management':{'edits':[{'type':'compact_20260112'},{'type':'clear_thinking_20251015'}]}`, "listed first"},
		{`'context_management':{'edits':[{'type':'compact_20260112','trigger':{'value':49999}}]}`, "50000"},
		{`'context_management':{'edits':[{'type':'tidy'}]}`, "Input tag 'tidy'"},
		{`'output_config':{'task_budget':{'total':19999}}`, "20000"},
	})
}

func TestTheCurrentVersionIsStricter(t *testing.T) {
	for _, c := range [][2]string{
		{haiku + `'temperature':0.5`, "temperature"},
		{history(user(hi), model(document), user(hi)), "`document` blocks are not permitted"},
		{history(user(`{'type':'text','text':'hi','citations':[{}]}`)), "citations"},
		{history(user(hi), model(space, callA), user(resultA)), "non-whitespace"},
		{history(user(hi), model(callA), user(resultA), model(callA), user(resultA)), "ids must be unique"},
	} {
		request{fields: c[0]}.expect(t, c[1])
		request{fields: c[0], legacy: true}.expect(t, "")
	}
	request{fields: `'temperature':0.5`, legacy: true}.expect(t, "deprecated")
}

func TestToolDefinitions(t *testing.T) {
	const recursive = `'input_schema':{'type':'object','additionalProperties':false,'properties':{'next':{'$ref':'#'}}}`
	expectAll(t, request{}, [][2]string{
		{tools(tool(`'name':'` + strings.Repeat("n", 128) + `'`)), ""},
		{tools(tool(`'name':'` + strings.Repeat("n", 129) + `'`)), "should match pattern"},
		{tools(tool(), tool()), "Tool names must be unique"},
		{tools(tool(`'title':'t'`)), "tools.0.custom.title: Extra inputs"},
		{tools(tool(`'input_schema':{}`)), "input_schema.type: Field required"},
		{tools(tool(`'input_schema':{'type':'object','anyOf':[]}`)), "at the top level"},
		{tools(tool(`'input_schema':{'type':'object','properties':{'a b':{}}}`)), "Property keys"},
		{tools(tool(`'input_schema':{'type':'object','required':['a']},'input_examples':[{'a':1},{}]`)), "input_examples.1"},
		{tools(tool(`'defer_loading':true`)), "All tools cannot be deferred"},
		{tools(tool(`'defer_loading':true`, marker), tool(`'name':'g'`)), "both defer_loading"},
		{tools(`{'type':'bash_20250124','name':'sh'}`), "name: Input should be 'bash'"},
		{tools(`{'type':'bash_20250124','name':'bash','input_schema':{}}`), "input_schema: Extra inputs"},
		{tools(`{'type':'web_fetch_20250305','name':'web_fetch'}`), "Input tag"},
		{tools(`{'type':'advisor_20260301','name':'advisor','model':'m'}`), "Input tag"},
		{tools(`{'type':'web_fetch_20250910','name':'web_fetch','allowed_domains':[],'blocked_domains':[]}`), "together"},
		{tools(`{'type':'computer_toolset_20260801'}`), ""},
		{tools(`{'type':'computer_toolset_20260801','name':'computer'}`), "name: Extra inputs"},
		{tools(`{'type':'computer_toolset_20260801'}`, tool(`'name':'computer'`)), "unique"},
		{tools(`{'type':'computer_toolset_20260801','configs':{'key':{'defer_loading':true},'zoom':{}}}`), "the same for every"},
		{haiku + tools(`{'type':'computer_toolset_20260801'}`), "does not support tool types"},
		{tools(tool(`'allowed_callers':['me']`)), "allowed_callers.0"},
		{haiku + tools(tool(fromCode)), "programmatic"},
		{tools(tool(fromCode, `'strict':true`)), "cannot be called from code"},
		{tools(tool(fromCode, recursive)), "Circular $ref"},
		{tools(tool(fromCode)) + `,'tool_choice':{'type':'auto','disable_parallel_tool_use':true}`, "programmatic"},
		{opus5 + tools(tool(fromCode)) + `,'tool_choice':{'type':'tool','name':'f'}`, "cannot be forced"},

		{tools(tool(recursive)), ""},
		{tools(tool(recursive, `'strict':true`)), "Circular reference"},
		{strict(`'minimum':{'type':'string','pattern':'^\\\\b$','format':'uuid'}`), ""},
		{strict(`'a':{'type':'array','items':{'type':'object'}}`), "'additionalProperties' must be explicitly set to false"},
		{strict(`'a':{'type':'integer','minimum':1}`), "'minimum' is not supported"},
		{strict(`'a':{'type':'array','minItems':2}`), "minItems"},
		{strict(`'a':{'format':'regex'}`), "format 'regex'"},
		{strict(`'a':{'pattern':'(?=a)'}`), "lookaround"},
		{strict(`'a':{'enum':[{}]}`), "enum"},
		{strict(`'a':{'$ref':'other.json'}`), "not a local definition"},
		{strict(`'a':{},'b':{'allOf':[{'$ref':'#/properties/a'}]}`), "allOf"},
		{strict(times(24, `'p#':{}`)), ""},
		{strict(times(25, `'p#':{}`)), "too many optional"},
		{strict(times(16, `'p#':{'type':['string','null']}`)), ""},
		{strict(times(17, `'p#':{'type':['string','null']}`)), "union types"},
		{tools(times(21, tool(`'name':'f#','strict':true,'input_schema':{'type':'object','additionalProperties':false}`))), "Too many strict tools"},
		{`'output_config':{'format':{'type':'json_schema','schema':{'type':'object'}}}`, "output_config.format.schema"},
	})
}

func TestHistory(t *testing.T) {
	expectAll(t, request{}, [][2]string{
		{history(), "at least one message"},
		{history(user()), "user messages must have non-empty content"},
		{history(user(hi), model(), user(hi)), "non-empty content"},
		{history(`{'role':'tool','content':'hi'}`), "messages.0.role"},
		{history(user(`{'type':'text','text':''}`)), "must be non-empty"},
		{history(user(space)), "non-whitespace"},
		{`'system':' '`, "non-whitespace"},
		{history(user(`{'type':'text','text':'hi','id':1}`)), "messages.0.content.0.text.id: Extra inputs"},
		{history(user(`{'type':'video'}`)), "Input tag 'video'"},
		{history(user(callA)), "not permitted in user"},
		{history(model(`{'type':'connector_text'}`), user(hi)), ""},
		{history(user(hi), model(hi, thought), user(hi)), "cannot be `thinking`"},
		{history(user(hi), model(hi)), "prefill"},
		{haiku + history(user(hi), model(hi)), ""},
		{haiku + history(user(hi), model(`{'type':'text','text':'hi '}`)), "trailing whitespace"},

		{history(user(hi), model(callA), model(hi), user(resultA), user(hi)), ""},
		{history(user(hi), model(callA)), "without `tool_result` blocks immediately after: a"},
		{history(user(hi), model(callA), user(hi, resultA)), "immediately after: a"},
		{history(user(resultA)), "unexpected `tool_use_id` found in `tool_result` blocks: a"},
		{history(user(hi), model(callA), user(resultA, resultA)), "single result"},
		{history(user(hi), model(callA, callA), user(resultA)), "ids must be unique"},
		{history(model(`{'type':'tool_use','id':'a.b','name':'f','input':{}}`)), "id: String should match pattern"},
		{history(model(`{'type':'tool_use','id':'a','name':'f','input':[]}`)), "input: Input should be a valid dictionary"},
		{answered(`'toolset_name':'computer'`), "`toolset_name` must be the same"},
		{answered(`'toolset_name':'computer','content':[` + document + `]`), "only `text` and `image`"},
		{answered(`'is_error':true,'content':''`), "cannot be empty"},
		{answered(`'is_error':true,'content':[` + linked + `]`), "must be type `text`"},
		{answered(`'content':[` + space + `]`), "non-whitespace"},
		{answered(`'content':[` + join(hit, hi) + `]`), "all must be"},
		{history(user(hit, strings.Replace(hit, `'title'`, `'citations':{'enabled':true},'title'`, 1))), "or on none"},
		{answered(`'content':[` + join(reference, hi) + `]`), "cannot be mixed"},
		{answered(`'content':[` + reference + `]`), "Tool reference 'f' not found"},
		{tools(tool()) + "," + answered(`'content':[`+reference+`]`), ""},

		{fetchTool + history(user(hi), model(fetch)), ""},
		{fetchTool + history(user(hi), model(fetch, callA), user(resultA)), ""},
		{history(user(hi), model(fetch, callA), user(resultA), model(fetched, hi), user(hi)), ""},
		{fetchTool + history(user(hi), model(fetch, callA), user(resultA, hi)), "without a corresponding `web_fetch_tool_result` block"},
		{history(user(hi), model(fetch, callA), user(resultA)), "but no `web_fetch` tool was provided"},
		{history(user(hi), model(fetched), user(hi)), "unexpected `tool_use_id`"},
		{history(user(hi), model(codeCall), user(resultA)), "container_id is required"},
		{`'container':'c',` + history(user(hi), model(codeCall), user(resultA)), ""},
		{`'container':'c',` + history(user(hi), model(codeCall), user(resultA, hi)), "only `tool_result` blocks"},
		{`'container':'c',` + history(user(hi), model(codeCall), user(`{'type':'tool_result','tool_use_id':'a','content':[`+linked+`]}`)), "only `text` blocks"},
	})
}

func TestImages(t *testing.T) {
	expectAll(t, request{}, [][2]string{
		{history(user(picture("image/png", wide(8000)), picture("image/webp", wideWebP(8000)))), ""},
		{history(user(picture("image/png", wide(8001)))), "8000 pixels image_dimensions_too_large"},
		{history(user(picture("image/webp", wideWebP(8001)))), "8000 pixels"},
		{answered(`'content':[` + picture("image/jpeg", wide(1)) + `]`), "does not match the provided media type"},
		{history(user(picture("image/bmp", wide(1)))), "media_type"},
		{history(user(picture("image/png", []byte("text")))), "Could not process image"},
		{history(user(picture("image/png", append(wide(1), make([]byte, 8<<20)...)))), "exceeds 10 MB"},
		{history(user(picture("image/png", wide(2001)), times(19, linked))), ""},
		{history(user(picture("image/png", wide(2001)), times(20, linked))), "2000 pixels"},
		{history(user(times(600, linked))), ""},
		{history(user(times(601, linked))), "601 images > 600"},
		{haiku + history(user(times(101, linked))), "101 images > 100"},
	})
}

func TestCacheMarkers(t *testing.T) {
	expectAll(t, request{}, [][2]string{
		{join(tools(tool(longMarker)), history(user(marked, marked, hi)), marker), ""},
		{join(tools(tool(marker)), history(user(times(3, marked), hi)), marker), "A maximum of 4 blocks"},
		{join(tools(tool(marker)), longMarker), "must not come after"},
		{join(history(user(`{'type':'text','text':'hi',`+longMarker+`}`)), marker), "ttl differs"},
		{`'cache_control':{'type':'forever'}`, "cache_control.type"},
		{history(user(`{'type':'text','text':'',` + marker + `}`)), "cannot be set for empty text"},
		{history(model(`{'type':'thinking','thinking':'','signature':'s',`+marker+`}`, hi), user(hi)), "cache_control: Extra inputs"},
		{answered(`'content':[` + marked + `]`), "within `tool_result.content`"},
	})
}

func TestSystemMessagesAndToolChanges(t *testing.T) {
	define := func(definition string) string {
		return `{'type':'tool_addition','tool':{'type':'tool_definition','definition':` + definition + `}}`
	}
	const remove = `{'type':'tool_removal','tool':{'type':'tool_reference','name':'f'}}`
	expectAll(t, request{beta: inline}, [][2]string{
		{history(user(hi), system(define(tool()), remove), model(callA), user(resultA)), ""},
		{haiku + history(user(hi), system(hi)), "role 'system' is not supported"},
		{history(system(hi), user(hi)), "must follow"},
		{history(user(hi), model(hi), system(hi)), "must follow"},
		{history(user(hi), system(hi), user(hi)), "must precede"},
		{history(user(hi), model(fetch, fetched), system(define(tool()))), "paused turn"},
		{history(user(hi), system(remove)), "tool_reference_unresolved"},
		{history(user(hi), system(define(tool(`'name':'a b'`)))), "should match pattern"},
		{history(user(hi), system(define(`{'type':'computer_toolset_20260801'}`))), "inline"},
		{fetchTool + history(user(hi), system(define(tool(`'name':'web_fetch'`)))), "tool_name_conflict"},
		{history(user(hi), `{'role':'system','content':'hi','clear_at':'next_user_message'}`), "clear_at: Extra inputs"},
	})
	defining := history(user(hi), system(define(tool())))
	request{fields: defining}.expect(t, "Input tag 'tool_addition'")
	request{fields: defining, beta: "mid-conversation-tool-changes-2026-07-01"}.expect(t, "Input tag 'tool_definition'")

	compacted, refusal := request{fields: summarize + defining, beta: join(inline, onDemand)}.check()
	require.Nil(t, refusal)
	block := string(compacted.Summary("s"))
	request{fields: history(model(block), user(hi), system(remove)), beta: join(inline, onDemand)}.expect(t, "")
	request{fields: history(model(strings.Replace(block, `"f"`, `"g"`, 1)), user(hi)), beta: onDemand}.expect(t, "compaction_tool_changes_mismatch")
}

func TestCompaction(t *testing.T) {
	r, _ := request{}.check()
	signed := string(r.Summary("short"))
	expectAll(t, request{beta: join(onDemand, "compact-2026-01-12")}, [][2]string{
		{summarize + history(user(hi), model(hi)), ""},
		{summarize + haiku, "not supported"},
		{summarize + `'stop_sequences':['x']`, "cannot be used with"},
		{summarize + history(model(summary)), "compaction_nothing_to_summarize"},
		{summarize + history(user(hi), model(callA)), "compaction_incomplete_turn"},
		{summarize + fetchTool + history(user(hi), model(fetch)), "compaction_incomplete_turn"},
		{history(user(hi), model(`{'type':'compaction','content':'s'}`)), ""},
		{history(model(signed), user(hi)), ""},
		{history(user(hi), model(summary), user(hi)), "compaction_block_misplaced"},
		{history(model(summary, summary), user(hi)), "compaction_block_ambiguous"},
		{history(model(strings.Replace(signed, "short", "long", 1)), user(hi)), "compaction_content_mismatch"},
		{history(model(strings.Replace(signed, "toolusetest.", "toolusetest.0", 1)), user(hi)), "compaction_signature_invalid"},
		{history(model(`{'type':'compaction','content':'s','citations':null}`), user(hi)), "citations: Extra inputs"},
		{`'context_management':{'edits':[{'type':'compact_20260112'}]},` + history(model(summary), user(hi)), "signed"},
	})
	request{fields: summarize}.expect(t, "compaction: Extra inputs")
	request{fields: history(model(summary), user(hi))}.expect(t, "Input tag 'compaction'")
}

func TestCounting(t *testing.T) {
	expectAll(t, request{path: rules.CountPath}, [][2]string{
		{history(user(hi), model(hi)), ""},
		{`'max_tokens':1`, "max_tokens: Extra inputs"},
		{fetchTool, "server tools are not supported"},
		{history(user(linked)), "url sources"},
		{tools(tool()) + `,'tool_choice':{'type':'any'}`, "not supported for this model"},
	})
	tokens := func(fields string) int {
		r, refusal := request{fields: fields}.check()
		require.Nil(t, refusal)
		return r.InputTokens()
	}
	long := `'name':'g','description':'` + strings.Repeat("word", 1000) + `'`
	assert.InDelta(t, 1000, tokens(tools(tool(long))), 30)
	assert.Equal(t, tokens(tools(tool())), tokens(tools(tool(), tool(long, `'defer_loading':true`))))
}

func TestThinkingIsBoundToItsPrefix(t *testing.T) {
	const deferred = `'name':'g','defer_loading':true`
	setup := `'system':'be brief',` + tools(tool(), tool(deferred)) + ","
	think := func(text string, messages ...string) string {
		r, refusal := request{fields: setup + history(messages...)}.check()
		require.Nil(t, refusal)
		signature, _ := json.Marshal(r.Signer().Sign(text))
		return `{'type':'thinking','thinking':'` + text + `','signature':` + string(signature) + `}`
	}
	const found = `{'type':'tool_result','tool_use_id':'a','content':[{'type':'tool_reference','tool_name':'g'}]}`
	first := think("one", user(hi, hi))
	second := think("two", user(hi, hi), model(first, callA), user(found))
	third := think("three", user(hi, hi), model(first, callA), user(found), model(second, hi), user(hi))
	with := func(a, b, c string) string {
		all := history(user(hi, hi), model(a, callA), user(found), model(b, hi), user(hi), model(c, hi), user(hi))
		return setup + strings.ReplaceAll(all, "[,", "[")
	}
	whole, early := with(first, second, third), with(first, "", "")
	const stale = "bound to a different conversation"
	expectAll(t, request{}, [][2]string{
		{whole, ""},
		{with("", second, third), ""},
		{with(first, second, ""), ""},
		{with(first, "", third), stale},
		{whole + `,'system':[{'text':'be brief','type':'text',` + marker + `}]`, ""},
		{strings.Replace(whole, user(hi, hi), join(`{'role':'user','content':'hi'}`, user(marked)), 1), ""},
		{strings.Replace(whole, user(hi, hi), user(hi), 1), "messages.1.content.0: Invalid `signature` in `thinking` block. The block is " + stale},
		{whole + `,'system':'be long'`, stale},
		{whole + `,'system':'be long','model':'claude-opus-5'`, ""},
		{whole + "," + tools(tool(`'description':'d'`), tool(deferred)), stale},
		{early + "," + tools(tool(), tool(deferred, `'description':'d'`)), ""},
		{whole + "," + tools(tool(), tool(deferred, `'description':'d'`)), "messages.3.content.0"},
		{strings.Replace(whole, "'three'", "'four'", 1), "cannot be modified"},
		{strings.Replace(whole, "toolusetest.", "toolusetest.0", 1), "Invalid `signature`"},
	})

	r, refusal := request{
		fields: early + `,'system':'be long','thinking':{'type':'adaptive','block_binding':{'prefix_mismatch_behavior':'drop_block'}}`,
		beta:   "thinking-binding-controls-2026-08-01",
	}.check()
	require.Nil(t, refusal)
	assert.Equal(t, []string{"messages.1.content.0"}, r.Dropped)
}

func FuzzCheckNeverPanics(f *testing.F) {
	f.Add(join(strict(`'a':{'$ref':'#/properties/b'},'b':{}`), answered(`'content':[`+hit+`]`)))
	f.Add(fetchTool + history(user(picture("image/webp", wideWebP(9))), model(thought, fetch, fetched), system(marked)))
	f.Add(summarize + history(model(summary), user(`{'type':'text','text':'\ud83d\ude00'}`)))
	f.Fuzz(func(t *testing.T, fields string) {
		r, refusal := request{fields: fields, beta: join(inline, onDemand)}.check()
		if refusal == nil {
			assert.NotEmpty(t, r.Signer().Sign("x"))
			assert.GreaterOrEqual(t, r.InputTokens(), 0)
		}
	})
}

func TestEffort(t *testing.T) {
	at := func(level string) string {
		return history(user(hi), `{'role':'system','content':[],'output_config':{'effort':'`+level+`'}}`)
	}
	const between = `'model':'claude-sonnet-5-5','thinking':{'type':'between_tools'},`
	const disabled = `'model':'claude-haiku-5-5','thinking':{'type':'disabled'},`
	request{fields: at("low")}.expect(t, "messages.1.output_config: Extra inputs")
	expectAll(t, request{beta: "mid-conversation-output-config-2026-07-01"}, [][2]string{
		{at("low"), ""},
		{at("huge"), "Input should be"},
		{opus5 + `'thinking':{'type':'disabled'},` + at("low"), ""},
		{opus5 + `'thinking':{'type':'disabled'},` + at("max"), "when thinking is disabled"},
		{`'model':'claude-opus-4-8',` + at("low"), "per-turn effort"},
		{`'model':'claude-fable-5',` + at("low"), "per-turn effort"},
		{between + at("low"), "cannot change"},
		{between + at("high"), ""},
		{disabled + at("high"), "cannot change"},
		{disabled + `'output_config':{'effort':'high'},` + at("high"), ""},
		{haiku + `'output_config':{'effort':'low'}`, "does not support the effort parameter"},
		{`'model':'claude-opus-4-1@20250805','output_config':{'effort':'low'}`, "does not support the effort parameter"},
		{`'model':'claude-opus-4-5','output_config':{'effort':'low'}`, ""},
		{`'model':'claude-opus-4-5','output_config':{'effort':'max'}`, "effort level 'max'"},
	})
}

func TestNoRemainingBudgetAfterASummary(t *testing.T) {
	compacted := history(model(summary), user(hi))
	expectAll(t, request{beta: join(onDemand, "task-budgets-2026-03-13")}, [][2]string{
		{compacted + `,'output_config':{'task_budget':{'total':20000}}`, ""},
		{compacted + `,'output_config':{'task_budget':{'total':20000,'remaining':5}}`, "task_budget.remaining"},
	})
}

func TestImagesInMCPResultsCountAndEachOversizedOneIsNamed(t *testing.T) {
	large := picture("image/png", wide(2001))
	_, refusal := request{fields: history(user(large), model(`{'type':'mcp_tool_use','id':'m','name':'f','server_name':'s','input':{}}`,
		`{'type':'mcp_tool_result','tool_use_id':'m','content':[`+join(large, times(19, linked))+`]}`), user(hi))}.check()
	require.NotNil(t, refusal)
	assert.Equal(t, []string{"messages.0.content.0", "messages.1.content.1.content.0"}, refusal.Paths)
}

func TestDomainListsAndCallNames(t *testing.T) {
	search := func(domain string) string {
		return tools(`{'type':'web_search_20250305','name':'web_search','blocked_domains':['` + domain + `']}`)
	}
	called := func(fields string) string {
		return history(user(hi), model(`{'type':'tool_use','id':'a','input':{},`+fields+`}`), user(resultA))
	}
	expectAll(t, request{}, [][2]string{
		{search("example.com/*/a"), ""},
		{search("*.example.com"), "wildcard"},
		{search("https://example.com"), "scheme"},
		{called(`'name':'` + strings.Repeat("n", 201) + `'`), "at most 200 characters"},
		{called(`'name':'f','caller':null`), "caller"},
	})
}
