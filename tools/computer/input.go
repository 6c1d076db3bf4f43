package computer

import (
	"encoding/json"
	"errors"
	"fmt"
	"image"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/tooluse/tooluse"
)

const (
	maxRepeat  = 100
	maxScroll  = 1000
	maxSeconds = 300
)

// input is a call's parameters. Points are in pixels of the screenshot.
type input struct {
	at, from *image.Point
	region   image.Rectangle
	text     string
	wheel    Button
	amount   int
	repeat   int
	duration time.Duration
}

// A parameter reads one member of a call's input.
type parameter struct {
	want string
	read func(raw json.RawMessage, in *input) (ok bool)
}

var wheels = map[string]Button{"up": WheelUp, "down": WheelDown, "left": WheelLeft, "right": WheelRight}

var parameters = map[string]parameter{
	"coordinate": {"[x, y] in whole pixels", func(raw json.RawMessage, in *input) bool {
		in.at = point(raw)
		return in.at != nil
	}},
	"start_coordinate": {"[x, y] in whole pixels", func(raw json.RawMessage, in *input) bool {
		in.from = point(raw)
		return in.from != nil
	}},
	"region": {"[x0, y0, x1, y1] in whole pixels, with x0 < x1 and y0 < y1", func(raw json.RawMessage, in *input) bool {
		if n := integers(raw); len(n) == 4 {
			in.region = image.Rectangle{Min: image.Pt(n[0], n[1]), Max: image.Pt(n[2], n[3])}
		}
		return !in.region.Empty()
	}},
	"text": {"a string", func(raw json.RawMessage, in *input) bool {
		return json.Unmarshal(raw, &in.text) == nil
	}},
	"scroll_direction": {`"up", "down", "left" or "right"`, func(raw json.RawMessage, in *input) (ok bool) {
		var direction string
		if json.Unmarshal(raw, &direction) == nil {
			in.wheel, ok = wheels[direction]
		}
		return ok
	}},
	"scroll_amount": {fmt.Sprint("a whole number from 0 to ", maxScroll), func(raw json.RawMessage, in *input) (ok bool) {
		in.amount, ok = integer(raw)
		return ok && in.amount >= 0 && in.amount <= maxScroll
	}},
	"repeat": {fmt.Sprint("a whole number from 1 to ", maxRepeat), func(raw json.RawMessage, in *input) (ok bool) {
		in.repeat, ok = integer(raw)
		return ok && in.repeat >= 1 && in.repeat <= maxRepeat
	}},
	"duration": {fmt.Sprint("a number of seconds from 0 to ", maxSeconds), func(raw json.RawMessage, in *input) bool {
		seconds, ok := number(raw)
		in.duration = time.Duration(seconds * float64(time.Second))
		return ok && seconds >= 0 && seconds <= maxSeconds
	}},
}

// parse returns the action that a call names, and its input.
func parse(version Version, call tooluse.Call) (action, input, error) {
	var members map[string]json.RawMessage
	if len(call.Input) > 0 && json.Unmarshal(call.Input, &members) != nil {
		return action{}, input{}, errors.New("the input must be a JSON object")
	}
	maps.DeleteFunc(members, func(_ string, raw json.RawMessage) bool { return string(raw) == "null" })

	name := call.Name
	switch {
	case call.Toolset != "" && call.Toolset != toolName:
		return action{}, input{}, fmt.Errorf("this is the toolset %q, not %q", toolName, call.Toolset)
	case version != Toolset20260801:
		if json.Unmarshal(members["action"], &name) != nil {
			return action{}, input{}, fmt.Errorf("action must be one of %s", strings.Join(actionNames(version), ", "))
		}
		delete(members, "action")
	}
	if names := actionNames(version); !slices.Contains(names, name) {
		return action{}, input{}, fmt.Errorf("there is no action %.40q; use one of %s", name, strings.Join(names, ", "))
	}
	in, err := actions[name].read(name, members)
	return actions[name], in, err
}

// read reports every fault at once. An unknown member is one: to ignore the x
// and y of a click would be to click somewhere else.
func (a action) read(name string, members map[string]json.RawMessage) (input, error) {
	in := input{repeat: 1}
	var errs []error
	for _, key := range a.required {
		if members[key] == nil {
			errs = append(errs, fmt.Errorf("%s needs %s: %s", name, key, parameters[key].want))
		}
	}
	known := slices.Concat(a.required, a.optional)
	for _, key := range slices.Sorted(maps.Keys(members)) {
		switch {
		case !slices.Contains(known, key):
			errs = append(errs, fmt.Errorf("%s has no parameter %.40q; its parameters are %v", name, key, known))
		case !parameters[key].read(members[key], &in):
			errs = append(errs, fmt.Errorf("%s must be %s, not %.60s", key, parameters[key].want, members[key]))
		}
	}
	return in, errors.Join(errs...)
}

func number(raw json.RawMessage) (float64, bool) {
	var n *float64
	if json.Unmarshal(raw, &n) != nil || n == nil {
		return 0, false
	}
	return *n, true
}

func integer(raw json.RawMessage) (int, bool) {
	n, ok := number(raw)
	return int(n), ok && n == math.Trunc(n) && math.Abs(n) <= math.MaxInt32
}

// integers returns nil unless raw is an array of whole numbers.
func integers(raw json.RawMessage) []int {
	var items []json.RawMessage
	if json.Unmarshal(raw, &items) != nil {
		return nil
	}
	all := make([]int, len(items))
	for i, item := range items {
		var ok bool
		if all[i], ok = integer(item); !ok {
			return nil
		}
	}
	return all
}

func point(raw json.RawMessage) *image.Point {
	if n := integers(raw); len(n) == 2 {
		return &image.Point{X: n[0], Y: n[1]}
	}
	return nil
}
