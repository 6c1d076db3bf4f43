package main

import (
	"encoding/json"
	"fmt"

	"github.com/tooluse/tooluse/toolusetest"
)

var queries = []string{
	"SELECT sql FROM sqlite_schema",
	"DELETE FROM orders WHERE status = 'cancelled'",
	"SELECT name, sum(price * quantity) AS earned FROM orders JOIN products ON product = products.id " +
		"WHERE status = 'paid' GROUP BY name ORDER BY earned DESC",
}

// script plays the model when the example runs offline.
func script(r toolusetest.Request) toolusetest.Reply {
	if turn := len(r.Messages) / 2; turn < len(queries) {
		return toolusetest.Turn(toolusetest.Call("query", fmt.Sprintf(`{"sql":%q}`, queries[turn])))
	}
	var earnings table
	text := r.Results()[0].Text
	if json.Unmarshal([]byte(text), &earnings) != nil || len(earnings.Rows) == 0 {
		return toolusetest.Say("The query failed: " + text)
	}
	best := earnings.Rows[0]
	return toolusetest.Say(fmt.Sprintf("I cannot delete orders. The %s has earned the most: %s.", *best[0], *best[1]))
}
