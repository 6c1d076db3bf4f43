package reply

import (
	"encoding/json"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/internal/corpus"
)

const sample = `data: {"type":"message_start","message":{"id":"m","content":[],"usage":{"input_tokens":1}}}

data: {"type":"content_block_start","index":0,"content_block":{"type":"thinking","thinking":"","signature":""}}

data: {"type":"content_block_delta","index":0,"delta":{"type":"signature_delta","signature":"s"}}

event: content_block_start
data: {"type":"content_block_start","index":1,"content_block":{"type":"tool_use","id":"a","name":"t","input":{}}}

data: {"type":"content_block_delta","index":1,"delta":{"type":"input_json_delta","partial_json":"{\"a\":1}"}}

data: {"type":"content_block_stop","index":1}

data: {"type":"message_delta","delta":{"stop_reason":"tool_use"},"usage":{"iterations":[{"type":"message"}]}}

data: {"type":"message_stop"}

`

func FuzzRead(f *testing.F) {
	f.Add(sample)
	f.Add(strings.ReplaceAll(sample, "\n", "\r\n"))
	f.Add("event: error\ndata: {")
	f.Fuzz(func(t *testing.T, stream string) {
		whole, err := Read(t.Context(), strings.NewReader(stream), func(Delta) {})
		bytewise, again := Read(t.Context(), iotest.OneByteReader(strings.NewReader(stream)), nil)
		require.Equal(t, err, again)
		require.Equal(t, whole, bytewise)
		if err == nil {
			for _, block := range whole.Blocks {
				require.True(t, json.Valid([]byte(block)), block)
			}
		}
	})
}

// agree checks the fast path against encoding/json, and reports whether it was taken.
func agree(t *testing.T, data string) bool {
	kind, index, text, ok := scanDelta([]byte(data), nil)
	if !ok {
		return false
	}
	var event struct {
		Type  string
		Index int
		Delta map[string]string
	}
	require.NoError(t, json.Unmarshal([]byte(data), &event))
	require.Equal(t, "content_block_delta", event.Type)
	require.Equal(t, event.Index, index)
	require.Equal(t, map[string]string{"type": appenders[kind].typ, appenders[kind].key: string(text)}, event.Delta)
	return true
}

func FuzzScanDelta(f *testing.F) {
	for _, a := range appenders {
		f.Add(`{"type":"content_block_delta","index":10` + a.compact + `a\n\u00e9\ud83d\ude00"}  } `)
	}
	f.Fuzz(func(t *testing.T, data string) { agree(t, data) })
}

func TestTheFastPathAgreesOnEveryRecordedEvent(t *testing.T) {
	taken := 0
	for _, rec := range corpus.Recordings(t) {
		for _, ex := range rec.Exchanges {
			for line := range strings.SplitSeq(ex.Response.Body, "\n") {
				if data, ok := strings.CutPrefix(line, "data: "); ok && agree(t, data) {
					taken++
				}
			}
		}
	}
	require.Positive(t, taken)
}
