package mcptools

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tooluse/tooluse"
)

// A catalog is what became of one listing of a server's tools. It is immutable.
type catalog struct {
	tools    []tooluse.Tool
	offered  map[string]bool // by the server's names
	findings []tooluse.Finding

	instructions string
}

// A listedTool is an entry of the server's list.
type listedTool struct {
	Name, Title string
	Description string
	InputSchema json.RawMessage
	Annotations struct {
		Title                        string
		ReadOnlyHint, IdempotentHint bool
	}
	Execution struct{ TaskSupport string }
	Meta      struct {
		UI               struct{ Visibility []string }
		OpenAIVisibility string `json:"openai/visibility"`
	} `json:"_meta"`

	raw json.RawMessage
	err error
}

func parseTool(raw json.RawMessage) listedTool {
	t := listedTool{raw: raw}
	// A field of the wrong type is left out. A tool can do without a title or a hint.
	_ = json.Unmarshal(raw, &t)
	err := json.Unmarshal(raw, new(struct{ Description string }))
	switch {
	case t.Name == "":
		t.err = errors.New("an entry of the list has no name")
	case t.Meta.UI.Visibility != nil && !slices.Contains(t.Meta.UI.Visibility, "model"), t.Meta.OpenAIVisibility == "private":
		t.err = errors.New("it is meant for the server's own app, and not for a model")
	case t.Execution.TaskSupport == "required":
		t.err = errors.New("it runs only as an MCP task, which is not supported")
	case err != nil:
		t.err = errors.New("its description is not a string")
	}
	if string(t.InputSchema) == "null" {
		t.InputSchema = nil
	}
	return t
}

func (u *upstream) catalogOf(entries []json.RawMessage) catalog {
	var listed []listedTool
	var own []string
	for _, entry := range entries {
		t := parseTool(entry)
		listed, own = append(listed, t), append(own, t.Name)
	}
	slices.SortFunc(listed, func(a, b listedTool) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), bytes.Compare(a.raw, b.raw))
	})
	names := toolNames(u.prefix, own) // of all, so that the filter changes no name
	names[""] = u.prefix

	c := catalog{offered: map[string]bool{}}
	for _, t := range listed {
		if u.server.Filter != nil && !u.server.Filter(t.Name) {
			continue
		}
		if c.offered[t.Name] {
			t.err = errors.New("the server lists this name more than once")
		}
		tool, findings, err := u.importTool(t, names[t.Name])
		if err != nil {
			c.note(names[t.Name], err.Error(), "left it out")
			continue
		}
		c.tools, c.findings, c.offered[t.Name] = append(c.tools, tool), append(c.findings, findings...), true
	}
	for _, name := range slices.Sorted(maps.Keys(u.server.Descriptions)) {
		if names[name] == "" {
			c.note(u.prefix, fmt.Sprintf("Descriptions has %q, which the server does not list", name), "ignored it")
		}
	}
	if u.server.OAuth == nil && u.server.HTTPClient == nil {
		for _, key := range u.server.signInKeys {
			c.note(u.prefix, fmt.Sprintf("its entry has %q, which is not read: to sign in, set Server.OAuth", key), "ignored it")
		}
	}
	if skipped := u.server.skipped; skipped != nil {
		c.note(u.prefix, "in its file, "+skipped.Error(), "did not start them")
	}
	return c
}

func (c *catalog) note(tool, problem, fix string) {
	c.findings = append(c.findings, tooluse.Finding{Tool: tool, Problem: problem, Fix: fix})
}

func (u *upstream) importTool(t listedTool, name string) (tooluse.Tool, []tooluse.Finding, error) {
	if t.err != nil {
		return nil, nil, t.err
	}
	def := tooluse.Definition{
		Name:        name,
		Description: cmp.Or(u.server.Descriptions[t.Name], t.Description, t.Title, t.Annotations.Title),
		InputSchema: t.InputSchema,
		ReadOnly:    u.server.TrustHints && t.Annotations.ReadOnlyHint,
		Idempotent:  u.server.TrustHints && t.Annotations.IdempotentHint,
	}
	own := t.Name
	tool, findings, err := tooluse.Import(tooluse.NewTool(def, func(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
		return u.call(ctx, own, call.Input)
	}))
	if err != nil {
		return nil, nil, err
	}
	// A tool that the host's registry refused would take all others with it.
	if _, err := tooluse.NewRegistry(tool); err != nil {
		return nil, nil, err
	}
	return tooluse.With(tool, u.server.Options...), findings, nil
}

// sameTools reports whether a registry built from either would be the same.
func (c catalog) sameTools(other catalog) bool {
	return maps.Equal(c.offered, other.offered) && slices.EqualFunc(c.tools, other.tools, func(x, y tooluse.Tool) bool {
		a, b := x.Definition(), y.Definition()
		return a.Name == b.Name && a.Description == b.Description && bytes.Equal(a.InputSchema, b.InputSchema) &&
			a.ReadOnly == b.ReadOnly && a.Idempotent == b.Idempotent
	})
}
