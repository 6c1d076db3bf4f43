package tooluse

import (
	"errors"
	"fmt"

	"github.com/tooluse/tooluse/internal/history"
)

// Check reports every fault for which the API may refuse a history, each on a
// line with its position. It judges the history as one that input may yet
// follow, so it may be empty or end with the assistant's answer.
func Check(history []Message) error {
	_, faults := repair(history)
	return joinFaults(faults)
}

// Repair returns a history that passes [Check], and what it changed.
//
// Every real result is kept: beside its call, or as text if it has none. A call
// without a result is answered that its outcome is unknown. Repair runs no
// tool, leaves its argument alone, and changes nothing the second time.
func Repair(history []Message) ([]Message, []Finding) {
	repaired, faults := repair(history)
	return convert(repaired, wrapMessage), convert(faults, findingOf)
}

func repair(messages []Message) ([]history.Message, []history.Fault) {
	return history.Repair(convert(messages, Message.unwrap))
}

func findingOf(f history.Fault) Finding {
	return Finding{Path: f.Path(), Problem: f.Problem, Fix: f.Fix}
}

func joinFaults(faults []history.Fault) error {
	return errors.Join(convert(faults, func(f history.Fault) error {
		return fmt.Errorf("%s: %s", f.Path(), f.Problem)
	})...)
}
