package toolusetest_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/toolusetest"
)

func askBatches(t *testing.T, s *toolusetest.Server, method, path, body string) string {
	req, err := http.NewRequestWithContext(t.Context(), method, s.URL()+"/v1/messages/batches"+path, strings.NewReader(body))
	require.NoError(t, err)
	req.Header = http.Header{"X-Api-Key": {"dummy"}, "Anthropic-Version": {"2026-10-21"}}
	resp, err := s.ClientConfig().HTTPClient.Do(req)
	require.NoError(t, err)
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	require.NoError(t, err)
	synctest.Wait()
	return fmt.Sprint(resp.StatusCode, " ", string(answer))
}

// batchOf has a request for each of the members, with its index for an id.
func batchOf(members ...string) string {
	var requests []string
	for i, member := range members {
		requests = append(requests, fmt.Sprintf(
			`{"custom_id":"%d","params":{%s"model":"claude-opus-5-5","max_tokens":9,"messages":[{"role":"user","content":"Hi"}]}}`, i, member))
	}
	return `{"requests":[` + strings.Join(requests, ",") + `]}`
}

func TestABatchFromCreationToDeletion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := toolusetest.Start(t, toolusetest.Say("Hello"), toolusetest.Expired(), toolusetest.Say("cut").DropAfter(1))
		s.SetBatchTime(time.Hour)
		const id = "/msgbatch_000001"
		assert.Contains(t, askBatches(t, s, "POST", "", batchOf("", "", "", `"stream":true,`, `"speed":"fast",`, `"thread":{"type":"create"},`,
			`"tools":[{"type":"wait_20261101","name":"wait"}],`, `"unknown":1,`)), `"processing":8`)
		assert.Regexp(t, "^400", askBatches(t, s, "GET", id+"/results", ""))
		assert.Regexp(t, "^400", askBatches(t, s, "DELETE", id, ""))
		time.Sleep(2 * time.Hour)
		assert.Contains(t, askBatches(t, s, "GET", id, ""), `"errored":6,"expired":1,"processing":0,"succeeded":1`)
		kinds := map[string]string{}
		for line := range strings.Lines(strings.TrimPrefix(askBatches(t, s, "GET", id+"/results", ""), "200 ")) {
			var r struct {
				ID     string `json:"custom_id"`
				Result struct{ Type string }
			}
			require.NoError(t, json.Unmarshal([]byte(line), &r))
			kinds[r.ID] = r.Result.Type
		}
		assert.Subset(t, kinds, map[string]string{"0": "succeeded", "1": "expired", "2": "errored"})
		assert.Len(t, s.Refused(), 5)
		assert.Equal(t, id[1:], s.Requests()[0].Batch)
		assert.Contains(t, askBatches(t, s, "DELETE", id, ""), "message_batch_deleted")
		assert.Regexp(t, "^404", askBatches(t, s, "GET", id, ""))
	})
}

func TestBatchesAreCheckedListedAndCancelled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := toolusetest.Start(t)
		s.SetBatchTime(time.Hour)
		for range 3 {
			askBatches(t, s, "POST", "", batchOf(""))
		}
		assert.Contains(t, askBatches(t, s, "GET", "?limit=2", ""), `"has_more":true,"first_id":"msgbatch_000003","last_id":"msgbatch_000002"`)
		assert.Contains(t, askBatches(t, s, "GET", "?after_id=msgbatch_000002", ""), `"has_more":false,"first_id":"msgbatch_000001"`)
		assert.Contains(t, askBatches(t, s, "GET", "?before_id=msgbatch_000001&limit=1", ""), `"has_more":true,"first_id":"msgbatch_000002"`)
		assert.Contains(t, askBatches(t, s, "POST", "/msgbatch_000002/cancel", ""), `"canceling"`)
		assert.Contains(t, askBatches(t, s, "GET", "/msgbatch_000002/results", ""), `{"type":"canceled"}`)
		assert.Empty(t, s.Requests())
		for _, bad := range []string{batchOf(), "[", strings.Replace(batchOf("", ""), `"1"`, `"0"`, 1), strings.Replace(batchOf(""), `"0"`, `"a b"`, 1)} {
			assert.Regexp(t, "^400", askBatches(t, s, "POST", "", bad))
		}
	})
}

func TestCloseWaitsForABatchThatIsBeingAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, answered := toolusetest.Start(t), 0
		s.Respond(func(toolusetest.Request) toolusetest.Reply {
			time.Sleep(time.Minute)
			answered++
			return toolusetest.Say("Hello")
		})
		askBatches(t, s, "POST", "", batchOf("", ""))
		s.Close()
		assert.Equal(t, 1, answered)
	})
}
