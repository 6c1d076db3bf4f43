package foreign

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// wrapBareMap turns a map of properties into the schema that has them.
func (im *importer) wrapBareMap(root *tree.Node) *tree.Node {
	if !isBareMap(root) {
		return root
	}
	im.note(nil, "the schema is a bare map of properties", `moved them under "properties"`)
	out, properties := tree.NewObject().Set("type", tree.NewString("object")), tree.NewObject()
	out.Set("properties", properties)
	// Where parameters are given by their descriptions, so are "name" and "title".
	described := slices.ContainsFunc(root.Members, func(m tree.Member) bool { return isProse(m) && isParameter(m) })
	for _, m := range root.Members {
		if isParameter(m) || described && isProse(m) {
			properties.Members = append(properties.Members, m)
		} else {
			out.Set(m.Key, m.Value)
		}
	}
	return out
}

func isProse(m tree.Member) bool {
	_, namesType := typeNamed(m.Value.Str())
	return m.Value.Is(tree.String) && !namesType && !isExtension(m.Key)
}

func isExtension(key string) bool { return strings.HasPrefix(key, "$") || strings.HasPrefix(key, "x-") }

func isBareMap(root *tree.Node) bool {
	for _, m := range root.Members {
		if !isParameter(m) && (m.Key == "properties" || spec.Lookup(m.Key).Role >= spec.InPlace) {
			return false
		}
	}
	// Beside a type, it takes more: {"type":"array","items":{…}} has no parameter "items".
	typed := root.Get("type").Is(tree.String)
	return slices.ContainsFunc(root.Members, func(m tree.Member) bool {
		isKeyword := spec.Lookup(m.Key).Shape != spec.Unknown || m.Key == "additionalItems"
		_, isShorthand := typeNamed(m.Value.Str())
		return isParameter(m) && (!typed || !isKeyword && (isShorthand || looksLikeSchema(m.Value)))
	})
}

// isParameter tells a property of a bare map from a keyword of the root, which
// may have the same name.
func isParameter(m tree.Member) bool {
	shape := spec.Lookup(m.Key).Shape
	switch {
	case isExtension(m.Key):
		return false
	case m.Value.Is(tree.String):
		name, namesType := typeNamed(m.Value.Text)
		if m.Key == "type" {
			return name != "object"
		}
		return namesType || shape == spec.Unknown && m.Key != "id" && m.Key != "name"
	case !m.Value.Is(tree.Object):
		return false
	case shape == spec.SchemaMap, shape == spec.Dependencies, shape == spec.NamesMap:
		return looksLikeSchema(m.Value)
	case m.Key == "default", m.Key == "example", m.Key == "components":
		return looksLikeSchema(m.Value)
	}
	return m.Key == "items" || m.Key == "contains" || shape != spec.Schema
}

// looksLikeSchema tells a schema from a map of schemas.
func looksLikeSchema(n *tree.Node) bool {
	_, typed := typeNamed(n.Get("type").Str())
	onlyKeywords := !slices.ContainsFunc(n.Members, func(m tree.Member) bool {
		return spec.Lookup(m.Key).Shape == spec.Unknown && !m.Value.Is(tree.Boolean)
	})
	return onlyKeywords && (typed || n.Get("description").Is(tree.String))
}

// typeRoot makes the root say "type": "object".
func (im *importer) typeRoot(root *tree.Node) error {
	stated := root.Get("type")
	switch {
	case stated.Str() == "object":
		return nil
	case stated != nil && !slices.Contains(stated.Strings(), "object"):
		return fmt.Errorf("a tool's input is an object, but the schema's type is %s", stated)
	case stated == nil && (root.Has("items") || root.Has("prefixItems")) && !root.Has("properties"):
		return fmt.Errorf("a tool's input is an object, but the schema describes an array: %s", brief(root))
	}
	im.note(nil, `the root does not say "type": "object"`, "set the type")
	root.Delete("type")
	root.Members = slices.Insert(root.Members, 0, tree.Member{Key: "type", Value: tree.NewString("object")})
	if !root.Has("additionalProperties") {
		root.Ensure("properties", tree.Object)
	}
	return nil
}
