package toolusetest_test

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/toolusetest"
)

func TestRecordedTrafficReplaysWithoutCredentials(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "traffic.json")
	requests := []string{
		body(streamed, hello),
		body(streamed, hello),
		body(`"mcp_servers":[{"authorization_token":"mcp-\"token"}],`, hello),
		body(`"system":"binary",`, hello),
	}
	var live []answer
	t.Run("record", func(t *testing.T) {
		s := toolusetest.Start(t,
			toolusetest.Say("first").DropAfter(2),
			toolusetest.Say("second").WithHeader("Set-Cookie", "crumb"),
			toolusetest.Error(401, "authentication_error", "bad key "+secret).WithHeader("Retry-After", "7"),
			toolusetest.HTTP(200, "application/octet-stream", "\xff\x00"))
		c := callerOf(s)
		c.url, c.beta = c.url+"?key=in-query", "mcp-client-2025-11-20"
		c.client.Transport = toolusetest.Record(t, path, c.client.Transport)
		for _, request := range requests {
			live = append(live, c.post(t.Context(), request))
		}
		assert.Equal(t, requests[2], string(s.Requests()[2].Body), "the real request keeps its token")
	})
	t.Run("no traffic keeps the file", func(t *testing.T) { toolusetest.Record(t, path, nil) })

	file, err := os.ReadFile(path)
	require.NoError(t, err)
	for _, private := range []string{secret, "mcp-", "crumb", "in-query", "toolusetest.invalid"} {
		assert.NotContains(t, string(file), private)
	}

	tb := &spy{TB: t}
	c := caller{client: &http.Client{Transport: toolusetest.Replay(tb, path)}, url: "http://replay.invalid/v1/messages"}
	assert.Equal(t, "false", c.post(t.Context(), body(`"system":"changed",`, hello)).header.Get("X-Should-Retry"))
	assert.Regexp(t, `(?s)no such request.*sent: .*"system":"changed".*recorded: .*"stream":true`, tb.take())

	assert.Equal(t, "\xff\x00", c.post(t.Context(), " "+requests[3]).body)
	dropped := c.post(t.Context(), requests[0])
	assert.Equal(t, live[0].body, dropped.body)
	assert.ErrorIs(t, dropped.err, io.ErrUnexpectedEOF)
	assert.Equal(t, live[1].body, c.post(t.Context(), requests[1]).body)
	denied := c.post(t.Context(), requests[2])
	assert.Equal(t, http.StatusUnauthorized, denied.status)
	assert.Equal(t, "7", denied.header.Get("Retry-After"))
	assert.Empty(t, tb.take())

	c.post(t.Context(), requests[0])
	assert.Contains(t, tb.take(), "no response left")
}
