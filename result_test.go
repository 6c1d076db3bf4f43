package tooluse_test

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"image"
	"image/gif"
	"image/jpeg"
	"image/png"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func pngOf(tb testing.TB, width, height int) []byte {
	tb.Helper()
	var buf bytes.Buffer
	require.NoError(tb, png.Encode(&buf, image.NewGray(image.Rect(0, 0, width, height))))
	return buf.Bytes()
}

type imageBlock struct {
	Source struct {
		MediaType string `json:"media_type"`
		Data      []byte `json:"data"`
	} `json:"source"`
}

func TestWhateverAToolReturnsIsSendable(t *testing.T) {
	picture := pngOf(t, 4, 4)
	mislabelled := parse[tooluse.Block](t, `{"type":"image","source":{"type":"base64","media_type":"image/jpeg","data":"`+base64.StdEncoding.EncodeToString(picture)+`"}}`)
	found := tooluse.SearchResult("https://example.com", "Title", "a passage", " ")
	blocks := func(content ...tooluse.Block) tooluse.Result { return tooluse.Result{Content: content} }
	for name, c := range map[string]struct {
		result       tooluse.Result
		types, holds string
	}{
		"nothing":                {blocks(), "", ""},
		"blank text":             {blocks(tooluse.Text(""), tooluse.Text(" \n\u00a0"), tooluse.Block{}), "", ""},
		"invalid UTF-8":          {blocks(tooluse.Text("a\xffb")), "text", "a\uFFFDb"},
		"error without text":     {tooluse.Result{IsError: true}, "text", "failed"},
		"error with an image":    {tooluse.Result{IsError: true, Content: []tooluse.Block{tooluse.Image(picture)}}, "text", "image omitted"},
		"image":                  {blocks(tooluse.Text("see"), tooluse.Image(picture)), "text,image", "image/png"},
		"wrong media type":       {blocks(mislabelled), "image", "image/png"},
		"no image":               {blocks(tooluse.Image([]byte("<html>")), tooluse.Image(nil)), "text,text", "not a JPEG"},
		"cut image":              {blocks(tooluse.Image(picture[:len(picture)-14])), "text", "damaged"},
		"documents":              {blocks(tooluse.Document("a", []byte("%PDF-1.4")), tooluse.Document("", []byte("plain"))), "document,document", "application/pdf"},
		"binary document":        {blocks(tooluse.Document("a", []byte{0, 1}), tooluse.Document("", nil)), "text,text", "document omitted"},
		"search results":         {blocks(found, found), "search_result,search_result", "a passage"},
		"search result and text": {blocks(found, tooluse.Text("note")), "text,text", "https://example.com"},
		"a call":                 {blocks(parse[tooluse.Block](t, `{"type":"tool_use","id":"x","name":"n","input":{}}`)), "text", "tool_use"},
		"cache marker":           {blocks(parse[tooluse.Block](t, `{"type":"text","text":"x","cache_control":{"type":"ephemeral"}}`)), "text", `"text":"x"}`},
		"foreign members":        {blocks(parse[tooluse.Block](t, `{"type":"text","text":"x","annotations":{}}`), parse[tooluse.Block](t, `{"type":"browser_state"}`)), "text,text", `"text":"x"}`},
		"a huge title":           {blocks(tooluse.SearchResult("s", strings.Repeat("t", 200_000), "p")), "text", "truncated"},
		"unknown reference":      {blocks(tooluse.ToolReference("gone")), "text", "not available"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, tooluse.Config{}, returning("t", c.result))
			r.Add(calls("t"), fake.Say("ok"))
			r.mustRun("go")
			assert.Equal(t, "["+c.types+"]", shape([]tooluse.Message{{Content: r.results()[0].Content}}))
			assert.Contains(t, r.conv.Messages()[2].Content[0].String(), c.holds)
			r.goesOn()
		})
	}
}

func TestFuncOutputs(t *testing.T) {
	for want, tool := range map[string]tooluse.Tool{
		"plain":        returning("t", "plain"),
		`{"A":"<b>"}`:  returning("t", struct{ A string }{"<b>"}),
		"block":        returning("t", tooluse.Text("block")),
		"twoblocks":    returning("t", texts("two", "blocks")),
		"no JSON form": returning("t", make(chan int)),
		"partialit blew": doing("t", func(context.Context) (tooluse.Result, error) {
			return tooluse.Result{Content: texts("partial")}, errors.New("it blew")
		}),
	} {
		result, err := registryOf(t, tool).Execute(t.Context(), tooluse.Call{ID: "a", Name: "t"})
		require.NoError(t, err)
		assert.Contains(t, result.Text(), want)
	}
}

