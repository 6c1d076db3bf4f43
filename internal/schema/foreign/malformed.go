package foreign

import (
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// typeAliases are the names that programming languages have for JSON's types.
var typeAliases = map[string]string{
	"str": "string", "int": "integer", "long": "integer", "float": "number", "double": "number", "bool": "boolean",
	"dict": "object", "map": "object", "list": "array", "tuple": "array", "none": "null", "any": "",
}

// typeNamed returns the type that a name stands for, which is "" for "any".
func typeNamed(name string) (string, bool) {
	if name = strings.ToLower(strings.TrimSpace(name)); spec.IsType(name) {
		return name, true
	}
	name, ok := typeAliases[name]
	return name, ok
}

func (m *moderniser) types(n *tree.Node, path *tree.Path) {
	stated := n.Get("type")
	if stated == nil || spec.CheckKeyword("type", stated) == nil {
		return
	}
	written := stated.Items
	if !stated.Is(tree.Array) {
		written = []*tree.Node{stated}
	}
	var names []string
	for _, item := range written {
		name, _ := typeNamed(item.Text)
		if name == "" {
			return // left for the rule on malformed keywords
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	if n.Set("type", tree.NewStrings(names...)); len(names) == 1 {
		n.Set("type", tree.NewString(names[0]))
	}
	m.note(path.To("/type"), brief(stated)+" is not how JSON Schema names a type", "changed it to "+brief(n.Get("type")))
}

// shorthand expands what stands where a schema should, so that no property is lost.
func (m *moderniser) shorthand(n *tree.Node, path *tree.Path) {
	if named := byName(n.Get("properties")); named != nil {
		n.Set("properties", named)
		m.note(path.To("/properties"), "the properties are a list", "made them an object")
	}
	if names := n.Get("properties").Get("required"); names.Is(tree.Array) && !n.Has("required") {
		n.Set("required", n.Get("properties").Delete("required"))
		m.note(path.To("/properties/required"), "the required list stands among the properties", "moved it beside them")
	}
	expand := func(value **tree.Node, step string) {
		if !spec.IsSchema(*value) {
			schema := schemaFor(*value)
			m.note(path.To(step), brief(*value)+" is no schema", "changed it to "+brief(schema))
			*value = schema
		}
	}
	for i, keyword := range n.Members {
		switch shape := spec.Lookup(keyword.Key).Shape; {
		case shape == spec.SchemaMap:
			for j, entry := range keyword.Value.Members {
				expand(&keyword.Value.Members[j].Value, "/"+keyword.Key+tree.Step(entry.Key))
			}
		case shape == spec.SchemaList:
			for j := range keyword.Value.Items {
				expand(&keyword.Value.Items[j], "/"+keyword.Key)
			}
		case keyword.Key == "items" && keyword.Value.Is(tree.String):
			expand(&n.Members[i].Value, "/items")
		}
	}
}

// byName turns a list of names, or of schemas that carry a name, into an object.
func byName(list *tree.Node) *tree.Node {
	if !list.Is(tree.Array) {
		return nil
	}
	out, position := tree.NewObject(), map[string]int{}
	set := func(name string, schema *tree.Node) {
		if _, repeated := position[name]; !repeated {
			position[name], out.Members = len(out.Members), append(out.Members, tree.Member{Key: name})
		}
		out.Members[position[name]].Value = schema
	}
	for _, item := range list.Items {
		switch {
		case item.Is(tree.String):
			set(item.Text, tree.NewObject())
		case item.Get("name").Is(tree.String):
			set(item.Delete("name").Text, item)
		default:
			for _, m := range item.Members {
				set(m.Key, m.Value)
			}
		}
	}
	return out
}

func schemaFor(shorthand *tree.Node) *tree.Node {
	out := tree.NewObject()
	switch name, isType := typeNamed(shorthand.Str()); {
	case name != "":
		out.Set("type", tree.NewString(name))
	case isType, shorthand.Is(tree.Null):
	case shorthand.Is(tree.String):
		out.Set("description", shorthand)
	default:
		out.Set("description", tree.NewString(shorthand.String()))
	}
	return out
}

// malformed mends or removes each keyword whose value has the wrong shape.
func (m *moderniser) malformed(n *tree.Node, path *tree.Path) (loosened bool) {
	var lost []tree.Member
	for _, keyword := range slices.Clone(n.Members) {
		err := spec.CheckKeyword(keyword.Key, keyword.Value)
		if err == nil {
			continue
		}
		at := path.To("/" + keyword.Key)
		if value := reshape(keyword); value != nil && spec.CheckKeyword(keyword.Key, value) == nil {
			n.Set(keyword.Key, value)
			m.note(at, err.Error(), "changed it to "+brief(value))
			continue
		}
		n.Delete(keyword.Key)
		if keyword.Value.Is(tree.Null) || keyword.Value.String() == "[]" {
			m.note(at, err.Error(), "removed it")
			continue
		}
		lost = append(lost, keyword)
		loosened = loosened || spec.Lookup(keyword.Key).Role != spec.Annotates
		m.note(at, err.Error(), demoted)
	}
	spec.Describe(n, lost...)
	return loosened
}

// reshape returns what a malformed value plainly means, or nil.
func reshape(keyword tree.Member) *tree.Node {
	value := keyword.Value
	switch shape := spec.Lookup(keyword.Key).Shape; {
	case value.Is(tree.Null), shape == spec.Pattern:
	case shape == spec.Names:
		return tree.NewStrings(distinct(value.Strings())...)
	case keyword.Key == "examples", shape == spec.SchemaList && value.Is(tree.Object):
		return tree.NewArray(value)
	case keyword.Key == "description" && value.Is(tree.Array):
		return tree.NewString(strings.Join(value.Strings(), " "))
	case value.Is(tree.String):
		if inner, err := tree.Parse([]byte(value.Text)); err == nil && !inner.Is(tree.Object) {
			return inner
		}
	}
	return nil
}
