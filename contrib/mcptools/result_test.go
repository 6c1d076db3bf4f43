package mcptools_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"image"
	"image/png"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/mcptools"
)

func smallPNG(t *testing.T) []byte {
	var file bytes.Buffer
	require.NoError(t, png.Encode(&file, image.NewGray(image.Rect(0, 0, 2, 2))))
	return file.Bytes()
}

func TestEveryKindOfContentIsMapped(t *testing.T) {
	picture := base64.StdEncoding.EncodeToString(smallPNG(t))
	pdf := base64.StdEncoding.EncodeToString([]byte("%PDF-1.4\n1 0 obj<<>>endobj\ntrailer<<>>\n%%EOF\n"))
	pictureItem := `{"type":"image","mimeType":"image/jpeg","data":"` + picture + `"}`
	big := strings.Repeat("y", 90_000)

	cases := []struct {
		name, result string
		want         []string // each block's text, or else its type
		isError      bool
	}{
		{name: "empty", result: `{"content":[]}`},
		{name: "long text", result: textResult(big), want: []string{big}},
		{name: "mislabelled image", result: `{"content":[` + pictureItem + `]}`, want: []string{"image"}},
		{name: "data URL", result: `{"content":[{"type":"image","data":"data:image/png;base64,` + picture + `"}]}`, want: []string{"image"}},
		{
			name: "broken image", result: `{"content":[{"type":"image","data":"!"},{"type":"text","text":"kept"}]}`,
			want: []string{"[Binary content that is not valid base64]", "kept"},
		},
		{
			name: "audio", result: `{"content":[{"type":"audio","mimeType":"audio/wav","data":"AAAAAA=="}]}`,
			want: []string{"[Audio (audio/wav) of 4 bytes, which cannot be played here]"},
		},
		{
			name: "link", result: `{"content":[{"type":"resource_link","uri":"file:///a","name":"a","description":"The first.","mimeType":"text/csv"}]}`,
			want: []string{"[Link to resource file:///a (text/csv)] a: The first."},
		},
		{
			name: "text resource", result: `{"content":[{"type":"resource","resource":{"uri":"file:///a","text":"body"}}]}`,
			want: []string{"[Resource file:///a]\nbody"},
		},
		{
			name: "binary resources",
			result: `{"content":[{"type":"resource","resource":{"uri":"a:1","blob":"` + picture + `"}},` +
				`{"type":"resource","resource":{"uri":"a:2","blob":"` + pdf + `"}}]}`,
			want: []string{"[Resource a:1]\n", "image", "[Resource a:2]\n", "document"},
		},
		{
			name: "unknown kinds", result: `{"content":[{"type":"video","id":9007199254740993},{"type":"video","data":"` + big + `"}]}`,
			want: []string{
				`[Content of an unknown kind: {"type":"video","id":9007199254740993}]`,
				`[Content of type "video" and 90026 bytes, which cannot be shown]`,
			},
		},
		{
			name: "structure beside a summary", result: `{"content":[{"type":"text","text":"Done."}],"structuredContent":{"z":9007199254740993,"a":1.10}}`,
			want: []string{"Done.", `{"z":9007199254740993,"a":1.10}`},
		},
		{
			name: "structure repeated as text", result: `{"content":[{"type":"text","text":"{\"b\": 2, \"a\": 1}"}],"structuredContent":{"a":1,"b":2}}`,
			want: []string{`{"b": 2, "a": 1}`},
		},
		{
			name: "structure rounded in the text", result: `{"content":[{"type":"text","text":"{\"a\":9007199254740992}"}],"structuredContent":{"a":9007199254740993}}`,
			want: []string{`{"a":9007199254740992}`, `{"a":9007199254740993}`},
		},
		{name: "wrapped text", result: `{"content":[{"type":"text","text":"hi"}],"structuredContent":{"result":"hi"}}`, want: []string{"hi"}},
		{name: "wrapped image", result: `{"content":[` + pictureItem + `],"structuredContent":{"content":[` + pictureItem + `]}}`, want: []string{"image"}},
		{name: "error with structure alone", result: `{"isError":true,"structuredContent":{"code":4}}`, want: []string{`{"code":4}`}, isError: true},
		{
			name: "request for input", result: `{"resultType":"input_required","requestState":"x"}`, isError: true,
			want: []string{`MCP server "s": the tool did not finish: it asks for input that this client cannot give: multi-round-trip: exceeded maximum retries (10)`},
		},
	}
	overEachTransport(t, entries, func(t *testing.T, _ fake, server mcptools.Server) {
		tools := registry(t, connect(t, server))
		for _, c := range cases {
			result := call(t, tools, "s__reply", `{"result":`+c.result+`}`)
			var got []string
			for _, block := range result.Content {
				if block.Type() == "text" {
					got = append(got, block.Text())
				} else {
					got = append(got, block.Type())
				}
			}
			assert.Equal(t, c.want, got, c.name)
			assert.Equal(t, c.isError, result.IsError, c.name)
		}
	})
}

func TestAProtocolErrorIsAnErrorResultAndKeepsTheSession(t *testing.T) {
	overEachTransport(t, entries, func(t *testing.T, f fake, server mcptools.Server) {
		tools := registry(t, connect(t, server))
		result := call(t, tools, "s__refuse", `{"error":{"code":-32602,"message":"no such row","data":{"id":9007199254740993}}}`)
		assert.True(t, result.IsError)
		assert.Equal(t, `MCP server "s": the server refused the request: no such row (code -32602): {"id":9007199254740993}`, result.Text())

		assert.Contains(t, call(t, tools, "s__reply", `{"result":{"content":"text"}}`).Text(), "malformed")
		assert.Equal(t, "ran reply", call(t, tools, "s__reply", `{}`).Text())
		assert.Equal(t, 1, f.count(`"initialize"`))
	})
}

func TestABrokenReplyEndsItsCallAndKeepsTheChild(t *testing.T) {
	f := newFake(t, entries...)
	server := f.stdio(t, "s")
	server.Options = []tooluse.ToolOption{tooluse.Timeout(patience)}
	tools := registry(t, connect(t, server))
	const start = `{"jsonrpc":"2.0","id":ID`
	good := start + `,"result":` + textResult("fine") + `}`
	logs := `{"id":ID,"error":"a log"}` + "\nSending " + good[:40] + "\n" + start + `,"method":7}` + "\n"
	for _, c := range []struct {
		lines, want string
		isError     bool
	}{
		{start + `}`, `^$`, false},
		{start + `,"result":{"structuredContent":{"mean":NaN}}}`, `malformed: invalid character 'N'`, true},
		{start + `,"error":"no such row"}`, `refused.*no such row`, true},
		{start + `,"error":{"code":"ENOENT","message":"gone"}}`, `refused.*ENOENT.*gone`, true},
		{logs + good, `^fine$`, false},
	} {
		lines, _ := json.Marshal(c.lines)
		result := call(t, tools, "s__reply", `{"lines":`+string(lines)+`}`)
		assert.Regexp(t, c.want, result.Text(), c.lines)
		assert.Equal(t, c.isError, result.IsError, c.lines)
	}
	assert.Equal(t, 1, f.count("started"))
}
