package main

import (
	"fmt"
	"strings"

	"github.com/tooluse/tooluse/toolusetest"
)

// script plays both models when the example runs offline. Each reply uses 1,000 tokens.
func script(r toolusetest.Request) toolusetest.Reply {
	play := playLead
	if r.Model == childModel {
		play = playChild
	}
	reply := play(r)
	reply.Usage = toolusetest.Usage{InputTokens: 900, OutputTokens: 100}
	return reply
}

func playLead(r toolusetest.Request) toolusetest.Reply {
	if len(r.Results()) == 0 {
		return toolusetest.Turn(
			toolusetest.Call("research", `{"task":"Look into the site: harbour"}`),
			toolusetest.Call("research", `{"task":"Look into the site: airport"}`),
			toolusetest.Call("research", `{"task":"Look into the site: ring"}`),
		)
	}
	return toolusetest.Say("Rent the ring site: it is the cheapest, and free now.")
}

func playChild(r toolusetest.Request) toolusetest.Reply {
	if results := r.Results(); len(results) > 0 {
		return toolusetest.Say(results[0].Text)
	}
	_, site, _ := strings.Cut(r.Messages[0].Text(), ": ")
	return toolusetest.Turn(toolusetest.Call("read_survey", fmt.Sprintf(`{"site":%q}`, site)))
}