func TestImagesAreToldByTheirBytesAndScaledOnlyIfTooLarge(t *testing.T) {
	var asJPEG, asGIF bytes.Buffer
	small := image.NewGray(image.Rect(0, 0, 9, 9))
	require.NoError(t, jpeg.Encode(&asJPEG, small, nil))
	require.NoError(t, gif.Encode(&asGIF, small, nil))
	webp := []byte("RIFF\x1a\x00\x00\x00WEBPVP8L\x0d\x00\x00\x00\x2f\x00\x00\x00\x10\x07\x10\x11\x11\x88\x88\xfe\x07\x00")
	for want, data := range map[string][]byte{"image/jpeg": asJPEG.Bytes(), "image/gif": asGIF.Bytes(), "image/webp": webp, "image/png": pngOf(t, 8000, 2)} {
		got := parse[imageBlock](t, tooluse.Image(data).String()).Source
		assert.Equal(t, want, got.MediaType)
		assert.Equal(t, data, got.Data)
		assert.Equal(t, "text", tooluse.Image(data[:len(data)-5]).Type(), "a cut %s", want)
	}
	size, err := png.DecodeConfig(bytes.NewReader(parse[imageBlock](t, tooluse.Image(pngOf(t, 9000, 90)).String()).Source.Data))
	require.NoError(t, err)
	assert.Equal(t, [2]int{2000, 20}, [2]int{size.Width, size.Height})

	heavy := append(pngOf(t, 50, 50), make([]byte, 8<<20)...)
	assert.Less(t, len(tooluse.Image(heavy).String()), 10_000)
	assert.Equal(t, "image", tooluse.Image(heavy).Type())
}

func TestAPNGWithADamagedOptionalChunkIsStillSent(t *testing.T) {
	const headerEnd = 33
	whole := pngOf(t, 4, 4)
	damaged := slices.Insert(slices.Clone(whole), headerEnd, []byte("\x00\x00\x00\x01iCCPx\x00\x00\x00\x00")...)
	assert.Equal(t, whole, parse[imageBlock](t, tooluse.Image(damaged).String()).Source.Data)

	whole[headerEnd+10] ^= 1
	assert.Contains(t, tooluse.Image(whole).Text(), "damaged")
}

func TestTextIsCappedAfterMiddleware(t *testing.T) {
	whole, seen := "HEAD"+strings.Repeat("日本", 200_000)+"TAIL", 0
	reg := registryOf(t, returning("t", whole)).With(tooluse.ExecConfig{Middleware: []tooluse.Middleware{func(next tooluse.Handler) tooluse.Handler {
		return func(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
			result, err := next(ctx, call)
			seen = len(result.Text())
			return result, err
		}
	}}})
	result, err := reg.Execute(t.Context(), tooluse.Call{ID: "a", Name: "t"})
	require.NoError(t, err)
	assert.Equal(t, len(whole), seen)
	assert.InDelta(t, 99_990, len(result.Text()), 10)
	assert.Regexp(t, `^HEAD[日本]+\n\[.*truncated.*\]\n[日本]+TAIL$`, result.Text())
}

func TestTheCapHoldsAcrossBlocksOfEveryKind(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		var content []tooluse.Block
		total, kind := 0, rng.IntN(3)
		for range 1 + rng.IntN(5) {
			text := strings.Repeat([]string{"a", "é", "😀", `"`}[rng.IntN(4)], 1+rng.IntN(150))
			total += len(text)
			content = append(content, []tooluse.Block{tooluse.Text(text), tooluse.Document("", []byte(text)), tooluse.SearchResult("s", "t", text)}[kind])
		}
		result, err := registryOf(t, returning("t", content)).With(tooluse.ExecConfig{MaxResultBytes: 300}).Execute(t.Context(), tooluse.Call{ID: "a", Name: "t"})
		require.NoError(t, err)
		kept := ""
		for _, b := range result.Content {
			kept += b.Text()
		}
		require.LessOrEqual(t, len(kept), 300)
		require.NotContains(t, kept, string(utf8.RuneError))
		require.Equal(t, total > 300, strings.Count(kept, "truncated") == 1)
	}
}
