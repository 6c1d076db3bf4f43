package history

import (
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// The API refuses a field that it does not know, but it also gains new ones. So
// a field is taken off a block only for a reason: other software is known to
// add it, it belongs to another kind of block, or it is null and so says nothing.

// fieldsOf lists the fields of each known kind of block, apart from "type" and
// "cache_control". A name that ends in "?" may be null.
var fieldsOf = map[string][]string{
	"text":              {"text", "citations?"},
	"image":             {"source", "transformations?"},
	"document":          {"source", "title?", "context?", "citations?"},
	"search_result":     {"source", "title", "content", "citations?"},
	"container_upload":  {"file_id"},
	"thinking":          {"thinking", "signature"},
	"redacted_thinking": {"data"},
	"compaction":        {"content?", "encrypted_content?", "signature?", "tool_changes?"},
	"tool_use":          {"id", "name", "input?", "caller", "toolset_name?"},
	"tool_result":       {"tool_use_id", "content", "is_error", "status", "toolset_name?"},
	"server_tool_use":   {"id", "name", "input?", "caller"},
	"mcp_tool_use":      {"id", "name", "input?", "caller", "server_name"},
	"_tool_result":      {"tool_use_id", "content", "is_error", "caller"},
}

var apiFields = func() (fields idSet) {
	for _, names := range fieldsOf {
		for _, name := range names {
			fields.add(strings.TrimSuffix(name, "?"))
		}
	}
	return fields
}()

// addedByOthers reports whether SDKs, frameworks or gateways add a field.
func addedByOthers(key string) bool {
	switch key {
	case "index", "partial_json", "input_json", "parsed_output", "parsed", "annotations", "logprobs", "extras",
		"provider_specific_fields", "provider_metadata", "provider_options", "extra_content", "thought_signature":
		return true
	}
	// The API's names are in snake case, and none is private.
	return strings.HasPrefix(key, "_") || key != strings.ToLower(key)
}

// withoutAdditions returns a reply's block without the fields that a gateway added.
func withoutAdditions(b rawjson.Value) rawjson.Value {
	if knownFields(block.Type(b)) == nil {
		return b
	}
	b, _ = withoutFields(b, func(key string, value rawjson.Value) bool { return addedByOthers(key) || isNoCaller(key, value) })
	return b
}

// withoutStrayFields returns an imported block without the fields that the API
// would refuse, and their names.
func withoutStrayFields(b rawjson.Value) (rawjson.Value, []string) {
	own := knownFields(block.Type(b))
	if own == nil {
		return b, nil
	}
	return withoutFields(b, func(key string, value rawjson.Value) bool {
		switch {
		case key == "type", key == "cache_control":
			return false
		case isNoCaller(key, value), key == "toolset_name" && value == `""`:
			return true
		case slices.Contains(own, key+"?"):
			return false
		}
		return value == "null" || !slices.Contains(own, key) && (addedByOthers(key) || apiFields.has(key))
	})
}

// isNoCaller reports whether a field is what an SDK writes for a missing caller.
func isNoCaller(key string, value rawjson.Value) bool {
	return key == "caller" && rawjson.String(value, "type") == ""
}

func knownFields(typ string) []string {
	if block.IsServerResult(typ) {
		typ = "_tool_result"
	}
	return fieldsOf[typ]
}

// withoutFields returns obj without the fields that stray picks, and their names.
func withoutFields(obj rawjson.Value, stray func(key string, value rawjson.Value) bool) (_ rawjson.Value, removed []string) {
	for key, value := range rawjson.Members(obj) {
		if stray(key, value) {
			removed = append(removed, key)
		}
	}
	if removed == nil {
		return obj, nil
	}
	var kept []rawjson.Value
	for key, value := range rawjson.Members(obj) {
		if !stray(key, value) {
			kept = append(kept, rawjson.Quote(key)+":"+value)
		}
	}
	return rawjson.Join("{", kept, "}"), removed
}
