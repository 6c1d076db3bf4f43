package main

import (
	"fmt"
	"strings"

	"github.com/tooluse/tooluse/toolusetest"
)

const answer = `{
	"number": "A-208",
	"due_date": null,
	"lines": [
		{"item": "Desk", "category": "goods", "cents": 24000},
		{"item": "Assembly", "category": "services", "cents": %d},
		{"item": "Recycling levy", "category": "other", "cents": 350}
	],
	"total_cents": 28850
}`

// script plays the model when the example runs offline. It misreads one amount
// until it is told that the lines do not add up.
func script(r toolusetest.Request) toolusetest.Reply {
	assembly := 5400
	if strings.Contains(r.Messages[len(r.Messages)-1].Text(), "the lines add up to") {
		assembly = 4500
	}
	return toolusetest.Say(fmt.Sprintf(answer, assembly))
}
