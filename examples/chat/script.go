package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

// script plays the model when the example runs offline. It goes by a few words of the message.
func script(r toolusetest.Request) toolusetest.Reply {
	reply := respond(r)
	reply.Pace = cmp.Or(reply.Pace, 45*time.Millisecond)
	return reply
}

func respond(r toolusetest.Request) toolusetest.Reply {
	last := r.Messages[len(r.Messages)-1]
	if results := r.Results(); len(results) > 0 && last.Text() == "" {
		return afterCalls(results)
	}
	words := strings.ToLower(last.Text())
	has := func(word string) bool { return strings.Contains(words, word) }
	city := "Lisbon"
	for _, known := range []string{"Porto", "Seville", "Paris", "Rome", "Oslo"} {
		if has(strings.ToLower(known)) {
			city = known
		}
	}
	switch {
	case slices.ContainsFunc(last.Content, func(b tooluse.Block) bool { return b.Type() == tooluse.BlockImage || b.Type() == tooluse.BlockDocument }):
		return toolusetest.Say("Your file has arrived. A script cannot read it, but with `-live` the model can.")
	case has("rank"): // the scout's task
		return toolusetest.Turn(toolusetest.Text("Checking both cities."), forecastOf("Porto"), forecastOf("Seville"))
	case has("compare"):
		return toolusetest.Turn(toolusetest.Call("scout", `{"task":"Rank Porto and Seville by the weather this weekend."}`))
	case has("book"), has("hotel"):
		return toolusetest.Turn(
			toolusetest.Text("Casa do Rio has a room with a river view, from Friday to Sunday."),
			toolusetest.Call("book_hotel", `{"hotel":"Casa do Rio","nights":2,"euros":240}`),
		)
	case has("weather"), has("forecast"):
		return toolusetest.Turn(toolusetest.Thinking("The user wants this weekend's weather in "+city+", so I need the forecast."), forecastOf(city))
	case has("time"):
		return toolusetest.Turn(toolusetest.Call("local_time", `{}`))
	case has("plan"):
		slow := toolusetest.Say(plan)
		slow.Pace = 200 * time.Millisecond // which leaves time to stop it, or to reload
		return slow
	}
	return toolusetest.Say("You wrote: “" + last.Text() + "”\n\nOffline I only follow a script. " +
		"Ask me for the **weather**, a **plan** or the **time**, to **compare** cities, or to **book** a hotel.")
}

func forecastOf(city string) toolusetest.Block {
	return toolusetest.Call("get_forecast", fmt.Sprintf(`{"city":%q}`, city))
}

func afterCalls(results []toolusetest.Result) toolusetest.Reply {
	switch result := results[0]; {
	case result.IsError:
		return toolusetest.Say("Then I have left things as they were. What would you like instead?")
	case len(results) == 2:
		a, b := warmest(result), warmest(results[1])
		return toolusetest.Say(fmt.Sprintf("Porto reaches **%d °C** on %s, and Seville **%d °C** on %s.", a.Celsius, a.Day, b.Celsius, b.Day))
	case result.Name == "get_forecast":
		best := warmest(result)
		return toolusetest.Say(fmt.Sprintf("**%s** is the warmest day, at %d °C. Shall I find you a hotel?", best.Day, best.Celsius))
	case result.Name == "local_time":
		return toolusetest.Say("Your browser says that it is " + result.Text + ".")
	case result.Name == "book_hotel":
		return toolusetest.Say(result.Text + " Have a good trip!")
	default:
		return toolusetest.Say(result.Text)
	}
}

func warmest(forecast toolusetest.Result) (best day) {
	var days []day
	_ = json.Unmarshal([]byte(forecast.Text), &days)
	for _, d := range days {
		if d.Celsius > best.Celsius {
			best = d
		}
	}
	return best
}

const plan = `Here is a weekend in Lisbon at an easy pace. Reload the page if you like: the reply goes on.

### Friday
- Walk up through Alfama to the castle before the light goes.
- Have grilled sardines for dinner, and stay for the fado.

### Saturday
- Take the tram to Belém for the monastery and a warm custard tart.
- Spend the afternoon in the bookshops of Chiado.
- Watch the sunset from the terrace at Graça.

### Sunday
- Catch an early train to Sintra, and see one palace rather than three.
- Come back for a late lunch at the market by the river.

Bring good shoes, as every street goes uphill.`
