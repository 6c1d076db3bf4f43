package reply

import (
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// repeated makes a stream of one block and n events, in which # stands for the count.
func repeated(typ, event string, n int) string {
	var b strings.Builder
	fmt.Fprintf(&b, "data: {\"type\":\"message_start\"}\n\ndata: {\"type\":\"content_block_start\",\"index\":0,\"content_block\":{\"type\":%q}}\n\n", typ)
	for i := range n {
		b.WriteString("data: " + strings.ReplaceAll(event, "#", fmt.Sprint(i+1)) + "\n\n")
	}
	return b.String() + `data: {"type":"message_delta","delta":{"stop_reason":"end_turn"}}` + "\n\n" + `data: {"type":"message_stop"}`
}

func TestTenTimesTheEventsAllocateAboutTenTimesAsMuch(t *testing.T) {
	delta := func(members string) string {
		return `{"type":"content_block_delta","index":0,"delta":{` + members + `}}`
	}
	for _, c := range []struct{ typ, event, last string }{
		{"novel", delta(`"type":"novel_delta","words":"word # "`), "word 9999 word 10000"},
		{"novel", delta(`"type":"novel_delta","key#":#`), `"key9999":9999,"key10000":10000`},
		{"thinking", delta(`"type":"signature_delta","signature":"#/"`), "9999/10000"},
		{"text", delta(`"type":"citations_delta","citation":{"n":#}`), `{"n":9999},{"n":10000}`},
		{"text", `{"type":"content_block_start","index":#0,"content_block":{"type":"tool_use","id":"c#","input":{}}}`, "c10000"},
		{"text", `{"type":"message_delta","key#":#,"usage":{"count#":#}}`, `"count9999":9999,"count10000":10000`},
	} {
		allocated := func(n int) (float64, string) {
			stream := strings.NewReader(repeated(c.typ, c.event, n))
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			r, err := Read(t.Context(), stream, func(Delta) {})
			runtime.ReadMemStats(&after)
			require.NoError(t, err)
			return float64(after.TotalAlloc - before.TotalAlloc), string(r.Blocks[len(r.Blocks)-1]) + string(r.Extra())
		}
		small, _ := allocated(1000)
		large, read := allocated(10_000)
		require.Less(t, large/small, 20.0, c.event)
		require.Contains(t, read, c.last)
	}
}

type endless struct {
	text string
	read int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.read%len(e.text):])
	e.read += n
	return n, nil
}

func TestAnEndlessStreamIsRefusedSoon(t *testing.T) {
	for text, limit := range map[string]string{
		`data: {"type":"content_block_start","index":0,"content_block":{"type":"text"}}` + "\n\n" + `data: {"type":"content_block_stop","index":0}` + "\n\n": "100,000 blocks",
		`data: {"type":"content_block_delta","index":0,"delta":{"type":"text_delta","text":""}}` + "\n\n":                                                    "1,000,000 events",

		"event: ping\n\n": "1,000,000 events", ":\n": "1,000,000 lines", "\r": "1,000,000 lines", "data:\n": "1,000,000 lines", "x\n": "1,000,000 lines",
	} {
		start, _, _ := strings.Cut(repeated("text", "", 0), `data: {"type":"message_delta"`)
		_, err := Read(t.Context(), io.MultiReader(strings.NewReader(start), &endless{text: strings.Repeat(text, 100)}), nil)
		require.ErrorIs(t, err, ErrMalformed)
		require.ErrorContains(t, err, limit)
	}
}
