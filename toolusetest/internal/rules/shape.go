package rules

import (
	"slices"
	"strings"
)

// A shape lists the fields that an object may have.
type shape map[string]field

type field struct {
	kinds    kind
	required bool
	values   []string // if set, the only strings allowed
	betas    []string // if set, the field exists only under one of these
}

func need(k kind) field                  { return field{kinds: k, required: true} }
func may(k kind) field                   { return field{kinds: k} }
func beta(k kind, betas ...string) field { return field{kinds: k, betas: betas} }

func (f field) of(values ...string) field {
	f.values = values
	return f
}

func (k kind) String() string {
	switch {
	case k&list != 0:
		return "list"
	case k&object != 0:
		return "dictionary"
	case k&text != 0:
		return "string"
	case k&number != 0:
		return "number"
	}
	return "boolean"
}

// conform checks an object against a shape. Of several faults it reports the
// first by field name, so that the answer does not depend on map order.
func (r *Request) conform(path string, n node, s shape) *Refusal {
	if n.kind() != object {
		return invalid("%s: Input should be a valid dictionary", path)
	}
	var first, fault string
	note := func(key, problem string) {
		if problem != "" && (fault == "" || key < first) {
			first, fault = key, problem
		}
	}
	for key, v := range n.members() {
		if f, known := s[key]; known && (f.betas == nil || r.hasBeta(f.betas...)) {
			note(key, f.problem(node{v}))
		} else if !r.memory.allows(key) && !r.memory.allows(n.typ()+"."+key) {
			note(key, "Extra inputs are not permitted")
		}
	}
	for key, f := range s {
		if f.required && !n.has(key) {
			note(key, "Field required")
		}
	}
	if fault == "" {
		return nil
	}
	return invalid("%s: %s", strings.TrimPrefix(path+"."+first, "."), fault)
}

// conformField is conform for an optional field of the request.
func (r *Request) conformField(key string, s shape) *Refusal {
	if !r.body.has(key) {
		return nil
	}
	return r.conform(key, r.body.get(key), s)
}

// conformTagged checks an object against the shape that its type selects.
func (r *Request) conformTagged(path string, n node, shapes map[string]shape) *Refusal {
	if s, ok := shapes[n.typ()]; ok {
		return r.conform(path+"."+n.typ(), n, s)
	}
	return r.unknownTag(path, n)
}

func (r *Request) unknownTag(path string, n node) *Refusal {
	switch {
	case n.typ() == "":
		return invalid("%s.type: Field required", path)
	case r.memory.allows(n.typ()):
		return nil
	}
	return invalid("%s: Input tag '%s' found using 'type' does not match any of the expected tags", path, n.typ())
}

func (f field) problem(n node) string {
	switch {
	case n.kind() == 0:
		return ""
	case n.kind()&f.kinds == 0:
		return "Input should be a valid " + f.kinds.String()
	case f.values != nil && !slices.Contains(f.values, n.str()):
		return "Input should be '" + strings.Join(f.values, "' or '") + "'"
	}
	return ""
}
