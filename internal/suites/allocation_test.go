package suites

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
)

// longConversation returns a function that runs one conversation: 30 tools of
// about 635 bytes, and three calls a turn with 4 KB results.
func longConversation(tb testing.TB, turns int) func() {
	type input struct {
		Path  string `json:"path" jsonschema:"The file to read"`
		Limit int    `json:"limit,omitempty" jsonschema:"How many lines to return"`
	}
	result := strings.Repeat("a line of the file, forty bytes in all.\n", 102)
	var tools []tooluse.Tool
	for i := range 30 {
		tools = append(tools, tooluse.Func(fmt.Sprint("tool_", i), strings.Repeat("Reads a file. ", 27),
			func(context.Context, input) (string, error) { return result, nil }))
	}
	var replies [][]byte
	for turn := range turns {
		var uses []string
		for i := range 3 {
			uses = append(uses, fmt.Sprintf(`{"type":"tool_use","id":"toolu_%d_%d","name":"tool_%d","input":{"path":"/src/main.go","limit":100}}`, turn, i, (turn+i)%30))
		}
		replies = append(replies, []byte(`{"content":[`+strings.Join(uses, ",")+`],"stop_reason":"tool_use","usage":{"input_tokens":9,"output_tokens":9}}`))
	}
	replies = append(replies, []byte(`{"content":[{"type":"text","text":"done"}],"stop_reason":"end_turn"}`))

	requests := 0
	client := clientOn(tb, func(req *http.Request) (*http.Response, error) {
		_, err := io.Copy(io.Discard, req.Body)
		requests++
		return jsonResponse(replies[requests-1]), err
	})
	runner, err := tooluse.NewRunner(client, registryOf(tb, tools...), tooluse.Config{Model: newestModel, MaxTurns: turns + 1, DisableStreaming: true})
	require.NoError(tb, err)
	return func() {
		requests = 0
		out, err := runner.Run(tb.Context(), nil, tooluse.Text("go"))
		require.NoError(tb, err)
		require.Equal(tb, []any{"done", 3 * turns, 0}, []any{out.Text(), out.Calls, out.FailedCalls})
	}
}

func BenchmarkTwoHundredTurns(b *testing.B) {
	converse := longConversation(b, 200)
	b.ReportAllocs()
	for b.Loop() {
		converse()
	}
}

func allocated(f func()) float64 {
	var before, after runtime.MemStats
	f() // so that lazy set-up is not counted
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return float64(after.TotalAlloc - before.TotalAlloc)
}

func TestAllocationGrowsWithTheConversationNotWithWhatIsSent(t *testing.T) {
	short, long := allocated(longConversation(t, 50)), allocated(longConversation(t, 200))
	require.Less(t, long, 20e6)
	require.Less(t, long/short, 4.5)
}

// allocatedBy returns what one conversation of the given replies allocates.
func allocatedBy(t *testing.T, tool tooluse.Tool, contentType string, replies ...string) float64 {
	requests := 0
	client := clientOn(t, func(req *http.Request) (*http.Response, error) {
		_, err := io.Copy(io.Discard, req.Body)
		if requests++; requests > len(replies) {
			return jsonResponse([]byte(plainReply)), err
		}
		return response(http.StatusOK, contentType, strings.NewReader(replies[requests-1])), err
	})
	runner, err := tooluse.NewRunner(client, registryOf(t, tool), tooluse.Config{Model: newestModel})
	require.NoError(t, err)
	return allocated(func() {
		requests = 0
		out, err := runner.Run(t.Context(), nil, tooluse.Text("go"))
		require.NoError(t, err)
		require.Equal(t, []int{len(replies), 0}, []int{out.Calls, out.FailedCalls})
	})
}

const oneCall = `{"content":[{"type":"tool_use","id":"a","name":"t","input":{}}],"stop_reason":"tool_use"}`

// Under the race detector, pools drop some of their buffers, so this bound is loose.
func TestOneCallAllocatesLittle(t *testing.T) {
	require.Less(t, allocatedBy(t, returning("t", "ok"), "application/json", oneCall), 64e3)
}

func TestAnImageIsEncodedOnceAndNeverCopied(t *testing.T) {
	picture := append(pngOf(t, 9, 9), make([]byte, 600_000)...)
	tool := doing("t", func(context.Context) (tooluse.Block, error) { return tooluse.Image(picture), nil })
	const encoded = 5 * 800_000
	require.InDelta(t, encoded, allocatedBy(t, tool, "application/json", slices.Repeat([]string{oneCall}, 5)...), encoded/5)
}

func TestAStreamedInputCostsAFewCopiesAndNothingForEachDelta(t *testing.T) {
	delta := func(piece string) string {
		return `data: {"type":"content_block_delta","index":0,"delta":{"type":"input_json_delta","partial_json":"` + piece + `"}}` + "\n\n"
	}
	const size = 1_000_000
	stream := "data: " + messageStart + "\n\n" +
		`data: {"type":"content_block_start","index":0,"content_block":{"type":"tool_use","id":"a","name":"t","input":{}}}` + "\n\n" +
		delta(`{\"Text\":\"`) + strings.Repeat(delta(strings.Repeat("x", 20)), size/20) + delta(`\"}`) + "data: " + messageEnd("tool_use")
	tool := tooluse.Func("t", "", func(_ context.Context, in struct{ Text string }) (int, error) { return len(in.Text), nil })
	require.Less(t, allocatedBy(t, tool, "text/event-stream", stream), 14.0*size)
}

func TestTenTimesTheCallsInAReplyAllocateTenTimesAsMuch(t *testing.T) {
	cost := func(n int, withStore bool) float64 {
		uses := make([]string, n)
		for i := range uses {
			uses[i] = fmt.Sprintf(`{"type":"tool_use","id":"c%d","name":"t","input":{}}`, i)
		}
		replies := []string{`{"content":[` + strings.Join(uses, ",") + `],"stop_reason":"tool_use"}`, plainReply}
		requests, cfg := 0, tooluse.Config{Model: newestModel}
		client := clientOn(t, func(*http.Request) (*http.Response, error) {
			requests++
			return jsonResponse([]byte(replies[(requests-1)%2])), nil
		})
		if withStore {
			cfg.Store = new(store.Memory)
		}
		runner, err := tooluse.NewRunner(client, registryOf(t, returning("t", "ok")), cfg)
		require.NoError(t, err)
		return allocated(func() {
			conv := new(tooluse.Conversation)
			out, err := runner.Run(t.Context(), conv, tooluse.Text("go"))
			require.NoError(t, err)
			require.Equal(t, n, out.Calls)
			if withStore {
				_, err = tooluse.Load(t.Context(), cfg.Store, conv.ID())
				require.NoError(t, err)
			}
		})
	}
	for _, withStore := range []bool{false, true} {
		require.Less(t, cost(2000, withStore)/cost(200, withStore), 14.0)
	}
}
