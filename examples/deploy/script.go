package main

import (
	"slices"
	"strings"

	"github.com/tooluse/tooluse/toolusetest"
)

// script plays the model when the example runs offline. It reacts to each thing that has
// come since its last reply, in whatever order they came.
func script(r toolusetest.Request) toolusetest.Reply {
	if len(r.Messages) == 1 {
		return toolusetest.Turn(toolusetest.Call("deploy", `{"version":"2.1.0"}`))
	}
	var words, calls []toolusetest.Block
	for _, message := range slices.Backward(r.Messages) {
		if message.Role == "assistant" {
			break
		}
		for _, block := range message.Content {
			switch news := block.Text(); {
			case block.Type() == "text":
				calls = append(calls, toolusetest.Call("get_on_call", `{}`))
			case strings.HasSuffix(news, "team"):
				words = append(words, toolusetest.Text("Today it is "+news+"."))
			case strings.HasSuffix(news, "is live"):
				words = append(words, toolusetest.Text("The deploy has ended: "+news+"."))
			default:
				words = append(words, toolusetest.Text("The deploy has started."))
			}
		}
	}
	return toolusetest.Turn(slices.Concat(words, calls)...)
}
