package exchange

import (
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/prompt"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// A Choice is a tool_choice. The zero value leaves it to the model.
type Choice struct{ Kind, Name string }

// Forced reports whether the model must make a call.
func (c Choice) Forced() bool { return c.Kind == "any" || c.Kind == "tool" }

// How says in what way a request put a choice to the model.
type How int

// The ways to put a choice.
const (
	AsGiven  How = iota
	InWords      // the model cannot be forced, and may ignore the request
	Deferred     // not at all, as the API is in the middle of a turn of its own
)

// json returns the request's tool_choice, or "" if the API's default will do.
func (c Choice) json(oneAtATime bool) rawjson.Value {
	obj := rawjson.Value(`{"type":"auto"}`)
	switch {
	case c.Kind == "none":
		return `{"type":"none"}`
	case c.Kind == "any":
		obj = `{"type":"any"}`
	case c.Kind == "tool":
		obj = `{"type":"tool","name":` + rawjson.Quote(c.Name) + `}`
	case !oneAtATime:
		return ""
	}
	if oneAtATime {
		return rawjson.Set(obj, "disable_parallel_tool_use", "true")
	}
	return obj
}

// Words asks for what a forced choice would force.
func (c Choice) Words() string {
	if c.Kind == "tool" {
		return history.NoteMustCall + "the " + c.Name + " tool now, before you answer or call any other tool."
	}
	return history.NoteMustCall + "one of your tools now, before you answer."
}

// MetBy reports whether a reply has the call that a forced choice asks for.
func (c Choice) MetBy(blocks []rawjson.Value) bool {
	return slices.ContainsFunc(blocks, func(b rawjson.Value) bool {
		typ := block.Type(b)
		return (typ == "tool_use" || block.IsServerCall(typ)) && (c.Kind == "any" || rawjson.String(b, "name") == c.Name)
	})
}

// choose returns the choice to send, how it is put, and what to say to the model.
func (x *Exchange) choose(p plan, tools *prompt.Tools) (Choice, How, string) {
	s := &x.Settings
	canForce := func(c Choice) bool {
		return x.accepts(p).Has(ForcedChoice|ChoiceField) && !midTurn(p.state) && tools.Len() > 0 && (c.Name == "" || tools.Offers(c.Name)) &&
			rawjson.String(s.Fields.Get("thinking"), "type") != "enabled"
	}
	switch {
	case s.Preferred.Forced() && canForce(s.Preferred):
		return s.Preferred, AsGiven, s.Note
	case !s.Choice.Forced() || canForce(s.Choice):
		return s.Choice, AsGiven, s.Note
	case midTurn(p.state):
		return Choice{}, Deferred, s.Note
	}
	return Choice{}, InWords, strings.TrimPrefix(s.Note+"\n\n"+s.Choice.Words(), "\n\n")
}
