package main

import "github.com/tooluse/tooluse/toolusetest"

// script plays the model when the example runs offline.
func script(r toolusetest.Request) toolusetest.Reply {
	switch results := r.Results(); {
	case len(results) == 0:
		return toolusetest.Turn(toolusetest.Call("refund", `{"order":1042,"euros":49}`))
	case results[0].IsError:
		return toolusetest.Say("I could not refund it. " + results[0].Text)
	default:
		return toolusetest.Say("Sorry about the kettle: " + results[0].Text + ".")
	}
}
