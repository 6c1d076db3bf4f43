package main

import (
	"fmt"

	"github.com/tooluse/tooluse/toolusetest"
)

// script plays the model when the example runs offline.
func script(r toolusetest.Request) toolusetest.Reply {
	results := r.Results()
	if len(results) == 0 {
		return toolusetest.Turn(
			toolusetest.Call("get_temperature", `{"city":"Oslo"}`),
			toolusetest.Call("get_temperature", `{"city":"Lima"}`),
			toolusetest.Call("get_temperature", `{"city":"Perth"}`),
		)
	}
	return toolusetest.Say(fmt.Sprintf("It is %s and %s. There is %s.", results[0].Text, results[1].Text, results[2].Text))
}
