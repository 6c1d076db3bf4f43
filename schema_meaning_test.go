package tooluse_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"image"
	"image/png"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

func TestTagsOfOtherLibrariesAreHonoured(t *testing.T) {
	type order struct {
		Size   string   `json:"size" description:"Cup size" enum:"small, large"`
		Shots  int      `json:"shots,omitempty" doc:"Shots" minimum:"1" maximum:"4" default:"2" example:"3"`
		Extras []string `json:"extras,omitempty" enums:"[\"milk\",\"a,b\"]" default:"milk" uniqueItems:"true"`
		Mail   *string  `json:"mail" validate:"required,email,max=40"`
		Codes  []string `json:"codes" binding:"gt=0,dive,oneof=a 'b c'"`
		Tip    float64  `json:"tip,omitempty" validate:"omitempty,gt=0" jsonschema_extras:"multipleOf=0.5"`
		Own    string   `json:"own" jsonschema:"description=Ours,enum=x" description:"Theirs" enum:"y"`
	}
	p := probeOf(t, mirror[order]())
	assert.JSONEq(t, `{"type":"object","additionalProperties":false,"required":["size","mail","codes","own"],"properties":{
		"size":{"type":"string","enum":["small","large"],"description":"Cup size"},
		"shots":{"type":"integer","minimum":1,"maximum":4,"description":"Shots","default":2,"examples":[3]},
		"extras":{"type":"array","items":{"type":"string","enum":["milk","a,b"]},"uniqueItems":true,"default":["milk"]},
		"mail":{"type":"string","format":"email","maxLength":40},
		"codes":{"type":"array","items":{"type":"string","enum":["a","b c"]},"minItems":1},
		"tip":{"type":"number","exclusiveMinimum":0,"multipleOf":0.5},
		"own":{"type":"string","enum":["x"],"description":"Ours"}}}`, p.schema())
	p.refuses(`{"size":"huge","shots":0}`, "/size: want one of", "/shots: want at least 1")
	assert.NotContains(t, fmt.Sprint(tooluse.Lint(p.tools.Definitions())), "tag")
}

func TestTagsOfOtherLibrariesMeanWhatTheyDoThere(t *testing.T) {
	type signup struct {
		Name string   `json:"name,omitempty" binding:"required,max=9"`
		Code string   `json:"code" validate:"min=3,required"`
		Age  *int     `json:"age" validate:"required"`
		Note string   `json:"note,omitempty" minlength:"2" readonly:"true"`
		Tags []string `json:"tags" example:"a,b"`
	}
	p := probeOf(t, mirror[signup]())
	assert.JSONEq(t, `{"type":"object","additionalProperties":false,"required":["name","code","age","tags"],"properties":{
		"name":{"type":"string","minLength":1,"maxLength":9},
		"code":{"type":"string","minLength":3},
		"age":{"type":"integer"},
		"note":{"type":"string","minLength":2,"readOnly":true},
		"tags":{"type":"array","items":{"type":"string"},"examples":[["a"],["b"]]}}}`, p.schema())
	p.refuses(`{"name":"","code":"abc","age":null,"tags":[]}`, "/name: want at least 1 character", "/age: want integer")
	assert.NotContains(t, fmt.Sprint(tooluse.Lint(p.tools.Definitions())), "not applied")
}

func TestATagOfAnotherLibraryThatDoesNotFitIsLeftToLint(t *testing.T) {
	type misfit struct {
		A string    `minimum:"1" description:"Kept"`
		B uint8     `default:"many"`
		C time.Time `format:"2006-01-02"`
		D string    `validate:"required_if=A x,email|url"`
		E string    `validate:"omitempty,min=3"`
		F int       `jsonschema:"default=0" minimum:"1"`
		G string    `hidden:"true" yaml:"g" db:"g"`
		H string    `enum:"a|b" valid:"email" optional:"true"`
	}
	p := probeOf(t, mirror[misfit]())
	assert.Contains(t, p.schema(), `"A":{"type":"string","description":"Kept"}`)
	findings := fmt.Sprint(tooluse.Lint(p.tools.Definitions()))
	for _, want := range []string{
		`minimum:"1" on misfit.A`, `default:"many" on misfit.B`, "misfit.C", `"required_if=A x"`, `"email|url"`, `"min=3" on misfit.E`, "misfit.F", `hidden:"true"`,
		`enum:"a|b" on misfit.H is not applied: separate the values with commas`, `valid:"email"`, `optional:"true"`,
	} {
		assert.Contains(t, findings, want)
	}
	assert.NotContains(t, findings, "yaml")

	type counted struct {
		N int `minimum:"1"`
	}
	p = probeOf(t, mirror[counted](tooluse.Examples(counted{})))
	assert.Contains(t, fmt.Sprint(tooluse.Lint(p.tools.Definitions())), "example 0 does not pass")
}

