package rules_test

import (
	"strings"
	"testing"
)

func BenchmarkCheckTwentyTurns(b *testing.B) {
	round := join(
		model(thought, `{'type':'tool_use','id':'c#','name':'f','input':{'n':#}}`),
		user(`{'type':'tool_result','tool_use_id':'c#','content':'`+strings.Repeat("word", 50)+`'}`))
	r := request{fields: join(tools(tool()), history(user(hi), times(20, round)))}
	for b.Loop() {
		if _, refusal := r.check(); refusal != nil {
			b.Fatal(refusal.Message)
		}
	}
}
