package validate

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/tooluse/tooluse/internal/schema/tree"
)

// maxMendsListed bounds the description of one input's mends.
const maxMendsListed = 100

// A mender corrects what models commonly get wrong in one input. It changes a
// value only where its schema rejects it as sent and accepts the correction, and
// only if the value has no other reading.
type mender struct {
	rewriter
	onlyDurations bool
	required      map[*schema]map[string]bool
	// written gives the containers as they were sent, keys in order, by identity.
	written func() map[any]*tree.Node
}

func newMender(input []byte, sent any, onlyDurations bool) *mender {
	m := &mender{onlyDurations: onlyDurations, required: map[*schema]map[string]bool{}}
	m.rule = m.mend
	m.written = sync.OnceValue(func() map[any]*tree.Node {
		n, _ := tree.Parse(input)
		nodes := map[any]*tree.Node{}
		pairUp(sent, n, nodes)
		return nodes
	})
	return m
}

func pairUp(value any, n *tree.Node, nodes map[any]*tree.Node) {
	if isContainer(value) {
		nodes[identity(value)] = n
	}
	for i, item := range n.Items {
		pairUp(value.(array)[i], item, nodes)
	}
	for _, m := range n.Members {
		pairUp(value.(object)[m.Key], m.Value, nodes)
	}
}

func (m *mender) mend(s *schema, value any) any {
	if !isContainer(value) {
		return m.scalar(s, value)
	}
	value = m.conditionals(s, m.conjuncts(s, unlessMixed(value, m.parts(s, m.members(s, value)))))
	for _, branches := range [][]*schema{s.AnyOf, s.OneOf} {
		if !slices.ContainsFunc(branches, func(b *schema) bool { return accepts(b, value) }) {
			value = firstAccepted(&m.rewriter, branches, value)
		}
	}
	return value
}

// unlessMixed returns mended, unless that makes text of an item in a list that
// was sent with text. Whoever quoted one item and not another told them apart.
func unlessMixed(sent, mended any) any {
	before, _ := sent.(array)
	if same(sent, mended) || !slices.ContainsFunc(before, isText) {
		return mended
	}
	for i, item := range mended.(array) {
		if isText(item) && !isText(before[i]) {
			return sent
		}
	}
	return mended
}

func isText(value any) bool {
	_, ok := value.(string)
	return ok
}

// conditionals mends value under the schemas that hold because of what it is.
func (m *mender) conditionals(s *schema, value any) any {
	if s.If != nil && accepts(s.If, value) {
		value = m.apply(s.Then, value)
	} else {
		value = m.apply(s.Else, value)
	}
	for _, key := range slices.Sorted(maps.Keys(s.DependentSchemas)) {
		if members, ok := value.(object); ok && members[key] != nil {
			value = m.apply(s.DependentSchemas[key], value)
		}
	}
	return value
}

// members makes the mends that depend on which property a value is for.
func (m *mender) members(s *schema, value any) any {
	members, ok := value.(object)
	if !ok || m.onlyDurations {
		return value
	}
	edit := objectEdit{object: members}
	for key, member := range members {
		switch property := s.Properties[key]; {
		case property == nil:
		case meansNothing(member):
			if !accepts(property, member) && !m.requires(s, key) && (member != "null" || same(m.scalar(property, member), member)) {
				delete(edit.own(), key)
			}
		case isDocument(member) && holdsDocument(key, property):
			if n := m.written()[identity(member)]; n != nil && !accepts(property, member) && accepts(property, n.String()) {
				edit.own()[key] = n.String()
			}
		}
	}
	return edit.object
}

// meansNothing reports whether a value is one that models send for "none".
func meansNothing(value any) bool {
	text, ok := value.(string)
	return value == nil || ok && (text == "null" || strings.TrimSpace(text) == "")
}

func (m *mender) requires(s *schema, key string) bool {
	if m.required[s] == nil {
		m.required[s] = map[string]bool{}
		for _, sub := range closure([]*schema{s}, conjuncts) {
			for _, name := range sub.Required {
				m.required[s][name] = true
			}
		}
	}
	return m.required[s][key]
}

// isDocument reports whether a value, as text, can only mean its JSON. A list of
// strings could also mean lines, or words.
func isDocument(value any) bool {
	if items, ok := value.(array); ok {
		return len(items) > 0 && !slices.ContainsFunc(items, isText)
	}
	return isContainer(value)
}

var documentName = regexp.MustCompile(`(?i)(?:text|contents?|body|data|json|payload|document|config|source|value|new_str(?:ing)?)$|^json`)

// holdsDocument reports whether a property is for text that may be JSON. For a
// path or a command, an object is a mistake that the model must hear of.
func holdsDocument(key string, property *schema) bool {
	described := closure([]*schema{property}, describing)
	if !slices.ContainsFunc(described, takesFreeText) || slices.ContainsFunc(described, hasType("object", "array")) {
		return false
	}
	return documentName.MatchString(key) || slices.ContainsFunc(described, func(s *schema) bool {
		return strings.Contains(s.ContentMediaType, "json") || strings.Contains(s.Description, "JSON")
	})
}

func hasType(types ...string) func(*schema) bool {
	return func(s *schema) bool {
		return slices.ContainsFunc(s.Types, func(typ string) bool { return slices.Contains(types, typ) })
	}
}

