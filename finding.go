package tooluse

import "strings"

// A Finding is one thing that [Repair] or [Import] changed, or that [Lint]
// advises changing.
type Finding struct {
	// Tool names the tool, if the finding is about one.
	Tool string
	// Path is the place in the history or in the tool's definition, such as
	// "messages.3.content.0".
	Path string
	// Problem says what is wrong, and Fix what was done or is to be done.
	Problem, Fix string
}

func (f Finding) String() string {
	var parts []string
	for _, part := range []string{f.Tool, f.Path, f.Problem} {
		if part != "" {
			parts = append(parts, part)
		}
	}
	if f.Fix == "" {
		return strings.Join(parts, ": ")
	}
	return strings.Join(parts, ": ") + "; " + f.Fix
}