func TestADurationStatesItsUnitAndTakesWords(t *testing.T) {
	type input struct {
		Wait  time.Duration   `json:"wait,omitempty" jsonschema:"description=How long,maximum=2h,default=5s"`
		Limit *time.Duration  `json:"limit,omitempty" validate:"min=1s"`
		Laps  []time.Duration `json:"laps,omitempty"`
		Exact time.Duration   `json:"exact,omitempty,string"`
	}
	for _, tool := range []tooluse.Tool{mirror[input](), mirror[input](tooluse.Strict())} {
		for _, exec := range []tooluse.ExecConfig{{}, {DisableMending: true}} {
			p := probeOf(t, tool)
			p.tools = p.tools.With(exec)
			assert.Contains(t, p.schema(), "How long (In nanoseconds")
			p.accepts(`{"wait":"30s","limit":"1m 1s","laps":["1ms",7,"PT1S"],"exact":"9"}`,
				`{"wait":30000000000,"limit":61000000000,"laps":[1000000,7,1000000000],"exact":"9"}`)
			p.accepts(`{"wait":30}`, `{"wait":30}`)
			p.accepts(`{}`, `{"wait":5000000000}`)
			p.refuses(`{"wait":"3h"}`, "/wait: want at most 7200000000000 (2h0m0s)")
			p.refuses(`{"limit":"5ms"}`, "/limit: want at least 1000000000 (1s)")
			p.refuses(`{"limit":"1 5m"}`, `text such as "1h30m"`)
			require.NoError(t, offerToFake(t, toolusetest.Start(t), p.tools))
		}
	}
	result, err := mirror[input]().Execute(t.Context(), tooluse.Call{Input: json.RawMessage(`{"wait":"1us"}`)})
	require.NoError(t, err)
	assert.Equal(t, `{"wait":1000}`, result.Text())
}

func TestWhatHasOneReadingIsMended(t *testing.T) {
	p := probeOf(t, rawMirror("t", `{"type":"object","properties":{
		"day":{"type":"string","format":"date"},"at":{"type":"string","format":"date-time"},"n":{"type":"number"},"mode":{"enum":["1","fast"]},
		"id":{"type":"string"},"ids":{"type":"array","items":{"type":"string"}},"either":{"type":["integer","string"],"maximum":9},
		"file_text":{"type":"string"},"path":{"type":"string"},"kind":{"type":"string"},
		"low":{"maximum":1},"code":{"pattern":"^a"},"data":{"required":["a"],"description":"JSON"},
		"inner":{"type":"object","required":["must","may"],"properties":{"must":{"type":"integer"},"may":{"type":["integer","null"]}}}},
		"if":{"required":["kind"]},"then":{"properties":{"size":{"type":"integer"}}}}`))
	for sent, want := range map[string]string{
		`{"day":"","n":" ","mode":"","id":""}`:    `{"id":""}`,
		`{"n":"null","id":"null"}`:                `{"id":"null"}`,
		`{"id":90071992547409931,"ids":[1,2.50]}`: `{"id":"90071992547409931","ids":["1","2.50"]}`,
		`{"id":true,"mode":1}`:                    `{"id":"true","mode":"1"}`,
		`{"mode":" Fast"}`:                        `{"mode":"fast"}`,
		`{"at":"2026-01-02 03:04:05Z"}`:           `{"at":"2026-01-02T03:04:05Z"}`,
		`{"file_text":{"z":1.0,"a":[]}}`:          `{"file_text":"{\"z\":1.0,\"a\":[]}"}`,
		`{"file_text":[{"a":1}]}`:                 `{"file_text":"[{\"a\":1}]"}`,
		`{"inner":{"must":1,"may":""}}`:           `{"inner":{"must":1,"may":null}}`,
		`{"kind":"k","size":"3"}`:                 `{"kind":"k","size":3}`,
	} {
		p.accepts(sent, want)
	}
	for _, sent := range []string{
		`{"low":2}`, `{"code":"3"}`, `{"data":{}}`, `{"id":1e3}`, `{"either":10}`, `{"ids":["a",1]}`, `{"path":{"a":1}}`, `{"file_text":["a","b"]}`,
		`{"inner":{"must":"","may":1}}`, `{"day":"today"}`, `{"at":"2026-01-02 03:04:05"}`,
	} {
		p.refuses(sent, "the input is invalid")
	}
	p.tools = p.tools.With(tooluse.ExecConfig{DisableMending: true})
	p.refuses(`{"n":"","id":1}`, "/n:", "/id:")
}

