package tooluse

import (
	"errors"
	"fmt"

	"github.com/tooluse/tooluse/internal/exchange"
)

// A Choice says whether the model must, may or must not call tools. The zero
// value is [ChooseAuto].
//
// A forced choice holds for the first turn of a run, or the model could never
// answer. Most current models refuse to be forced. They are asked for the call
// in words, and after three replies without it the run fails with
// [ErrChoiceIgnored].
type Choice struct{ wire exchange.Choice }

// ChooseAuto leaves it to the model.
func ChooseAuto() Choice { return Choice{} }

// ChooseAny forces a call to some tool.
func ChooseAny() Choice { return Choice{exchange.Choice{Kind: "any"}} }

// ChooseTool forces a call to the named tool.
func ChooseTool(name string) Choice { return Choice{exchange.Choice{Kind: "tool", Name: name}} }

// ChooseNone forbids calls, and leaves the tools declared so that the cache holds.
func ChooseNone() Choice { return Choice{exchange.Choice{Kind: "none"}} }

func (c Choice) check(tools *Registry) error {
	e := tools.byName[c.wire.Name]
	switch {
	case c.wire.Kind == "any" && len(tools.entries) == 0:
		return errors.New("a call is forced, but there are no tools")
	case c.wire.Kind != "tool":
		return nil
	case e == nil:
		return fmt.Errorf("there is no tool %q", c.wire.Name)
	case e.toolset || !e.allowsDirect():
		return fmt.Errorf("%q is a toolset or can only be called from code, so it cannot be forced", c.wire.Name)
	}
	return nil
}
