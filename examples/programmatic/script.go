package main

import (
	"encoding/json"
	"fmt"

	"github.com/tooluse/tooluse/toolusetest"
)

const code = `{"code":"print(sum([sum(json.loads(await list_sales({'region': r}))) for r in ['north', 'south']]))"}`

// script plays the model, and the container that runs its code, when the example
// runs offline.
func script(r toolusetest.Request) toolusetest.Reply {
	if len(r.Results()) == 0 {
		reply := toolusetest.Turn(toolusetest.ServerCall("srvtoolu_1", "code_execution", code), fromCode("north"), fromCode("south"))
		reply.Container = "container_1"
		return reply
	}
	total := 0
	for _, result := range r.Results() {
		var amounts []int
		if err := json.Unmarshal([]byte(result.Text), &amounts); err != nil {
			return toolusetest.Error(500, "api_error", err.Error())
		}
		for _, amount := range amounts {
			total += amount
		}
	}
	return toolusetest.Turn(
		toolusetest.Raw(fmt.Sprintf(`{"type":"code_execution_tool_result","tool_use_id":"srvtoolu_1",
			"content":{"type":"code_execution_result","stdout":"%d","stderr":"","return_code":0,"content":[]}}`, total)),
		toolusetest.Text(fmt.Sprintf("The sales add up to %d euros.", total)))
}

func fromCode(region string) toolusetest.Block {
	return toolusetest.Raw(fmt.Sprintf(`{"type":"tool_use","name":"list_sales","input":{"region":%q},
		"caller":{"type":"code_execution_20260120","tool_id":"srvtoolu_1"}}`, region))
}
