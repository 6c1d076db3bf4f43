package main

import (
	"strings"

	"github.com/tooluse/tooluse/toolusetest"
)

// script plays the model when the example runs offline. Each kind of answer
// reaches the model as a tool.
func script(r toolusetest.Request) toolusetest.Reply {
	switch message := r.Messages[0].Text(); {
	case strings.Contains(message, "money back"):
		return toolusetest.Turn(toolusetest.Call("refund", `{"order":1042,"reason":"damaged"}`))
	case strings.Contains(message, "crashes"):
		return toolusetest.Turn(toolusetest.Call("bug", `{"summary":"PDF export crashes the app"}`))
	default:
		return toolusetest.Turn(toolusetest.Call("other", `{"topic":"opening hours"}`))
	}
}
