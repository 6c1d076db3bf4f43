package rules_test

import (
	"encoding/json"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/internal/corpus"
	"github.com/tooluse/tooluse/toolusetest/internal/rules"
)

// impliedBetas stands in for the header where a recorder kept none: each beta,
// with what in a request shows that it was sent.
var impliedBetas = map[string]*regexp.Regexp{
	"advisor-tool-2026-03-01":                  regexp.MustCompile(`"advisor_20260301"`),
	"compact-2026-01-12":                       regexp.MustCompile(`"compact_20260112"`),
	"computer-use-2025-01-24":                  regexp.MustCompile(`"computer_20250124"`),
	"computer-use-2025-11-24":                  regexp.MustCompile(`"computer_20251124"`),
	"mcp-client-2025-11-20":                    regexp.MustCompile(`"mcp_servers"`),
	"mid-conversation-tool-changes-2026-07-01": regexp.MustCompile(`"tool_addition"`),
	"task-budgets-2026-03-13":                  regexp.MustCompile(`"task_budget"`),
}

func checkRecorded(e corpus.Exchange) *rules.Refusal {
	betas := slices.Clone(e.Request.Betas)
	for beta, sign := range impliedBetas {
		if len(e.Request.Betas) == 0 && sign.Match(e.Request.Body) {
			betas = append(betas, beta)
		}
	}
	header := http.Header{"X-Api-Key": {"key"}, "Anthropic-Version": {"2023-06-01"}, "Anthropic-Beta": betas}
	_, refusal := rules.Check(http.MethodPost, rules.MessagesPath, header, e.Request.Body, new(rules.Memory))
	return refusal
}

func TestAgreesWithRecordedTraffic(t *testing.T) {
	var accepted, refused, hidden int
	for _, recording := range corpus.Recordings(t) {
		for i, e := range recording.Exchanges {
			switch {
			case string(e.Request.Body) == "null":
			case e.Response.Status == http.StatusOK:
				accepted++
				assert.Nil(t, checkRecorded(e), "%s, exchange %d", recording.Name, i)
			case e.Response.Status != http.StatusBadRequest:
			case strings.Contains(e.Response.Body, "Schema is too complex for compilation"):
				hidden++ // the size of the grammar is not published
			default:
				refused++
				var recorded struct {
					Error struct{ Type, Message string }
				}
				require.NoError(t, json.Unmarshal([]byte(e.Response.Body), &recorded))
				if refusal := checkRecorded(e); assert.NotNil(t, refusal, "%s: %s", recording.Name, recorded.Error.Message) {
					assert.Equal(t, recorded.Error.Type, refusal.Type, recording.Name)
					assert.Equal(t, gist(recorded.Error.Message), gist(refusal.Message), recording.Name)
				}
			}
		}
	}
	assert.Positive(t, accepted)
	assert.Positive(t, refused)
	t.Logf("%d accepted, %d refused, %d for the hidden grammar limit", accepted, refused, hidden)
}

var (
	leadingPath = regexp.MustCompile(`^messages\.[\w.]+: `)
	trailer     = regexp.MustCompile(`(\. |definitions: ).*`)
)

// gist is the first sentence of a message, less the position in the history.
func gist(message string) string {
	return trailer.ReplaceAllString(leadingPath.ReplaceAllString(message, ""), "")
}
