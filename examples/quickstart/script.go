package main

import (
	"github.com/tooluse/tooluse/toolusetest"
)

// script plays the model when the example runs offline.
func script(r toolusetest.Request) toolusetest.Reply {
	results := r.Results()
	if len(results) == 0 {
		return toolusetest.Turn(toolusetest.Call("weekday", `{"date":"2048-02-29"}`))
	}
	return toolusetest.Say("29 February 2048 is a " + results[0].Text + ".")
}
