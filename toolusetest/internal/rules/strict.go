package rules

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Limits on all the strict schemas of one request together.
const (
	maxStrictTools = 20
	maxOptional    = 24
	maxUnions      = 16
)

var (
	strictFormats = []string{"date-time", "time", "date", "duration", "email", "hostname", "uri", "ipv4", "ipv6", "uuid"}
	notStrict     = []string{
		"minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf", "minLength", "maxLength",
		"maxItems", "uniqueItems", "contains", "minContains", "maxContains", "prefixItems",
		"minProperties", "maxProperties", "patternProperties", "propertyNames", "oneOf", "not", "if",
	}
	// patternToken splits a pattern so that an escaped backslash is not misread.
	patternToken   = regexp.MustCompile(`\\.|\(\?<?[=!]`)
	complexPattern = regexp.MustCompile(`^(\\[1-9bBk]|\()`)
)

// A grammar counts what the API limits in strict schemas.
type grammar struct{ optional, unions int }

func (r *Request) checkStrict() *Refusal {
	var g grammar
	strict := 0
	for i, tool := range r.tools {
		if !tool.is("strict") {
			continue
		}
		strict++
		if fault := g.add(tool.get("input_schema")); fault != "" {
			return invalid("tools.%d.custom: %s", i, fault)
		}
	}
	if fault := g.add(r.format().get("schema")); fault != "" {
		return invalid("output_config.format.schema: %s", fault)
	}
	switch {
	case strict > maxStrictTools:
		return invalid("Too many strict tools (%d). The maximum number of strict tools supported is %d.", strict, maxStrictTools)
	case g.optional > maxOptional:
		return invalid("Schemas contains too many optional parameters (%d), which would make grammar compilation inefficient (limit: %d).", g.optional, maxOptional)
	case g.unions > maxUnions:
		return invalid("Schemas contains too many parameters with union types (%d parameters with type arrays or anyOf). The limit is %d.", g.unions, maxUnions)
	}
	return nil
}

// add counts a schema in, and says what puts it outside the strict subset, if anything.
func (g *grammar) add(root node) string {
	if ref := findCycle(root); ref != "" {
		return "Invalid schema: Circular reference detected in schema definitions: " + ref
	}
	for queue := []node{root}; len(queue) > 0; queue = queue[1:] {
		schema := queue[0]
		if fault := strictFault(root, schema); fault != "" {
			return fault
		}
		required := schema.get("required").items()
		for name, v := range schema.get("properties").members() {
			if !slices.ContainsFunc(required, func(n node) bool { return n.str() == name }) {
				g.optional++
			}
			if p := (node{v}); p.has("anyOf") || len(p.get("type").items()) > 1 {
				g.unions++
			}
		}
		queue = append(queue, subschemas(schema, "properties", "$defs", "definitions")...)
	}
	return ""
}

func strictFault(root, schema node) string {
	for _, keyword := range notStrict {
		if schema.has(keyword) {
			return fmt.Sprintf("For '%s' type, property '%s' is not supported", schema.typ(), keyword)
		}
	}
	isObject := schema.typ() == "object" || slices.ContainsFunc(schema.get("type").items(), func(n node) bool { return n.str() == "object" })
	extra := schema.get("additionalProperties")
	switch {
	case isObject && (extra.kind() != boolean || schema.is("additionalProperties")):
		return "For 'object' type, 'additionalProperties' must be explicitly set to false"
	case schema.get("minItems").int() > 1:
		return "For 'array' type, 'minItems' values other than 0 or 1 are not supported"
	case schema.has("format") && !slices.Contains(strictFormats, schema.get("format").str()):
		return fmt.Sprintf("For 'string' type, format '%s' is not supported", schema.get("format").str())
	case slices.ContainsFunc(patternToken.FindAllString(schema.get("pattern").str(), -1), complexPattern.MatchString):
		return "Invalid schema: backreferences, lookaround and word boundaries are not supported in patterns"
	case slices.ContainsFunc(schema.get("enum").items(), func(n node) bool { return n.kind()&(list|object) != 0 }):
		return "Invalid schema: enum values must be strings, numbers, booleans or null"
	case slices.ContainsFunc(schema.get("allOf").items(), func(n node) bool { return n.has("$ref") }):
		return "Invalid schema: allOf with $ref is not supported"
	case schema.has("$ref") && resolve(root, schema.get("$ref").str()).v == nil:
		return fmt.Sprintf("Invalid schema: reference '%s' is not a local definition", schema.get("$ref").str())
	}
	return ""
}

// subschemas lists the schemas directly inside one, with those in the named maps.
func subschemas(schema node, maps ...string) []node {
	var all []node
	for _, keyword := range maps {
		for _, name := range schema.get(keyword).keys() {
			all = append(all, schema.get(keyword).get(name))
		}
	}
	for _, keyword := range []string{"items", "additionalProperties", "prefixItems", "anyOf", "allOf", "oneOf"} {
		if sub := schema.get(keyword); sub.kind() == object {
			all = append(all, sub)
		} else {
			all = append(all, sub.items()...)
		}
	}
	return all
}

var pointerEscapes = strings.NewReplacer("~1", "/", "~0", "~")

func resolve(root node, ref string) node {
	pointer, local := strings.CutPrefix(ref, "#")
	pointer, err := url.PathUnescape(pointer)
	steps := strings.Split(pointer, "/")
	if !local || err != nil || steps[0] != "" {
		return node{}
	}
	for _, step := range steps[1:] {
		items := root.items()
		if i, err := strconv.Atoi(step); err == nil && i >= 0 && i < len(items) {
			root = items[i]
		} else {
			root = root.get(pointerEscapes.Replace(step))
		}
	}
	return root
}

// findCycle returns a reference that leads back to itself, or "".
func findCycle(root node) string {
	finished := map[string]bool{} // false while a reference is being followed
	var visit func(schema node) string
	visit = func(schema node) string {
		if ref := schema.get("$ref").str(); ref != "" && !finished[ref] {
			if _, following := finished[ref]; following {
				return ref
			}
			finished[ref] = false
			if cycle := visit(resolve(root, ref)); cycle != "" {
				return cycle
			}
			finished[ref] = true
		}
		for _, sub := range subschemas(schema, "properties") {
			if cycle := visit(sub); cycle != "" {
				return cycle
			}
		}
		return ""
	}
	return visit(root)
}
