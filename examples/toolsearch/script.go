package main

import "github.com/tooluse/tooluse/toolusetest"

// script plays the model when the example runs offline.
func script(r toolusetest.Request) toolusetest.Reply {
	switch results := r.Results(); {
	case len(results) == 0:
		return toolusetest.Turn(toolusetest.Call("search_tools", `{"query":"cancelling subscriptions"}`))
	case results[0].Name == "search_tools":
		return toolusetest.Turn(toolusetest.Call("cancel_subscription", `{"id":314}`))
	default:
		return toolusetest.Say("The subscription is cancelled.")
	}
}
