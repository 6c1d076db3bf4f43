package main

import (
	"github.com/tooluse/tooluse/toolusetest"
)

// script plays the model when the example runs offline.
func script(r toolusetest.Request) toolusetest.Reply {
	results := r.Results()
	if len(results) == 0 {
		return toolusetest.Turn(toolusetest.Call("count_words", `{"text":"the quick brown fox jumps over the lazy dog"}`))
	}
	return toolusetest.Say("It has " + results[0].Text + " words.")
}
