package main

import "github.com/tooluse/tooluse/toolusetest"

// script plays the model when the example runs offline.
func script(r toolusetest.Request) toolusetest.Reply {
	results := r.Results()
	if len(results) == 0 {
		return toolusetest.Turn(toolusetest.Call("ask_user", `{"text":"How do you want to travel?","options":["train","plane"]}`))
	}
	return toolusetest.Say("Then I will plan the trip to Bergen by " + results[0].Text + ".")
}
