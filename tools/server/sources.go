package server

import "slices"

// URLSources says where [WebFetch] may take URLs from. The zero value allows the
// user's messages and every tool's results.
type URLSources struct {
	// NoUserInput leaves out the user's messages.
	NoUserInput bool
	// ClientTools is for your own tools, and ServerTools for the web tools.
	ClientTools, ServerTools ToolFilter
}

// A ToolFilter picks tools by name. Set one field at most; the zero value picks all.
type ToolFilter struct {
	None         bool
	Only, Except []string
}

type urlSources struct {
	UserInput   urlSource `json:"user_input,omitzero"`
	ClientTools urlSource `json:"client_tool_results,omitzero"`
	ServerTools urlSource `json:"server_tool_results,omitzero"`
}

type urlSource struct {
	Type  string          `json:"type"`
	Tools []toolReference `json:"tools,omitempty"`
}

type toolReference struct {
	Type string `json:"type"`
	Name string `json:"name"`
}

func (s URLSources) encode() urlSources {
	return urlSources{ToolFilter{None: s.NoUserInput}.encode(), s.ClientTools.encode(), s.ServerTools.encode()}
}

func (s URLSources) check() []string {
	return append(s.ClientTools.check("URLSources.ClientTools"), s.ServerTools.check("URLSources.ServerTools")...)
}

func (f ToolFilter) encode() (source urlSource) {
	switch {
	case len(f.Only) > 0:
		source.Type = "only"
	case f.None, f.Only != nil:
		source.Type = "none"
	case len(f.Except) > 0:
		source.Type = "except"
	}
	for _, name := range slices.Concat(f.Only, f.Except) {
		source.Tools = append(source.Tools, toolReference{"tool_reference", name})
	}
	return source
}

func (f ToolFilter) check(field string) (faults []string) {
	names := slices.Concat(f.Only, f.Except)
	if f.None && len(names) > 0 || f.Only != nil && len(f.Except) > 0 {
		faults = append(faults, field+" sets more than one of None, Only and Except")
	}
	if slices.Contains(names, "") {
		faults = append(faults, field+" has an empty name")
	}
	return faults
}
