package sample

import (
	"context"
	"encoding/json"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

const model = "claude-opus-5-5"

// NewRunner returns a Runner on a fake API that gives those replies.
func NewRunner(t testing.TB, cfg tooluse.Config, tools []tooluse.Tool, replies ...toolusetest.Reply) *tooluse.Runner {
	registry, err := tooluse.NewRegistry(tools...)
	require.NoError(t, err)
	if cfg.Model == "" {
		cfg.Model = model
	}
	runner, err := tooluse.NewRunner(toolusetest.Start(t, replies...).Client(), registry, cfg)
	require.NoError(t, err)
	return runner
}

// Say runs conv with that input, to its end.
func Say(t testing.TB, runner *tooluse.Runner, conv *tooluse.Conversation, text string) {
	_, err := runner.Run(t.Context(), conv, tooluse.Text(text))
	require.NoError(t, err)
}

// Slow returns a tool that takes any input, and gives that result after that time.
func Slow[Out any](name string, took time.Duration, out Out, err error, opts ...tooluse.ToolOption) tooluse.Tool {
	return tooluse.Func(name, "Serves the test.", func(context.Context, map[string]json.RawMessage) (Out, error) {
		time.Sleep(took)
		return out, err
	}, opts...)
}

// Using sets a reply's usage.
func Using(read, written, out int, reply toolusetest.Reply) toolusetest.Reply {
	reply.Usage = toolusetest.Usage{InputTokens: 4, CacheReadTokens: read, CacheWriteTokens: written, OutputTokens: out}
	return reply
}
