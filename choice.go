package tooluse

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// A Choice says whether the model must, may or must not call tools. The zero
// value is [ChooseAuto].
//
// A forced choice holds for the first turn of a run, or the model could never
// answer. Most current models refuse to be forced. They are asked for the call
// in words, and after three replies without it the run fails with
// [ErrChoiceIgnored].
type Choice struct{ kind, name string }

// ChooseAuto leaves it to the model.
func ChooseAuto() Choice { return Choice{} }

// ChooseAny forces a call to some tool.
func ChooseAny() Choice { return Choice{kind: "any"} }

// ChooseTool forces a call to the named tool.
func ChooseTool(name string) Choice { return Choice{kind: "tool", name: name} }

// ChooseNone forbids calls, and leaves the tools declared so that the cache holds.
func ChooseNone() Choice { return Choice{kind: "none"} }

const maxMisses = 3

func (c Choice) forced() bool { return c.kind == "any" || c.kind == "tool" }

func (c Choice) check(tools *Registry) error {
	e := tools.byName[c.name]
	switch {
	case c.kind == "any" && len(tools.entries) == 0:
		return errors.New("a call is forced, but there are no tools")
	case c.kind != "tool":
		return nil
	case e == nil:
		return fmt.Errorf("there is no tool %q", c.name)
	case e.toolset || !e.allowsDirect():
		return fmt.Errorf("%q is a toolset or can only be called from code, so it cannot be forced", c.name)
	}
	return nil
}

// json returns the request's tool_choice, or "" if the API's default will do.
func (c Choice) json(oneAtATime bool) string {
	obj := `{"type":"auto"}`
	switch {
	case c.kind == "none":
		return `{"type":"none"}`
	case c.kind == "any":
		obj = `{"type":"any"}`
	case c.kind == "tool":
		obj = `{"type":"tool","name":` + rawjson.Quote(c.name) + `}`
	case !oneAtATime:
		return ""
	}
	if oneAtATime {
		return rawjson.Set(obj, "disable_parallel_tool_use", "true")
	}
	return obj
}

// inWords asks for what a forced choice would force.
func (c Choice) inWords() string {
	if c.kind == "tool" {
		return "You must call the " + c.name + " tool now, before you answer or call any other tool."
	}
	return "You must call one of your tools now, before you answer."
}

// metBy reports whether a reply has the call that a forced choice asks for.
func (c Choice) metBy(blocks []string) bool {
	return slices.ContainsFunc(blocks, func(b string) bool {
		typ := block.Type(b)
		return (typ == "tool_use" || block.IsServerCall(typ)) && (c.kind == "any" || rawjson.String(b, "name") == c.name)
	})
}
