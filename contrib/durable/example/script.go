package main

import (
	"fmt"
	"io"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

func newClient(w io.Writer, live bool) (*tooluse.Client, error) {
	if live {
		return tooluse.NewClient(tooluse.ClientConfig{})
	}
	fmt.Fprintln(w, "Offline: the model is scripted. Add -live to use the real API.")
	api := toolusetest.NewServer()
	api.Respond(script)
	return api.Client(), nil
}

// script plays the model when the example runs offline.
func script(r toolusetest.Request) toolusetest.Reply {
	if results := r.Results(); len(results) > 0 {
		return toolusetest.Say("All done. " + results[0].Text)
	}
	return toolusetest.Turn(toolusetest.Call("refund", `{"order":17}`))
}
