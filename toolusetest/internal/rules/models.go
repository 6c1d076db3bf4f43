package rules

import (
	"regexp"
	"slices"
	"strings"
)

// A model is what one model accepts.
type model struct {
	generation int      // 46 for 4.6
	thinking   []string // the accepted thinking types
	traits     trait
}

type trait uint8

const (
	forcing       trait = 1 << iota // takes tool_choice any and tool
	prefixCheck                     // thinking is bound to what came before it
	systemRole                      // takes system messages
	lowEffortOff                    // thinking can be off only up to high effort
	noCodeCalls                     // lacks programmatic tool calls
	messageEffort                   // takes an effort level in a system message
	noEffort                        // takes no effort level at all
)

func (m model) has(t trait) bool { return m.traits&t != 0 }

var (
	alwaysThinks = []string{"adaptive"}
	mayThink     = []string{"adaptive", "disabled"}
	budgeted     = []string{"enabled", "disabled"}

	newest = model{55, alwaysThinks, prefixCheck | systemRole | messageEffort}
)

var models = map[string]model{
	"sonnet-5-5": {55, []string{"adaptive", "between_tools"}, prefixCheck | systemRole | lowEffortOff | messageEffort},
	"haiku-5-5":  {55, mayThink, forcing | prefixCheck | systemRole | lowEffortOff | messageEffort},
	"fable-5-1":  {51, alwaysThinks, prefixCheck | systemRole | messageEffort},
	"mythos-5-1": {51, alwaysThinks, prefixCheck | systemRole | messageEffort},
	"fable-5":    {50, alwaysThinks, forcing | systemRole},
	"mythos-5":   {50, alwaysThinks, forcing | systemRole},
	"opus-5":     {50, mayThink, forcing | systemRole | lowEffortOff | messageEffort},
	"sonnet-5":   {50, mayThink, forcing},
	"opus-4-8":   {48, mayThink, forcing | systemRole},
	"opus-4-7":   {47, mayThink, forcing},
	"opus-4-6":   {46, slices.Concat(alwaysThinks, budgeted), forcing},
	"sonnet-4-6": {46, slices.Concat(alwaysThinks, budgeted), forcing},
	"opus-4-5":   {45, budgeted, forcing},
	"sonnet-4-5": {45, budgeted, forcing | noEffort},
	"haiku-4-5":  {45, budgeted, forcing | noCodeCalls | noEffort},
	"opus-4-1":   {41, budgeted, forcing | noEffort},
	"opus-4-0":   {40, budgeted, forcing | noEffort},
	"sonnet-4-0": {40, budgeted, forcing | noEffort},
	"opus-4":     {40, budgeted, forcing | noEffort},
	"sonnet-4":   {40, budgeted, forcing | noEffort},
}

// modelName finds the name in an id that has a date or a cloud's decoration.
var modelName = regexp.MustCompile(`claude-([a-z]+-\d+(?:-\d\d?)?)\b`)

func lookUp(id string) model {
	if strings.Contains(id, "claude-3-") {
		return model{30, budgeted, forcing | noEffort | noCodeCalls}
	}
	if match := modelName.FindStringSubmatch(id); match != nil {
		if m, ok := models[match[1]]; ok {
			return m
		}
	}
	return newest
}

func (m model) maxOutput() int {
	if m.generation < 46 {
		return 64_000
	}
	return 128_000
}

func (m model) maxImages() int {
	if m.generation < 46 {
		return 100
	}
	return 600
}

func (m model) takesTool(toolType string) bool {
	switch toolType {
	case "computer_toolset_20260801", waitType:
		return m.generation >= 48
	case "computer_20251124":
		return m.generation >= 45 && m.generation < 55 && !m.has(noCodeCalls)
	case "computer_20250124":
		return m.generation <= 45
	}
	return true
}
