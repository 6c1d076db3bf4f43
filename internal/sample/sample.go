// Package sample scripts the conversations that the viewer's tests and its screenshot show.
package sample

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

// Incident is a conversation with parallel calls, an image, a failure, a child and a cache miss.
func Incident(t *testing.T) *tooluse.Conversation {
	var conv tooluse.Conversation
	require.NoError(t, conv.SetID("oncall/checkout-latency"))
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(time.Date(2026, 12, 1, 9, 14, 2, 0, time.UTC)))
		paced := func(read, written, out int, blocks ...fake.Block) fake.Reply {
			reply := Using(read, written, out, fake.Turn(blocks...))
			reply.Pace = 45 * time.Millisecond
			return reply
		}
		child := NewRunner(t, tooluse.Config{Model: "claude-haiku-5-5"},
			[]tooluse.Tool{Slow("git_diff", 120*time.Millisecond, "- pool.MaxConns = 40\n+ pool.MaxConns = 4", nil)},
			paced(0, 4210, 58, fake.Call("git_diff", `{"release":"v2.41.0"}`)),
			paced(4210, 130, 31, fake.Text("It cut the database pool from 40 connections to 4.")),
		)
		tools := []tooluse.Tool{
			Slow("plot_metric", 840*time.Millisecond, tooluse.Image(plot(t)), nil),
			Slow("list_deploys", 310*time.Millisecond, "08:52  v2.41.0  checkout\n07:30  v1.18.2  search", nil),
			Slow("search_logs", 1500*time.Millisecond, "", errors.New("the log index timed out")),
			tooluse.Agent("review_release", "Reads what a release changed.", child),
			Slow("roll_back", 2200*time.Millisecond, "checkout is on v2.40.3", nil),
		}
		runner := NewRunner(t, tooluse.Config{System: "You help the engineer on call."}, tools,
			paced(0, 5120, 214,
				fake.Call("plot_metric", `{"metric":"checkout.p95"}`),
				fake.Call("list_deploys", `{"since":"2h"}`),
				fake.Call("search_logs", `{"service":"checkout"}`)),
			paced(5120, 1480, 96, fake.Call("review_release", `{"task":"What in v2.41.0 could slow checkout?"}`)),
			paced(6600, 190, 64, fake.Text("Release v2.41.0 shrank the database pool, so requests queue for a connection. Shall I roll it back?")),
			paced(0, 6880, 72, fake.Thinking("The last good release is v2.40.3."), fake.Call("roll_back", `{"to":"v2.40.3"}`)),
			paced(6880, 140, 28, fake.Text("Checkout is back on v2.40.3.")),
		)
		Say(t, runner, &conv, "Checkout has been slow since about nine. Why?")
		time.Sleep(12 * time.Minute)
		Say(t, runner, &conv, "Yes, roll it back.")
	})
	return &conv
}

func plot(t *testing.T) []byte {
	img := image.NewRGBA(image.Rect(0, 0, 240, 56))
	draw.Draw(img, img.Rect, image.White, image.Point{}, draw.Src)
	for i, height := range []int{9, 11, 8, 10, 12, 9, 10, 11, 9, 10, 22, 38, 44, 41, 46, 43, 45, 47, 44} {
		shade := color.RGBA{165, 173, 185, 255}
		if height > 20 {
			shade = color.RGBA{224, 96, 84, 255}
		}
		draw.Draw(img, image.Rect(7+12*i, 52-height, 16+12*i, 52), image.NewUniform(shade), image.Point{}, draw.Src)
	}
	var out bytes.Buffer
	require.NoError(t, png.Encode(&out, img))
	return out.Bytes()
}

// Unruly has markup, a request for a resource, terminal controls and a bidirectional override.
const Unruly = `"'></title></style></div><script>window.ran=1</script><img src=http://127.0.0.1:1/x onerror="window.ran=1">` +
	"\x1b[2J\x1b]0;title\a\r\u009b\u202eflip"

// UnrulyMessages has Unruly in each place of a history that can hold text.
func UnrulyMessages() string {
	quoted, _ := json.Marshal(Unruly)
	return strings.ReplaceAll(`[
		{"role":"system","content":@}, {"role":@,"content":@},
		{"role":"user","content":[{"type":"text","text":@},{"type":@,"x":@},
			{"type":"image","source":{"type":"url","url":@}},
			{"type":"image","source":{"type":"base64","media_type":@,"data":"AAAA"}},
			{"type":"image","source":{"type":"base64","media_type":"image/svg+xml","data":"PHN2Zy8+"}},
			{"type":"image","source":{"type":"base64","media_type":"image/png","data":@}},
			{"type":"document","title":@,"source":{"type":"text","media_type":"text/plain","data":@}}]},
		{"role":"assistant","content":[{"type":"thinking","thinking":@,"signature":"s"},
			{"type":"text","text":@,"citations":[{"type":"web_search_result_location","url":@,"title":@,"cited_text":@}]},
			{"type":"server_tool_use","id":"srvtoolu_1","name":"web_search","input":{"query":@}},
			{"type":"web_search_tool_result","tool_use_id":"srvtoolu_1","content":[{"type":"web_search_result","url":@,"title":@}]},
			{"type":"tool_use","id":@,"name":@,"input":{@:@,"nested":[@]}}]},
		{"role":"user","content":[{"type":"tool_result","tool_use_id":@,"is_error":true,"content":@}]}]`, "@", string(quoted))
}

// endlessModel answers each request with two calls. Unlike the fake API it does not read the
// request, which would take most of the time.
type endlessModel struct{ turns int }

func (m *endlessModel) RoundTrip(r *http.Request) (*http.Response, error) {
	m.turns++
	read, written := m.turns*150, 150
	if m.turns%200 == 0 {
		read, written = 0, read+written
	}
	body := fmt.Sprintf(`{"id":"msg_1","type":"message","role":"assistant","model":%q,"stop_reason":"tool_use","content":[
		{"type":"text","text":"I will read on."},
		{"type":"tool_use","id":"toolu_a%[2]d","name":"read","input":{"page":%[2]d}},
		{"type":"tool_use","id":"toolu_b%[2]d","name":"read","input":{"page":%[2]d,"back":true}}],
		"usage":{"input_tokens":4,"output_tokens":60,"cache_read_input_tokens":%d,"cache_creation_input_tokens":%d}}`,
		model, m.turns, read, written)
	header := http.Header{"Content-Type": {"application/json"}}
	return &http.Response{StatusCode: http.StatusOK, Header: header, Body: io.NopCloser(strings.NewReader(body))}, r.Body.Close()
}

// Long is a conversation in which each turn has two calls, each with a result of 1 kB.
func Long(t testing.TB, turns int) *tooluse.Conversation {
	tools, err := tooluse.NewRegistry(Slow("read", 0, strings.Repeat("some text ", 100), nil))
	require.NoError(t, err)
	client, err := tooluse.NewClient(tooluse.ClientConfig{
		APIKey: "dummy", BaseURL: "http://127.0.0.1", IgnoreEnv: true, HTTPClient: &http.Client{Transport: new(endlessModel)},
	})
	require.NoError(t, err)
	runner, err := tooluse.NewRunner(client, tools, tooluse.Config{Model: model, MaxTurns: turns, DisableStreaming: true})
	require.NoError(t, err)
	var conv tooluse.Conversation
	_, err = runner.Run(t.Context(), &conv, tooluse.Text("Read on."))
	require.ErrorIs(t, err, tooluse.ErrMaxTurns)
	return &conv
}
