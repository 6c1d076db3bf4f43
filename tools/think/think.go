// Package think has a tool with no effect, which gives the model a place to
// take stock between calls: what the results showed, which rules apply, and what
// to do next. It suits long chains of calls on a model whose thinking is off.
//
// The API may refuse a request whose tool asks for the model's reasoning, so
// this one asks for a working note on the task. Keep to that in your own prompt.
package think

import (
	"context"
	"errors"
	"strings"

	"github.com/tooluse/tooluse"
)

const description = "Adds a short working note to the conversation. It fetches nothing and changes nothing. " +
	"Use it between other tool calls to record what their results established, " +
	"which requirements are still open, and the next action."

type input struct {
	Note string `json:"note" jsonschema:"The facts established so far and the work that remains"`
}

// New returns the tool "think". The notes are in the conversation, as the input
// of its calls.
func New(opts ...tooluse.ToolOption) tooluse.Tool {
	return tooluse.With(tooluse.Func("think", description, acknowledge, tooluse.ReadOnly()), opts...)
}

func acknowledge(_ context.Context, in input) (string, error) {
	if strings.TrimSpace(in.Note) == "" {
		return "", errors.New("note is blank; write the note, or go on without one")
	}
	return "Noted.", nil
}
