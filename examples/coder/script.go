package main

import (
	"fmt"
	"regexp"

	"github.com/tooluse/tooluse/toolusetest"
)

// match reads a result of grep: a file, and the number of a line in it.
var match = regexp.MustCompile(`^(.+)\n(\d+):`)

// script plays the model when the example runs offline. It knows where to edit
// only from what grep finds.
func script(r toolusetest.Request) toolusetest.Reply {
	switch len(r.Messages) / 2 {
	case 0:
		return toolusetest.Turn(toolusetest.Call("bash", `{"command":"go test"}`))
	case 1:
		return toolusetest.Turn(toolusetest.Call("grep", `{"pattern":"len\\(\\w+\\)/2","glob":"*.go"}`))
	case 2:
		found := match.FindStringSubmatch(r.Results()[0].Text)
		if found == nil {
			return toolusetest.Say("I cannot find the bug: " + r.Results()[0].Text)
		}
		return toolusetest.Turn(toolusetest.Call("str_replace_based_edit_tool", fmt.Sprintf(
			`{"command":"str_replace","path":%q,"old_str":%q,"new_str":%q}`,
			found[1], "sorted[len(sorted)/2]", "(sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2")))
	case 3:
		return toolusetest.Turn(toolusetest.Call("bash", `{"command":"go test"}`))
	}
	if last := r.Results()[0]; last.IsError {
		return toolusetest.Say("My fix did not work: " + last.Text)
	}
	return toolusetest.Say("Median now averages the two middle values of an even count.")
}
