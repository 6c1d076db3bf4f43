package history

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tooluse/tooluse/internal/rawjson"
)

func TestAFreeIDIsFoundInFewTries(t *testing.T) {
	var ids idSet
	tries := 0
	for range 1000 {
		ids.add(freeID("call", func(id string) bool { tries++; return ids.has(id) }))
	}
	assert.Len(t, ids, 1000)
	assert.True(t, ids.has("call_1000"))
	assert.Less(t, tries, 25*1000)
}

func BenchmarkAdmit(b *testing.B) {
	for name, formats := range map[string][]string{
		"calls":        {`{"type":"tool_use","id":"t@","name":"t","input":{}}`},
		"no ids":       {`{"type":"tool_use","name":"t","input":{}}`},
		"server calls": {`{"type":"server_tool_use","id":"s@","name":"t","input":{}}`, `{"type":"web_search_tool_result","tool_use_id":"s@","content":[]}`},
	} {
		for _, n := range []int{1000, 10_000} {
			var blocks []rawjson.Value
			for _, format := range formats {
				for i := range n {
					blocks = append(blocks, rawjson.Value(strings.ReplaceAll(format, "@", fmt.Sprint(i))))
				}
			}
			b.Run(fmt.Sprint(name, "/", n), func(b *testing.B) {
				for b.Loop() {
					new(Log).Admit(blocks, nil, false, func(string) bool { return false })
				}
			})
		}
	}
}
