package main

import (
	"fmt"
	"sync/atomic"

	"github.com/tooluse/tooluse/toolusetest"
)

var requests atomic.Int64

// script plays the model when the example runs offline. It lets a few requests expire.
func script(r toolusetest.Request) toolusetest.Reply {
	if requests.Add(1)%400 == 0 {
		return toolusetest.Expired()
	}
	var number int
	var o order
	if _, err := fmt.Sscanf(r.Messages[0].Text(), "Order %d. Please send us %d %s", &number, &o.Count, &o.Item); err != nil {
		return toolusetest.Say("That is no order.")
	}
	return toolusetest.Say(fmt.Sprintf(`{"item":%q,"count":%d}`, o.Item, o.Count))
}
