package toolsearch_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/tools/toolsearch"
)

const dummyKey = "dummy/secret-key"

func embedAt(t *testing.T, handler http.HandlerFunc) ([][]float32, error) {
	server := httptest.NewServer(handler)
	defer server.Close()
	client := server.Client()
	embed, err := toolsearch.Endpoint(toolsearch.EndpointConfig{
		URL: server.URL + "/v1/embeddings?token=secret-token", Model: "small", APIKey: dummyKey + "\n", HTTPClient: client,
	})
	require.NoError(t, err)
	assert.Nil(t, client.CheckRedirect, "the caller's client is left alone")
	return embed(t.Context(), []string{"a", `"b"`})
}

func TestEndpointSpeaksTheCommonShape(t *testing.T) {
	for _, reply := range []string{
		`{"data":[{"index":1,"embedding":[3,4]},{"index":0,"embedding":[1,2]}]}`,
		`{"data":[{"embedding":[1,2]},{"embedding":[3,4]}]}`,
	} {
		vectors, err := embedAt(t, func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			assert.JSONEq(t, `{"model":"small","input":["a","\"b\""]}`, string(body))
			assert.Equal(t, "POST /v1/embeddings Bearer "+dummyKey, r.Method+" "+r.URL.Path+" "+r.Header.Get("Authorization"))
			fmt.Fprint(w, reply)
		})
		require.NoError(t, err)
		assert.Equal(t, [][]float32{{1, 2}, {3, 4}}, vectors)
	}
}

func TestEndpointErrorsNameTheCauseAndNoSecret(t *testing.T) {
	for _, c := range []struct {
		status     int
		body, want string
	}{
		{401, `{"error":{"message":"bad key ***secret"}}`, "401: the key was refused"},
		{429, `{"error":{"message":"dummy\/secret-key is over its quota"}}`, "429: [hidden] is over its quota"},
		{404, `{"error":"no model at ?token=secret-token"}`, "404: no model at"},
		{500, `{"error":"` + strings.Repeat("x", 375) + dummyKey + `"}`, "500: xxx"},
		{502, `<html>` + dummyKey, "status 502"},
		{200, `<html>`, "not a list of embeddings"},
		{200, `{"data":[]}`, "0 vectors for 2 texts"},
		{200, `{"data":[{"index":0,"embedding":[1]},{"index":0,"embedding":[1]}]}`, "index 0"},
		{200, `{"data":[{"index":-1,"embedding":[1]},{}]}`, "index -1"},
	} {
		_, err := embedAt(t, func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(c.status)
			fmt.Fprint(w, c.body)
		})
		require.ErrorContains(t, err, c.want)
		assert.NotContains(t, err.Error(), "secret")
	}
	_, err := embedAt(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	require.Error(t, err)
	assert.NotContains(t, err.Error(), "token")
}

func TestEndpointFollowsNoRedirect(t *testing.T) {
	var reached atomic.Bool
	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached.Store(true) }))
	defer other.Close()
	_, err := embedAt(t, func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, other.URL, http.StatusTemporaryRedirect)
	})
	assert.ErrorContains(t, err, "redirects are not followed")
	assert.False(t, reached.Load())
}

func TestEndpointRefusesBadSettings(t *testing.T) {
	for _, address := range []string{"", "localhost:80", "ftp://localhost", "http://user:secret@%zz"} {
		_, err := toolsearch.Endpoint(toolsearch.EndpointConfig{URL: address})
		assert.EqualError(t, err, "toolsearch: the embeddings endpoint is not an http or https URL")
	}
	_, err := toolsearch.Endpoint(toolsearch.EndpointConfig{URL: "http://localhost", APIKey: "secret\r\nX: y"})
	assert.EqualError(t, err, "toolsearch: the embeddings key has a control character")
}
