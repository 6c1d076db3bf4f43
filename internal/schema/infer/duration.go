package infer

import (
	"reflect"
	"strings"
	"time"

	"github.com/tooluse/tooluse/internal/schema/tree"
	"github.com/tooluse/tooluse/internal/schema/validate"
)

// A duration stays an integer in the schema, so that its bounds hold and all who
// read a call's input see one form. Words become a number before validation.

const (
	durationUnit = "In nanoseconds: one second is 1000000000."
	durationNote = durationUnit + ` Text such as "30s" or "1h30m" is accepted too.`
)

var durationType = reflect.TypeFor[time.Duration]()

func duration() *tree.Node {
	return typed("integer").Set("format", tree.NewString(validate.Nanoseconds)).Set("description", tree.NewString(durationNote))
}

func isDuration(n *tree.Node) bool { return n.Get("format").Str() == validate.Nanoseconds }

// inNanoseconds lets a tag give a value for the duration n in words.
func inNanoseconds(n *tree.Node, text string) string {
	if number, ok := validate.ParseDuration(text); ok && isDuration(n) {
		return string(number)
	}
	return text
}

// keepUnit returns a tag's description for n, followed by the unit if n states one.
func keepUnit(n, description *tree.Node) *tree.Node {
	if note := n.Get("description").Str(); strings.HasPrefix(note, durationUnit) {
		return tree.NewString(strings.TrimSpace(description.Text + " (" + note + ")"))
	}
	return description
}
