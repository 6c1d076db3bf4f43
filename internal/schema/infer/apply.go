package infer

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
	"github.com/tooluse/tooluse/internal/schema/validate"
)

// apply returns n with the tag's keywords. Constraints go inside the union with
// null, if there is one, and annotations outside it.
func (t tag) apply(n *tree.Node, isPointer bool) (*tree.Node, error) {
	notes, enum := tree.NewObject(), tree.NewArray()
	for _, s := range t.settings {
		var err error
		if s.key == "example" || spec.Lookup(s.key).Role == spec.Annotates {
			err = annotate(notes, n, s)
		} else {
			err = constrain(n, enum, s)
		}
		if err != nil {
			return nil, fmt.Errorf("tag %s=%s: %w", s.key, s.value, err)
		}
	}
	if description := notes.Get("description"); description != nil {
		notes.Set("description", keepUnit(n, description))
	}
	if isPointer && !t.notNull || t.nullable {
		n = nullable(n)
	}
	for _, m := range notes.Members {
		n.Set(m.Key, m.Value)
	}
	return n, checkFit(n, notes.Get("default"), "default")
}

func annotate(notes, n *tree.Node, s setting) error {
	if s.key != "default" && s.key != "example" {
		return setKeyword(notes, s)
	}
	value, err := literal(n, s.value)
	whole := err == nil
	if !whole && n.Has("items") {
		// A list is written as JSON, or an item at a time.
		if value, err = literal(n.Get("items"), s.value); err == nil {
			value = tree.NewArray(value)
		}
	}
	switch {
	case err != nil:
		return err
	case s.key == "example":
		examples := notes.Ensure("examples", tree.Array)
		examples.Items = append(examples.Items, value)
	case !whole && notes.Has("default"):
		notes.Get("default").Items = append(notes.Get("default").Items, value.Items...)
	default:
		notes.Set("default", value)
	}
	return nil
}

// constrain adds a constraint to n, or to its items if it is one for scalars.
// Enum collects the values of a repeated enum key.
func constrain(n, enum *tree.Node, s setting) error {
	for appliesTo[s.key] != "array" && n.Get("items").Is(tree.Object) {
		n = n.Get("items")
	}
	if want := appliesTo[s.key]; want != "" && !mayBe(n, want) {
		return fmt.Errorf("it is for the type %s, and the field's is %s", want, n.Get("type"))
	}
	if s.key == "format" && isDuration(n) {
		return nil // its own says the unit
	}
	if s.key != "enum" && s.key != "const" {
		s.value = inNanoseconds(n, s.value)
		return narrow(n, s)
	}
	value, err := literal(n, s.value)
	if err == nil {
		err = checkChoice(n, enum, value)
	}
	if err != nil {
		return err
	}
	if s.key == "const" {
		n.Set("const", value)
		return nil
	}
	if len(enum.Items) == 0 && slices.Contains(n.Get("type").Strings(), "null") {
		enum.Items = append(enum.Items, tree.NewNull())
	}
	enum.Items = append(enum.Items, value)
	n.Set("enum", enum)
	return nil
}

// narrow sets a keyword, unless that would let in what the field's type cannot hold.
func narrow(n *tree.Node, s setting) error {
	before := n.Get(s.key)
	if before != nil && s.key == "pattern" {
		both, second := n.Ensure("allOf", tree.Array), tree.NewObject()
		both.Items = append(both.Items, second)
		return setKeyword(second, s)
	}
	if err := setKeyword(n, s); err != nil {
		return err
	}
	if before != nil && !isAsTight(s.key, n.Get(s.key), before) {
		return fmt.Errorf("the field has the %s %s, which a tag cannot loosen", s.key, before)
	}
	for _, pair := range [][2]string{{"minimum", "maximum"}, {"minLength", "maxLength"}, {"minItems", "maxItems"}, {"minProperties", "maxProperties"}} {
		if low, high := n.Get(pair[0]), n.Get(pair[1]); low != nil && high != nil && compare(low, high) > 0 {
			return fmt.Errorf("no value has both the %s %s and the %s %s", pair[0], low, pair[1], high)
		}
	}
	return nil
}

func isAsTight(key string, value, before *tree.Node) bool {
	switch key = strings.ToLower(key); {
	case strings.Contains(key, "min"):
		return compare(value, before) >= 0
	case strings.Contains(key, "max"):
		return compare(value, before) <= 0
	}
	return value.String() == before.String() || before.IsBool(false)
}

func compare(a, b *tree.Node) int { return spec.Rat(a.Text).Cmp(spec.Rat(b.Text)) }

// checkChoice refuses a value of an enum or a const that could never be sent.
func checkChoice(n, enum, value *tree.Node) error {
	rest := n.Clone()
	if len(enum.Items) > 0 {
		rest.Delete("enum") // the tag's own
	}
	if len(rest.Members) == 1 && rest.Get("type").Str() == "string" {
		return nil // the usual case, which is not worth compiling a schema for
	}
	return checkFit(rest, value, "value")
}

func setKeyword(n *tree.Node, s setting) error {
	value := tree.NewString(s.value)
	if shape := spec.Lookup(s.key).Shape; shape != spec.Text && shape != spec.Pattern {
		if parsed, err := tree.Parse([]byte(s.value)); err == nil {
			value = parsed
		}
	}
	n.Set(s.key, value)
	return spec.CheckKeyword(s.key, value)
}

// mayBe reports whether n allows values of a kind. Integers are numbers.
func mayBe(n *tree.Node, kind string) bool {
	types := n.Get("type").Strings()
	return len(types) == 0 || slices.Contains(types, kind) || kind == "number" && slices.Contains(types, "integer")
}

// literal reads text as a value of the type that n has.
func literal(n *tree.Node, text string) (*tree.Node, error) {
	if slices.Contains(n.Get("type").Strings(), "string") {
		return tree.NewString(text), nil
	}
	value, err := tree.Parse([]byte(inNanoseconds(n, text)))
	switch {
	case err == nil && mayBe(n, string(value.Kind)):
		return value, nil
	case !n.Has("type"):
		return tree.NewString(text), nil
	}
	return nil, errors.New("want a value of the type " + n.Get("type").String())
}

// checkFit refuses a tag's value that n rejects.
func checkFit(n, value *tree.Node, what string) error {
	if value == nil {
		return nil
	}
	// A schema that refers to others does not compile alone, and is not checked.
	if s, err := validate.Compile(n.JSON()); err == nil {
		if err := s.Check(value.JSON()); err != nil {
			return fmt.Errorf("the %s does not fit the field: %w", what, err)
		}
	}
	return nil
}
