package main

import (
	"fmt"

	"github.com/tooluse/tooluse/toolusetest"
)

// script plays the model when the example runs offline.
func script(r toolusetest.Request) toolusetest.Reply {
	switch results := r.Results(); {
	case len(results) == 0:
		return toolusetest.Turn(toolusetest.Call("find_parcel", `{"order":1042}`))
	case results[0].Name == "find_parcel":
		return toolusetest.Turn(toolusetest.Call("track_parcel", fmt.Sprintf(`{"code":%q}`, results[0].Text)))
	default:
		return toolusetest.Say("Your order is " + results[0].Text + ".")
	}
}
