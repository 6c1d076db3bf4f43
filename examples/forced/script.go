package main

import (
	"fmt"
	"strconv"

	"github.com/tooluse/tooluse/toolusetest"
)

const ordered = 20

// script plays the model when the example runs offline. It begins with a guess,
// which the Runner does not accept.
func script(r toolusetest.Request) toolusetest.Reply {
	results := r.Results()
	switch {
	case len(results) > 0:
		inStock, err := strconv.Atoi(results[0].Text)
		if err != nil {
			return toolusetest.Say("I could not check the stock: " + results[0].Text)
		}
		return answer(min(ordered, inStock))
	case hasReplied(r):
		return toolusetest.Turn(toolusetest.Call("check_stock", `{"sku":"LAMP-7"}`))
	default:
		return answer(ordered)
	}
}

func hasReplied(r toolusetest.Request) bool {
	for _, m := range r.Messages {
		if m.Role == "assistant" {
			return true
		}
	}
	return false
}

func answer(shipNow int) toolusetest.Reply {
	return toolusetest.Say(fmt.Sprintf(`{"ship_now":%d,"back_order":%d}`, shipNow, ordered-shipNow))
}
