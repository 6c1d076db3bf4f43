package spec

import (
	"strings"

	"github.com/tooluse/tooluse/internal/schema/tree"
)

// Describe appends keywords to the description of n, as in "Age. {minimum: 0}",
// so that the model still reads what the schema can no longer state.
func Describe(n *tree.Node, keywords ...tree.Member) {
	if len(keywords) == 0 {
		return
	}
	notes := make([]string, len(keywords))
	for i, m := range keywords {
		text := m.Value.Str()
		if text == "" {
			text = m.Value.String()
		}
		notes[i] = m.Key + ": " + text
	}
	text := n.Get("description").Str() + " {" + strings.Join(notes, ", ") + "}"
	n.Set("description", tree.NewString(strings.TrimPrefix(text, " ")))
}

// Place names a JSON Pointer in a message.
func Place(pointer string) string {
	if pointer == "" {
		return "(root)"
	}
	return tree.Clip(pointer, 300)
}
