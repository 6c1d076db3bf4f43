package anthropicsdk_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/anthropics/anthropic-sdk-go/v2/option"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

const profileARN = "arn:aws:bedrock:eu-west-1:123456789012:application-inference-profile/a1b2"

func TestBedrockGetsTheVersionThatTheModelTakes(t *testing.T) {
	current := map[string]bool{
		"anthropic.claude-opus-4-7":                   true,
		"anthropic.claude-opus-4-10-v1:0":             true,
		"global.anthropic.claude-fable-5":             true,
		"us.anthropic.claude-sonnet-5-20260101-v1:0":  true,
		"anthropic.claude-opus-4-6-v1":                false,
		"eu.anthropic.claude-haiku-4-5-20251001-v1:0": false,
		"anthropic.claude-sonnet-4-20250514-v1:0":     false,
		"anthropic.claude-3-7-sonnet-20250219-v1:0":   false,
		profileARN: false,
	}
	old := map[string]string{bedrockRuntime.name: "bedrock-2023-05-31", bedrockMantle.name: "2023-06-01"}
	onEach(t, []platform{bedrockRuntime, bedrockMantle}, func(t *testing.T, p platform) {
		c := startCloud(t, p, refuse(http.StatusForbidden, ""))
		client := c.client(tooluse.ClientConfig{})
		for id, takesCurrent := range current {
			before := len(c.requests())
			_, err := ask(t, client, tooluse.Config{Model: id})
			assert.Equal(t, http.StatusForbidden, apiError(t, err).StatusCode)
			require.Len(t, c.requests(), before+1)
			in, want := c.requests()[before], old[p.name]
			if takesCurrent {
				want = "2026-10-21"
			}
			assert.Equal(t, want, in.version, id)
			assert.Equal(t, id, gjson.Get(in.body, "model").Str)
		}
	})
}

func TestVersionInTheOptionsIsKept(t *testing.T) {
	c := startCloud(t, bedrockRuntime, scripted(t, toolusetest.Say("Hi")))
	_, err := ask(t, c.client(tooluse.ClientConfig{}, option.WithHeader("anthropic-version", "2027-01-01")), tooluse.Config{Model: profileARN})
	require.NoError(t, err)
	assert.Equal(t, "2027-01-01", c.requests()[0].version)
}

func TestBedrockCountsForTheModelBehindAProfile(t *testing.T) {
	c := startCloud(t, bedrockRuntime, func(w http.ResponseWriter, in invocation) {
		relay(w, in, http.StatusOK, nil, strings.NewReader(`{"input_tokens":7}`))
	})
	for i, ids := range [][2]string{
		{"us-gov.anthropic.claude-haiku-4-5-20251001-v1:0", "anthropic.claude-haiku-4-5-20251001-v1:0"},
		{"arn:aws:bedrock:eu-west-1::foundation-model/anthropic.claude-opus-4-5", "arn:aws:bedrock:eu-west-1::foundation-model/anthropic.claude-opus-4-5"},
	} {
		cfg := tooluse.Config{Model: ids[0], Thinking: tooluse.Thinking{Type: tooluse.ThinkingEnabled, BudgetTokens: 2000}}
		n, err := must(tooluse.NewRunner(c.client(tooluse.ClientConfig{}), nil, cfg)).CountTokens(t.Context(), nil)
		require.NoError(t, err)
		assert.Equal(t, 7, n)
		assert.Equal(t, ids[1], gjson.Get(c.requests()[i].body, "model").Str)
		assert.Equal(t, "bedrock-2023-05-31", c.requests()[i].version)
	}
}

func TestSignatureCheckRefusesAChangedBody(t *testing.T) {
	p := bedrockRuntime
	p.auth = func(r *http.Request, body []byte) error {
		assert.ErrorContains(t, bedrockRuntime.auth(r, append(body, ' ')), "does not match")
		return bedrockRuntime.auth(r, body)
	}
	_, err := ask(t, startCloud(t, p, scripted(t, toolusetest.Say("Hi"))).client(tooluse.ClientConfig{}), tooluse.Config{Model: model})
	assert.NoError(t, err)
}

func throw(exception, message string) backend {
	return func(w http.ResponseWriter, _ invocation) {
		writeChunk(w, messageStart)
		writeFrame(w, "exception", exception, `{"message":"`+message+`"}`)
	}
}

func TestExceptionFramesAreAPIErrors(t *testing.T) {
	for exception, status := range map[string]int{
		"validationException": 400, "throttlingException": 429, "modelTimeoutException": 504,
		"serviceUnavailableException": 529, "modelStreamErrorException": 500, "newException": 500,
	} {
		c := startCloud(t, bedrockRuntime, throw(exception, "Why"))
		_, err := ask(t, c.client(tooluse.ClientConfig{MaxAttempts: 1}), tooluse.Config{Model: model})
		e := apiError(t, err)
		assert.Equal(t, status, e.StatusCode, exception)
		assert.Equal(t, status != 400, e.Retryable, exception)
		assert.Equal(t, "Why", e.Message)
		assert.Contains(t, strings.ToLower(e.Type+e.Code), strings.ToLower(exception))
	}
}

func TestExceptionForALongPromptIsAFullContext(t *testing.T) {
	c := startCloud(t, bedrockRuntime, throw("validationException", "Input is too long for requested model."))
	_, err := ask(t, c.client(tooluse.ClientConfig{}), tooluse.Config{Model: model})
	assert.ErrorIs(t, err, tooluse.ErrContextFull)
}

func TestStreamCutInsideAFrameIsRetried(t *testing.T) {
	var cut atomic.Bool
	answer := scripted(t, toolusetest.Say("Hi"))
	c := startCloud(t, bedrockRuntime, func(w http.ResponseWriter, in invocation) {
		if cut.Swap(true) {
			answer(w, in)
			return
		}
		writeChunk(w, messageStart)
		_, _ = w.Write([]byte{0, 0, 1})
	})
	out, err := ask(t, c.client(tooluse.ClientConfig{}), tooluse.Config{Model: model})
	require.NoError(t, err)
	assert.Equal(t, "Hi", out.Text())
	assert.Len(t, c.requests(), 2)
}
