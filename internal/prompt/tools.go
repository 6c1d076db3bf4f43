// Package prompt holds what precedes a conversation's messages, its system
// prompt and tools, and works out how to change them in the middle of one.
package prompt

import (
	"slices"
	"time"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// Tools is an encoded "tools" array. It is immutable.
type Tools struct {
	JSON  rawjson.Value
	Betas []string
	// Markers counts the user's cache markers on the tools.
	Markers history.Markers
	// MarkAt is the offset of the closing brace of the last tool that is not
	// deferred, or 0 if there is none.
	MarkAt int

	list  []tool
	index map[string]int
}

type tool struct {
	name     string
	json     rawjson.Value
	deferred bool
}

// NoTools is the empty array.
var NoTools = NewTools(nil, nil)

// NewTools joins definitions, given as canonical JSON.
func NewTools(definitions []rawjson.Value, betas []string) *Tools {
	t := &Tools{JSON: rawjson.Array(definitions), Betas: betas, index: make(map[string]int, len(definitions))}
	at := 1
	for i, def := range definitions {
		def = t.JSON[at : at+len(def)]
		at += len(def) + 1
		entry := tool{name: NameOf(def), json: def}
		for key, value := range rawjson.Members(def) {
			switch key {
			case "defer_loading":
				entry.deferred = value == "true"
			case "cache_control":
				t.Markers.Add(value)
			}
		}
		if !entry.deferred {
			t.MarkAt = at - 2
		}
		t.list, t.index[entry.name] = append(t.list, entry), i
	}
	return t
}

// NameOf returns a definition's name or, if it has none, what else tells it apart.
func NameOf(def rawjson.Value) string {
	if name := rawjson.String(def, "name"); name != "" {
		return name
	}
	return rawjson.String(def, "type") + " " + rawjson.String(def, "mcp_server_name")
}

// Len returns the number of tools.
func (t *Tools) Len() int { return len(t.list) }

// Has reports whether a tool is declared.
func (t *Tools) Has(name string) bool { return t.find(name).json != "" }

// Offers reports whether a tool is declared and not deferred.
func (t *Tools) Offers(name string) bool { return t.Has(name) && !t.find(name).deferred }

// Equal reports whether two arrays are the same, with the same betas.
func (t *Tools) Equal(u *Tools) bool {
	return t == u || t.JSON == u.JSON && slices.Equal(t.Betas, u.Betas)
}

func (t *Tools) find(name string) tool {
	if i, ok := t.index[name]; ok {
		return t.list[i]
	}
	return tool{}
}

// plus returns t with more definitions and betas.
func (t *Tools) plus(more []rawjson.Value, betas []string) *Tools {
	all := slices.Concat(t.Betas, betas)
	slices.Sort(all)
	all = slices.Compact(all)
	if len(more) == 0 && len(all) == len(t.Betas) {
		return t
	}
	definitions := make([]rawjson.Value, 0, len(t.list)+len(more))
	for _, entry := range t.list {
		definitions = append(definitions, entry.json)
	}
	return NewTools(append(definitions, more...), all)
}

// The wait tool is how the model waits for async calls, for MaxWait at most.
const (
	WaitName = "wait"
	MaxWait  = time.Hour
	waitTool = `{"type":"wait_20261101","name":"wait","max_wait_seconds":3600}`
)

// WithWait returns t with the wait tool.
func (t *Tools) WithWait() *Tools { return t.plus([]rawjson.Value{waitTool}, nil) }

// HasWait reports whether the wait tool is declared.
func (t *Tools) HasWait() bool { return t != nil && t.find(WaitName).json == waitTool }

// WithoutWait returns t without the wait tool.
func (t *Tools) WithoutWait() *Tools {
	if !t.HasWait() {
		return t
	}
	return NewTools(slices.DeleteFunc(slices.Collect(rawjson.Elements(t.JSON)), func(def rawjson.Value) bool { return def == waitTool }), t.Betas)
}
