package bash

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Input is what the model asks of the shell. Unmarshal a call's input into it to
// decide on the call, as in [tooluse.NeedsApprovalIf].
type Input struct {
	// Command is bash source, which may hold many commands.
	Command string `json:"command,omitempty"`
	// Restart replaces the shell before any Command is run.
	Restart bool `json:"restart,omitempty"`
}

// UnmarshalJSON reads the input exactly as the Tool does, so that what is judged
// is what runs. It refuses a member of another name, such as "Command" or "cwd".
func (in *Input) UnmarshalJSON(data []byte) error {
	var members map[string]json.RawMessage
	if json.Unmarshal(data, &members) != nil {
		return errors.New("the input is not a JSON object")
	}
	*in = Input{}
	for _, name := range slices.Sorted(maps.Keys(members)) {
		switch value := members[name]; name {
		case "command":
			if json.Unmarshal(value, &in.Command) != nil {
				return errors.New(`"command" must be a string`)
			}
		case "restart":
			if json.Unmarshal(value, &in.Restart) != nil {
				return errors.New(`"restart" must be a boolean`)
			}
		default: // To ignore a "cwd" would be to run the command somewhere else.
			return fmt.Errorf("there is no parameter %.40q", name)
		}
	}
	return nil
}

func (in *Input) hasCommand() bool { return strings.TrimSpace(in.Command) != "" }

func parse(data json.RawMessage) (in Input, err error) {
	switch err = in.UnmarshalJSON(data); {
	case err != nil:
	case !in.hasCommand() && !in.Restart:
		err = errors.New("there is no command")
	case strings.ContainsRune(in.Command, 0):
		err = errors.New(`bash cannot take a NUL byte in a command; make one with printf '\0'`)
	}
	return in, err
}