func TestOutputIsSentAsWhatItHolds(t *testing.T) {
	type status string
	type page struct {
		Rows []int
		Tags map[string][]string
		Next *int
		Raw  json.RawMessage
	}
	picture := image.NewGray(image.Rect(0, 0, 2, 2))
	var file bytes.Buffer
	require.NoError(t, png.Encode(&file, picture))
	for _, c := range []struct {
		out        any
		kind, text string
	}{
		{[]byte("3 left"), "text", "3 left"},
		{[]byte("\xff\xfeh\x00i\x00"), "text", "hi"},
		{[]byte{1, 2, 3}, "text", `"AQID"`},
		{file.Bytes(), "image", ""},
		{picture, "image", ""},
		{[]byte("%PDF-1.4\n1 0 obj\n<<>>\nendobj\n%%EOF\n"), "document", ""},
		{json.RawMessage(`{"a": null}`), "text", `{"a":null}`},
		{[]int(nil), "text", "[]"},
		{map[string]int(nil), "text", "{}"},
		{&page{Tags: map[string][]string{"a": nil}}, "text", `{"Rows":[],"Tags":{"a":[]},"Next":null,"Raw":null}`},
		{(*page)(nil), "text", "null"},
		{status(`a "b"`), "text", `a "b"`},
		{new("text"), "text", "text"},
		{90 * time.Second, "text", "1m30s"},
		{errors.New("none found"), "text", "none found"},
		{[]error{errors.New("a"), nil}, "text", `["a",null]`},
		{map[string]any{"err": fmt.Errorf("b: %w", errors.ErrUnsupported), "none": struct{}{}}, "text", `{"err":"b: unsupported operation","none":{}}`},
		{struct{ Err error }{errors.New("c")}, "text", `{"Err":"c"}`},
		{bytes.NewBufferString("log"), "text", "log"},
		{&url.URL{Scheme: "https", Host: "example.com", Path: "/a b"}, "text", "https://example.com/a%20b"},
	} {
		result, err := returning("t", c.out).Execute(t.Context(), tooluse.Call{})
		require.NoError(t, err)
		assert.Equal(t, [2]string{c.kind, c.text}, [2]string{result.Content[0].Type(), result.Text()}, "%T", c.out)
	}
}

func TestDynamicReferencesFollowTheirScope(t *testing.T) {
	const list = `"list":{"$id":"list","type":"array","items":{"$dynamicRef":"#item"},"$defs":{"any":{"$dynamicAnchor":"item"}}}`
	of := func(typ string) string {
		return `{"$id":"` + typ + `s","$ref":"list","$defs":{"t":{"$dynamicAnchor":"item","type":"` + typ + `"}}}`
	}
	generic := `{"$id":"https://example.com/root","type":"object","properties":{"s":` + of("string") + `,"n":` + of("integer") + `},"$defs":{` + list + `}}`
	imported, _, err := tooluse.Import(rawMirror("t", strings.Replace(generic, `"properties":{`, `"properties":{"a b":{"type":"str"},`, 1)))
	require.NoError(t, err)
	for _, tool := range []tooluse.Tool{rawMirror("t", generic), rawMirror("t", generic, tooluse.Strict()), imported} {
		p := probeOf(t, tool)
		p.accepts(`{"s":["a"],"n":["1"]}`, `{"s":["a"],"n":[1]}`)
		p.refuses(`{"s":["a",1],"n":[1,"a"]}`, "/s/1: want string", "/n/1: want integer")
	}

	for _, words := range [][2]string{{`"$dynamicAnchor":"node"`, `"$dynamicRef":"#node"`}, {`"$recursiveAnchor":true`, `"$recursiveRef":"#"`}} {
		closedTree := rawMirror("t", `{"$id":"https://example.com/closed","type":"object",`+words[0]+`,"$ref":"tree","unevaluatedProperties":false,
			"$defs":{"tree":{"$id":"tree",`+words[0]+`,"type":"object","properties":{"kids":{"type":"array","items":{`+words[1]+`}}}}}}`)
		imported, _, err := tooluse.Import(closedTree)
		require.NoError(t, err)
		for _, p := range []probe{probeOf(t, closedTree), probeOf(t, imported)} {
			p.accepts(`{"kids":[{"kids":[]}]}`, `{"kids":[{"kids":[]}]}`)
			p.refuses(`{"kids":[{"kids":[{"typo":1}]}]}`, "/kids/0/kids/0/typo")
		}
	}

	// Without the anchor at its first target a dynamic reference is a plain one, and it may stand beside another.
	p := probeOf(t, rawMirror("t", `{"type":"object","properties":{"v":{"$id":"v","$dynamicRef":"#x","$ref":"#/$defs/low",
		"$defs":{"x":{"$anchor":"x","type":"integer"},"low":{"maximum":5}}}},"$defs":{"x":{"$dynamicAnchor":"x","type":"null"}}}`))
	p.accepts(`{"v":1}`, `{"v":1}`)
	p.refuses(`{"v":6}`, "at most 5")
	p.refuses(`{"v":1.5}`, "want integer")
}

func TestAReaderIsNotSentAsAnEmptyObject(t *testing.T) {
	result, err := registryOf(t, returning("t", strings.NewReader("abc"))).Execute(t.Context(), tooluse.Call{ID: "a", Name: "t"})
	require.NoError(t, err)
	assert.True(t, result.IsError)
	assert.Contains(t, result.Text(), "*strings.Reader")
}

func TestASchemaThatIsOnlyAReferencePointsToImport(t *testing.T) {
	tool := rawMirror("t", `{"$ref":"#/$defs/a","$defs":{"a":{"type":"object","properties":{"n":{"type":"integer"}}}}}`)
	_, err := tooluse.NewRegistry(tool)
	require.ErrorContains(t, err, "Import can resolve it")
	imported, _, err := tooluse.Import(tool)
	require.NoError(t, err)
	probeOf(t, imported).accepts(`{"n":1}`, `{"n":1}`)
}
