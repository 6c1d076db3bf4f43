package validate

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// maxMendsListed bounds the description of one input's mends.
const maxMendsListed = 100

// mend corrects what models commonly get wrong. It changes a value only where
// its schema rejects it as sent and accepts the correction.
func (p *program) mend(value any) any {
	var r rewriter
	r.rule = func(s *schema, value any) any {
		if text, ok := value.(string); ok {
			return mendString(s, text)
		}
		if !isContainer(value) {
			return value
		}
		value = r.conjuncts(s, r.parts(s, dropNulls(s, value)))
		for _, branches := range [][]*schema{s.AnyOf, s.OneOf} {
			if !slices.ContainsFunc(branches, func(b *schema) bool { return accepts(b, value) }) {
				value = firstAccepted(&r, branches, value)
			}
		}
		return value
	}
	return r.apply(p.root, value)
}

// dropNulls removes the optional properties that are null and may not be.
func dropNulls(s *schema, value any) any {
	members, ok := value.(object)
	if !ok {
		return value
	}
	edit := objectEdit{object: members}
	for key, member := range members {
		if property := s.Properties[key]; member == nil && property != nil && !accepts(property, nil) && !requires(s, key) {
			delete(edit.own(), key)
		}
	}
	return edit.object
}

func requires(s *schema, key string) bool {
	return slices.ContainsFunc(closure([]*schema{s}, conjuncts), func(s *schema) bool {
		return slices.Contains(s.Required, key)
	})
}

func mendString(s *schema, text string) any {
	if accepts(s, text) {
		return text
	}
	described := closure([]*schema{s}, describing)
	if spelling, ok := respell(described, text); ok && accepts(s, spelling) {
		return spelling
	}
	inner, err := parse([]byte(text))
	if err != nil {
		inner, err = parse([]byte(strings.ToLower(text))) // "True"
		if _, isBool := inner.(bool); err != nil || !isBool {
			return text
		}
	}
	switch inner.(type) {
	case json.Number, bool:
	case object, array:
		// Where free text is allowed, this is a bad string and not a wrapped value.
		if slices.ContainsFunc(described, takesFreeText) {
			return text
		}
	default:
		return text
	}
	if !accepts(s, inner) {
		return text
	}
	return inner
}

func takesFreeText(s *schema) bool {
	return slices.Contains(s.Types, "string") && len(s.Enum)+len(s.Constant) == 0
}

// respell returns the one allowed string that differs from text only in case.
func respell(schemas []*schema, text string) (string, bool) {
	var matches []string
	for _, s := range schemas {
		for _, allowed := range slices.Concat(s.Enum, s.Constant) {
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
	switch before := sent.(type) {
	case object:
		for _, key := range sortedKeys(before) {
			if after, kept := mended.(object)[key]; kept {
				compare(before[key], after, at.child(key), note)
			} else {
				note(at.child(key), "null for an optional property")
			}
		}
	case array:
		for i, item := range before {
			compare(item, mended.(array)[i], &path{parent: at, index: i}, note)
		}
	default:
		if _, ok := mended.(string); ok {
			note(at, "enum value in the wrong case")
		} else {
			note(at, string(toTree(mended, nil).Kind)+" in a string")
		}
	}
}
