package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/toolusetest"
)

const dummyKey = "dummy-key-for-the-fake"

// endpoint points the environment at a fake, and at nothing else.
func endpoint(t *testing.T, replies ...toolusetest.Reply) *toolusetest.Server {
	server := toolusetest.NewServer(replies...)
	t.Cleanup(server.Close)
	t.Setenv("ANTHROPIC_BASE_URL", server.URL())
	t.Setenv("ANTHROPIC_API_KEY", dummyKey)
	t.Setenv("ANTHROPIC_AUTH_TOKEN", "")
	t.Setenv("ANTHROPIC_CUSTOM_HEADERS", "")
	return server
}

func TestCheckSaysItsCostAndAsksFirst(t *testing.T) {
	server := endpoint(t, toolusetest.Say("OK"))
	for _, answer := range []string{"", "\n", "n\n", "yesterday\n"} {
		status, _, stderr := invoke(t, answer, "check")
		assert.Equal(t, 1, status)
		assert.Regexp(t, `(?s)`+server.URL()+`.*150000 tokens.*\$0\.15 .*\[y/N\].*nothing was sent`, stderr)
	}
	assert.Empty(t, server.Requests())

	status, stdout, _ := invoke(t, "Y\r\n", "check", "-only", "reply,count", "-model", "claude-opus-5-5")
	assert.Zero(t, status)
	assert.Regexp(t, `^holds +reply .*\nholds +count .*\n\n2 hold, 0 fail`, stdout)
	assert.Equal(t, "claude-opus-5-5", server.Requests()[0].Model)
}

func TestCheckSendsNothingWhenItIsCalledWrongly(t *testing.T) {
	server, existing := endpoint(t), filepath.Join(t.TempDir(), "old.json")
	require.NoError(t, os.WriteFile(existing, []byte("old"), 0o600))
	for words, c := range map[string]struct {
		status int
		args   []string
	}{
		"thread-lost": {0, []string{"-list"}}, "-save file": {0, []string{"-h"}},
		`"nope"`: {2, []string{"-only", "nope"}}, "above zero": {2, []string{"-max-tokens", "0"}}, "flags only": {2, []string{"extra"}},
		"Model": {1, []string{"-model", " "}}, "exists": {1, []string{"-save", existing}},
		"did not fit": {1, []string{"-max-tokens", "10", "-only", "reply"}},
	} {
		status, stdout, stderr := invoke(t, "", append([]string{"check", "-yes"}, c.args...)...)
		assert.Equal(t, c.status, status, words)
		assert.Contains(t, stdout+stderr, words)
	}
	t.Setenv("ANTHROPIC_API_KEY", "")
	_, _, stderr := invoke(t, "", "check", "-yes")
	assert.Contains(t, stderr, "ANTHROPIC_API_KEY")
	assert.Empty(t, server.Requests())
}

func TestCheckStopsAtABadKeyAndStillSaves(t *testing.T) {
	server, path := endpoint(t, toolusetest.Error(401, "authentication_error", "invalid key "+dummyKey)), filepath.Join(t.TempDir(), "traffic.json")
	status, _, stderr := invoke(t, "", "check", "-yes", "-save", path)
	assert.Equal(t, 1, status)
	assert.Contains(t, stderr, "stopped at reply, after 0 tokens: API error 401")
	assert.Len(t, server.Requests(), 1)
	saved, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Contains(t, string(saved), "invalid key")
	assert.NotContains(t, string(saved)+stderr, dummyKey)
}

func TestCheckFailsIfAnAssumptionDoes(t *testing.T) {
	endpoint(t, toolusetest.Say("I have no tools."))
	status, stdout, _ := invoke(t, "", "check", "-yes", "-only", "tool-call")
	assert.Equal(t, 1, status)
	assert.Regexp(t, `^FAILS +tool-call .*\n +the model made no call`, stdout)
}
