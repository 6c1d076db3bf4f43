package main

import (
	"time"

	"github.com/tooluse/tooluse/toolusetest"
)

// script plays the model when the example runs offline.
func script(r toolusetest.Request) toolusetest.Reply {
	reply := toolusetest.Turn(
		toolusetest.Text("That is 20 factorial. I will work it out."),
		toolusetest.Call("factorial", `{"n":20}`),
	)
	if results := r.Results(); len(results) > 0 {
		reply = toolusetest.Say("They can stand in " + results[0].Text + " orders.")
	}
	reply.Pace = 30 * time.Millisecond
	return reply
}