func (m *mender) scalar(s *schema, value any) any {
	if value == nil || accepts(s, value) {
		return value
	}
	described := closure([]*schema{s}, describing)
	if text, ok := value.(string); ok && slices.ContainsFunc(described, hasFormat(Nanoseconds)) {
		// One that is out of bounds is converted too, so that the error names the bound.
		if n, ok := ParseDuration(text); ok && asksFor(described, n) {
			return n
		}
	}
	if m.onlyDurations {
		return value
	}
	readings := otherReadings(described, value)
	if i := slices.IndexFunc(readings, func(reading any) bool { return asksFor(described, reading) && accepts(s, reading) }); i >= 0 {
		return readings[i]
	}
	return value
}

// asksFor reports whether a schema names the type of value. One that names none
// accepts every other type unchecked, so a change of type would only evade it.
func asksFor(described []*schema, value any) bool {
	kind := reflect.TypeOf(value)
	sameKind := func(allowed any) bool { return reflect.TypeOf(allowed) == kind }
	return slices.ContainsFunc(described, func(s *schema) bool {
		return len(s.Types) > 0 || slices.ContainsFunc(enumOf(s), sameKind) || slices.ContainsFunc(s.Constant, sameKind) ||
			isContainer(value) && len(parts(s)) > 0
	})
}

func hasFormat(format string) func(*schema) bool {
	return func(s *schema) bool { return s.Format == format }
}

// otherReadings returns what a rejected scalar may stand for under the schemas.
func otherReadings(described []*schema, value any) array {
	switch v := value.(type) {
	case string:
		return textReadings(described, v)
	case json.Number:
		// Where numbers are allowed, this is a bad number and not unquoted text.
		if !strings.ContainsAny(string(v), "eE") && !slices.ContainsFunc(described, hasType("number", "integer")) {
			return array{string(v)}
		}
	case bool:
		if !slices.ContainsFunc(described, hasType("boolean")) {
			return array{strconv.FormatBool(v)}
		}
	}
	return nil
}

func textReadings(described []*schema, text string) (readings array) {
	if spelling, ok := respell(described, strings.TrimSpace(text)); ok {
		readings = append(readings, spelling)
	}
	if slices.ContainsFunc(described, hasFormat("date-time")) {
		readings = append(readings, strings.Replace(text, " ", "T", 1))
	}
	if meansNothing(text) {
		return append(readings, nil)
	}
	inner, err := parse([]byte(text))
	if lower := strings.ToLower(strings.TrimSpace(text)); lower == "true" || lower == "false" {
		inner, err = lower == "true", nil
	}
	if err != nil {
		return readings
	}
	switch inner.(type) {
	case json.Number, bool:
		return append(readings, inner)
	case object, array:
		// Where free text is allowed, this is a bad string and not a wrapped value.
		if !slices.ContainsFunc(described, takesFreeText) {
			return append(readings, inner)
		}
	}
	return readings
}

func takesFreeText(s *schema) bool {
	return slices.Contains(s.Types, "string") && len(enumOf(s))+len(s.Constant) == 0
}

// respell returns the one allowed string that differs from text only in case.
func respell(schemas []*schema, text string) (string, bool) {
	var matches []string
	for _, s := range schemas {
		for _, allowed := range slices.Concat(enumOf(s), s.Constant) {
			if word, ok := allowed.(string); ok && strings.EqualFold(word, text) {
				matches = append(matches, word)
			}
		}
	}
	if matches = distinct(matches); len(matches) != 1 {
		return "", false
	}
	return matches[0], true
}

// describeMends lists the differences between an input and its mended form.
func describeMends(sent, mended any) []string {
	var notes []string
	total := 0
	compare(sent, mended, nil, func(at *path, kind string) {
		if total++; total <= maxMendsListed {
			notes = append(notes, at.pointer()+": "+kind)
		}
	})
	if total > maxMendsListed {
		notes = append(notes, fmt.Sprintf("… and %d more", total-maxMendsListed))
	}
	return notes
}

func compare(sent, mended any, at *path, note func(at *path, kind string)) {
	if same(sent, mended) {
		return
	}
	members, _ := mended.(object)
	items, _ := mended.(array)
	switch {
	case !isContainer(sent) || !isContainer(mended):
		note(at, kindOfMend(sent, mended))
	case members != nil:
		before, _ := sent.(object)
		for _, key := range sortedKeys(before) {
			switch after, kept := members[key]; {
			case kept:
				compare(before[key], after, at.child(key), note)
			case before[key] == nil:
				note(at.child(key), "null for an optional property")
			default:
				note(at.child(key), "empty text for an optional property")
			}
		}
	default:
		before, _ := sent.(array)
		for i, item := range before {
			compare(item, items[i], &path{parent: at, index: i}, note)
		}
	}
}

func kindOfMend(sent, mended any) string {
	before, wasText := sent.(string)
	after, nowText := mended.(string)
	switch {
	case !wasText:
		return string(toTree(sent, nil).Kind) + " for a string"
	case !nowText:
		return string(toTree(mended, nil).Kind) + " in a string"
	case strings.EqualFold(strings.TrimSpace(before), after):
		return "enum value in the wrong case"
	}
	return "date and time with a space between"
}
