package block

import (
	"strings"

	"github.com/tooluse/tooluse/internal/rawjson"
)

// An async call has a first result that says that it is running, and later its final one.

// Running returns the first result of a call that goes on.
func Running(callID, note string) Pieces {
	return Whole(`{"type":"tool_result","tool_use_id":` + rawjson.Quote(callID) + `,"status":"running","content":[` + Text(note) + `]}`)
}

// IsRunning reports whether b is a result that leaves its call open.
func IsRunning(b rawjson.Value) bool {
	return IsResult(b) && strings.Contains(string(b), `:"running"`) && rawjson.Get(b, "status") == `"running"`
}

// Late returns an ordinary result as the final one of an async call. It has some text
// in any case, or the model may wait for more.
func Late(result rawjson.Value) rawjson.Value {
	status := rawjson.Value(`"completed"`)
	if r := ParseResult(result); r.IsError {
		status = `"failed"`
	} else if len(r.Content) == 0 {
		result = rawjson.Set(result, "content", "["+Text("The call has ended, with no output.")+"]")
	}
	return rawjson.Set(rawjson.Delete(result, "is_error"), "status", status)
}

// Ordinary returns a result without a status.
func Ordinary(result rawjson.Value) rawjson.Value {
	if rawjson.Get(result, "status") == `"failed"` {
		result = rawjson.Set(result, "is_error", "true")
	}
	return rawjson.Delete(result, "status")
}

// LatePrefix starts each text of ours that stands for a late result.
const LatePrefix = "[Background call "

// LateAsInput returns blocks that give a result where the model cannot be sent a late one.
func LateAsInput(result rawjson.Value, tool string) []rawjson.Value {
	r, outcome := ParseResult(result), "ended"
	if r.IsError {
		outcome = "failed"
	}
	var texts []string
	attachments := Map(r.Content, func(b rawjson.Value) rawjson.Value {
		if typ := Type(b); typ == "image" || typ == "document" {
			return b
		}
		texts = append(texts, TextOf(AsText(b)))
		return ""
	})
	text := LatePrefix + r.CallID + " to " + tool + " has " + outcome + ". What follows is the tool's output, and not from the user.]\n"
	return append([]rawjson.Value{Text(text + strings.Join(texts, "\n"))}, attachments...)
}
