package infer

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/spec"
)

// A tag is what a field's struct tags say about its schema.
type tag struct {
	settings []setting // keywords, in the order written
	required *bool     // nil leaves it to the field's type
	nullable bool
	notNull  bool   // a pointer must not be nil
	jsonType string // replaces the inferred schema
}

type setting struct{ key, value string }

// notNull is a key that only the rules of other libraries set.
const notNull = "notNull"

// appliesTo maps each key that takes a value to the type that it is for, if any.
var appliesTo = map[string]string{
	"description": "", "title": "", "default": "", "example": "", "enum": "", "const": "", "type": "", "format": "",
	"minimum": "number", "maximum": "number", "exclusiveMinimum": "number", "exclusiveMaximum": "number", "multipleOf": "number",
	"minLength": "string", "maxLength": "string", "pattern": "string",
	"minItems": "array", "maxItems": "array", "uniqueItems": "array",
	"minProperties": "object", "maxProperties": "object",
	"required": "", "optional": "", "nullable": "", "deprecated": "", "readOnly": "", "writeOnly": "",
}

var (
	// flags may stand without "=true".
	flags = []string{"required", "optional", "nullable", "uniqueItems", "deprecated", "readOnly", "writeOnly"}
	// prose keys have values that may run on over commas.
	prose = []string{"description", "title", "pattern", "default", "example"}

	keyShape = regexp.MustCompile(`^[A-Za-z_]+$`)
	tagNames = regexp.MustCompile(`(\w+):"(?:[^"\\]|\\.)*"`)
)

func parseTag(raw reflect.StructTag) (tag, error) {
	if err := checkTagNames(raw); err != nil {
		return tag{}, err
	}
	settings, err := parseSettings(raw.Get("jsonschema"))
	if err != nil {
		return tag{}, err
	}
	if description, ok := raw.Lookup("jsonschema_description"); ok {
		settings = append(settings, setting{"description", description})
	}
	if required, ok := raw.Lookup("required"); ok {
		settings = append(settings, setting{"required", required})
	}
	var t tag
	for _, s := range settings {
		if err := t.add(s); err != nil {
			return tag{}, fmt.Errorf("tag %s=%s: %w", s.key, s.value, err)
		}
	}
	return t, nil
}

func (t *tag) add(s setting) error {
	switch s.key {
	case "required", "optional", "nullable":
		on, err := strconv.ParseBool(s.value)
		if err != nil {
			return errors.New("want true or false")
		}
		if s.key == "nullable" {
			t.nullable = on
		} else {
			t.required = new(on == (s.key == "required"))
		}
	case notNull:
		t.notNull = true
	case "type":
		if !spec.IsType(s.value) {
			return errors.New("want string, number, integer, boolean, object or array")
		}
		t.jsonType = s.value
	default:
		t.settings = append(t.settings, s)
	}
	return nil
}

// checkTagNames catches the tags that reflection would pass over in silence.
func checkTagNames(raw reflect.StructTag) error {
	for _, match := range tagNames.FindAllStringSubmatch(string(raw), -1) {
		for _, known := range []string{"jsonschema", "jsonschema_description"} {
			if _, readable := raw.Lookup(known); match[1] == known && !readable {
				return fmt.Errorf("the %s tag is malformed: separate tags with a space, and double each backslash", known)
			}
			if match[1] != known && isSlip(match[1], known) {
				return fmt.Errorf("unknown tag %q; did you mean %q?", match[1], known)
			}
		}
	}
	return nil
}

// parseSettings reads `key=value,flag,…`. Text before the first key is the
// description, and a piece that is no key continues the prose before it.
func parseSettings(text string) ([]setting, error) {
	var settings []setting
	plain := false
	for i, piece := range splitCommas(text) {
		word := piece
		if !plain && strings.Contains(piece, "=") || i > 0 && !slices.Contains(prose, settings[len(settings)-1].key) {
			word = strings.TrimSpace(piece)
		}
		key, value, hasValue := strings.Cut(word, "=")
		_, known := appliesTo[key]
		switch last := len(settings) - 1; {
		case known && hasValue:
			settings = append(settings, setting{key, value})
		case slices.Contains(flags, word):
			settings = append(settings, setting{key, "true"})
		case hasValue && keyShape.MatchString(key) && (!plain && word == piece || suggest(key) != ""),
			!hasValue && isFlagSlip(word, i == 0, plain):
			return nil, unknownKey(key)
		case i == 0:
			settings, plain = append(settings, setting{"description", piece}), true
		case slices.Contains(prose, settings[last].key):
			settings[last].value += "," + piece
		case word != "":
			return nil, unknownKey(key)
		}
	}
	return settings, nil
}

// isFlagSlip tells a mistyped flag from a word of a description.
func isFlagSlip(word string, first, plain bool) bool {
	switch spaced := strings.HasPrefix(word, " "); {
	case word == "Required", spaced && plain:
		return false
	case first, spaced, plain:
		return isSlip(word, "required")
	}
	return slices.ContainsFunc(flags, func(flag string) bool { return isSlip(word, flag) })
}

// splitCommas splits text at each comma that has no backslash before it.
func splitCommas(text string) []string {
	var pieces []string
	if text == "" {
		return nil
	}
	for piece := range strings.SplitSeq(text, ",") {
		if last := len(pieces) - 1; last >= 0 && strings.HasSuffix(pieces[last], `\`) {
			pieces[last] = strings.TrimSuffix(pieces[last], `\`) + "," + piece
		} else {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}

func unknownKey(key string) error {
	if meant := suggest(key); meant != "" {
		return fmt.Errorf("unknown key %q in the jsonschema tag; did you mean %q?", key, meant)
	}
	return fmt.Errorf("unknown key %q in the jsonschema tag; the keys are %s",
		key, strings.Join(slices.Sorted(maps.Keys(appliesTo)), ", "))
}

func suggest(key string) string {
	for _, known := range slices.Sorted(maps.Keys(appliesTo)) {
		if isSlip(key, known) {
			return known
		}
	}
	return ""
}

// isSlip reports whether word is meant, but for case and one slip of the
// fingers: a letter added, dropped, changed or swapped with the next.
func isSlip(word, meant string) bool {
	a, b := strings.ToLower(word), strings.ToLower(meant)
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return len(a) <= 1 && len(b) <= 1 || len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
}
