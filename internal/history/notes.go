package history

import (
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// How the library's notes to the model begin.
const (
	NoteContinue     = "Continue from where you left off."
	NoteMustCall     = "You must call "
	NoteLimitReached = "A limit is reached, so you can call no more tools. Sum up what you have done and what is left to do."
	NoteGiveAnswer   = "Give your answer now by calling this tool: "
	NoteInvalid      = "That answer is invalid. Correct it and answer again.\n"

	contextStart = "<context>\nFrom the application, not the user. It replaces any earlier context.\n"
	summaryStart = "The earlier part of this conversation was replaced by this summary:\n\n<summary>\n"
)

func begins(b rawjson.Value, starts ...string) bool {
	text := rawjson.From(b, "text")
	text = text[min(1, len(text)):]
	return block.Type(b) == "text" && slices.ContainsFunc(starts, func(start string) bool {
		line, _, _ := strings.Cut(start, "\n") // which needs no escapes
		return strings.HasPrefix(string(text), line)
	})
}

// IsNote reports whether the message reads as what the library puts between the log and a reply.
func (e Entry) IsNote() bool {
	if e.Role != User || len(e.Outline) == 0 {
		return false
	}
	b := e.Outline[0]
	return begins(b, NoteContinue, NoteLimitReached, NoteGiveAnswer, NoteInvalid) || begins(b, contextStart) && strings.Contains(string(b), "From the application") ||
		begins(b, NoteMustCall) && strings.Contains(string(b), " now, before you answer")
}

// IsSaid reports whether a message that came without an ID is a person's input or a reply.
func (e Entry) IsSaid() bool {
	input := Message{Blocks: e.Outline}.Input()
	return e.Role == Assistant || e.Role == User && !e.IsNote() && slices.ContainsFunc(input, func(b rawjson.Value) bool {
		return !begins(b, summaryStart, block.LatePrefix)
	})
}

// NewContext returns the block that gives the model the host's context, or "" if that
// is the last one that the log has.
func (l *Log) NewContext(text string) rawjson.Value {
	if block.Blank(text) {
		return ""
	}
	b := block.Text(contextStart + strings.ReplaceAll(text, "</context", "<\\/context") + "\n</context>")
	for _, e := range slices.Backward(l.entries) {
		if e.ID == 0 && e.Role == User && begins(e.Outline[0], contextStart) {
			if e.Outline[0] == b {
				return ""
			}
			break
		}
	}
	return b
}
