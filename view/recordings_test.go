package view_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/internal/corpus"
	"github.com/tooluse/tooluse/view"
)

func TestRecordedHistoriesAreShownWithEachResultBesideItsCall(t *testing.T) {
	shown := 0
	for _, recording := range corpus.Recordings(t) {
		for _, exchange := range recording.Exchanges {
			var request struct{ Messages []tooluse.Message }
			if exchange.Response.Status != 200 || json.Unmarshal(exchange.Request.Body, &request) != nil || len(request.Messages) == 0 {
				continue
			}
			calls := 0
			for _, m := range request.Messages {
				for _, b := range m.Content {
					if strings.HasSuffix(b.Type(), "tool_use") {
						calls++
					}
				}
			}
			timeline := view.OfMessages(request.Messages)
			assert.Equal(t, calls, strings.Count(asHTML(t, timeline), `<article class="call`), recording.Name)
			if text := asText(t, timeline); !strings.Contains(text, "REDACTED") { // that parts ids from their calls
				assert.NotRegexp(t, "answers no open call|another API's form", text, recording.Name)
			}
			shown++
		}
	}
	require.NotZero(t, shown)
	t.Log(shown, "histories")
}
