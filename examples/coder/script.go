package main

import (
	"fmt"
	"path/filepath"

	"github.com/tooluse/tooluse/examples/internal/demo"
	"github.com/tooluse/tooluse/toolusetest"
)

// script plays the model when the example runs offline.
func script(dir string) demo.Script {
	const editor = "str_replace_based_edit_tool"
	path := filepath.Join(dir, "stats.go")
	calls := []toolusetest.Block{
		toolusetest.Call("bash", `{"command":"go test"}`),
		toolusetest.Call(editor, fmt.Sprintf(`{"command":"view","path":%q}`, path)),
		toolusetest.Call(editor, fmt.Sprintf(`{"command":"str_replace","path":%q,"old_str":%q,"new_str":%q}`,
			path, "sorted[len(sorted)/2]", "(sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2")),
		toolusetest.Call("bash", `{"command":"go test"}`),
	}
	return func(r toolusetest.Request) toolusetest.Reply {
		if turn := len(r.Messages) / 2; turn < len(calls) {
			return toolusetest.Turn(calls[turn])
		}
		if last := r.Results()[0]; last.IsError {
			return toolusetest.Say("My fix did not work: " + last.Text)
		}
		return toolusetest.Say("Median now averages the two middle values of an even count.")
	}
}
