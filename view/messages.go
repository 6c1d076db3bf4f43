package view

import (
	"slices"

	"github.com/tooluse/tooluse"
)

// OfMessages returns the timeline of a plain history, which has no times or tokens. The history
// need not be valid: it is shown as it is, under a list of the faults for which the API may refuse
// it. A history with another API's content parts is first converted by [tooluse.Repair].
func OfMessages(history []tooluse.Message) *Timeline {
	var s story
	repaired, findings := tooluse.Repair(history)
	for _, f := range findings {
		s.Notes = append(s.Notes, note{levelWarning, f.Path + ": " + f.Problem})
	}
	if hasForeignParts(history, repaired) {
		history = repaired
		s.Notes = append(s.Notes, note{levelInfo, "The messages are in another API's form, and are shown converted and repaired."})
	}
	reader := newReader()
	for _, m := range history {
		// A message of results alone leaves nothing, as they go beside their calls.
		if parts := reader.parts(m.Content); len(parts) > 0 || len(m.Content) == 0 {
			s.Steps = append(s.Steps, &step{Role: m.Role, Parts: parts})
		}
	}
	s.number()
	return &Timeline{Title: "Messages", story: s}
}

// hasForeignParts reports whether Repair did away with a type of block that is not the API's.
func hasForeignParts(history, repaired []tooluse.Message) bool {
	native := map[string]bool{
		tooluse.BlockText: true, tooluse.BlockImage: true, tooluse.BlockDocument: true, tooluse.BlockSearchResult: true,
		tooluse.BlockThinking: true, tooluse.BlockRedactedThinking: true, "": true,
	}
	for _, m := range repaired {
		for _, b := range m.Content {
			native[b.Type()] = true
		}
	}
	return slices.ContainsFunc(history, func(m tooluse.Message) bool {
		return slices.ContainsFunc(m.Content, func(b tooluse.Block) bool {
			return !native[b.Type()] && !isCall(b.Type()) && !isResult(b.Type())
		})
	})
}
