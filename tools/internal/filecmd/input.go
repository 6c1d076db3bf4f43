package filecmd

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
)

// Schema returns the input schema of a tool with the service's commands.
func (s *Service) Schema() json.RawMessage {
	return json.RawMessage(`{"type":"object","required":["command"],"properties":{
		"command":     {"type":"string","enum":["` + strings.Join(s.Commands, `","`) + `"]},
		"path":        {"type":"string"},
		"view_range":  {"type":"array","items":{"type":"integer"},"minItems":2,"maxItems":2},
		"file_text":   {"type":"string"},
		"old_str":     {"type":"string"},
		"new_str":     {"type":"string"},
		"insert_line": {"type":"integer"},
		"insert_text": {"type":"string"},
		"old_path":    {"type":"string"},
		"new_path":    {"type":"string"}}}`)
}

// input is a call's fields, but for the null ones. It is no struct because
// encoding/json would then read "PATH" as "path", and run what nobody approved.
type input map[string]json.RawMessage

func parseInput(raw json.RawMessage) (input, error) {
	var in input
	if json.Unmarshal(raw, &in) != nil {
		return nil, errors.New("the input must be a JSON object with a command")
	}
	maps.DeleteFunc(in, func(_ string, value json.RawMessage) bool { return string(value) == "null" })
	return in, nil
}

func (in input) has(key string) bool { return in[key] != nil }

func (in input) decode(key, kind string, into any) error {
	if !in.has(key) {
		return fmt.Errorf("%s is missing; give it as %s", key, kind)
	}
	if json.Unmarshal(in[key], into) != nil {
		return fmt.Errorf("%s must be %s", key, kind)
	}
	return nil
}

func (in input) text(key string) (string, error) {
	var s string
	err := in.decode(key, "a string", &s)
	return s, err
}

// An integer may be written 2.0, as JSON Schema allows.
type integer int

func (n *integer) UnmarshalJSON(data []byte) error {
	var f float64
	if json.Unmarshal(data, &f) != nil || f != math.Trunc(f) {
		return errors.New("not an integer")
	}
	*n = integer(max(min(f, math.MaxInt32), math.MinInt32))
	return nil
}

// replacement returns new_str. Without one the match is deleted, unless the
// text seems to have come under another name.
func (in input) replacement() (string, error) {
	if in.has("new_str") {
		return in.text("new_str")
	}
	for _, key := range slices.Sorted(maps.Keys(in)) {
		if key != "command" && key != "path" && key != "old_str" {
			return "", fmt.Errorf(`str_replace takes new_str, not %q; to delete old_str, give "" as new_str`, key)
		}
	}
	return "", nil
}

// viewRange returns the lines to show, out of count.
func (in input) viewRange(count int) (first, last int, err error) {
	if !in.has("view_range") {
		return 1, count, nil
	}
	var bounds []integer
	if json.Unmarshal(in["view_range"], &bounds) != nil || len(bounds) != 2 {
		return 0, 0, errors.New("view_range must be two integers, [first, last]")
	}
	first, last = int(bounds[0]), int(bounds[1])
	switch {
	case first < 1 || first > max(count, 1):
		return 0, 0, fmt.Errorf("view_range starts at %d, but lines count from 1 and there are %d", first, count)
	case last == -1:
		last = count
	case last < first:
		return 0, 0, fmt.Errorf("view_range ends at %d, before its start; give -1 to read to the end", last)
	}
	return first, min(last, count), nil
}

// insertKey names the member that holds the text to insert.
func (in input) insertKey() string {
	if !in.has("insert_text") && in.has("new_str") {
		return "new_str" // as older models send it
	}
	return "insert_text"
}

// Fields holds the members of an editor's call, for the host to look at.
type Fields struct {
	Command, Path            string
	ViewRange                []int
	FileText, OldStr, NewStr string
	InsertLine               int
	InsertText               string
}

// ParseFields reads a call's input as the commands do.
func ParseFields(raw json.RawMessage) (Fields, error) {
	in, err := parseInput(raw)
	read := func(key, kind string, into any) {
		if err == nil && in.has(key) {
			err = in.decode(key, kind, into)
		}
	}
	var f Fields
	var line integer
	var bounds []integer
	read("command", "a string", &f.Command)
	read("path", "a string", &f.Path)
	read("view_range", "a list of integers", &bounds)
	read("file_text", "a string", &f.FileText)
	read("old_str", "a string", &f.OldStr)
	read("new_str", "a string", &f.NewStr)
	read("insert_line", "an integer", &line)
	if f.Command == "insert" {
		read(in.insertKey(), "a string", &f.InsertText)
	}
	f.InsertLine = int(line)
	for _, bound := range bounds {
		f.ViewRange = append(f.ViewRange, int(bound))
	}
	return f, err
}
