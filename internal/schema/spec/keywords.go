// Package spec knows the structure of JSON Schema 2020-12: which keywords hold
// schemas, what shape each keyword's value has, and where references lead.
package spec

import (
	"errors"
	"fmt"
	"iter"
	"math/big"
	"regexp/syntax"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/tree"
)

// A Shape is what a keyword's value must look like.
type Shape int

// The shapes. Unknown is that of a word which is no keyword.
const (
	Unknown Shape = iota
	Schema
	SchemaList
	SchemaMap
	Dependencies // a map to schemas or lists of names
	Names
	NamesMap
	Types
	Pattern
	Count
	Number
	Positive
	Text
	Flag
	List
	Anything
)

// A Role is what a keyword does.
type Role int

// The roles.
const (
	Annotates  Role = iota // has no bearing on validity
	Constrains             // tests the value or its parts
	InPlace                // applies other schemas to the same value
	Refers                 // names a schema that applies to the same value
)

// A Keyword describes one word of the vocabulary.
type Keyword struct {
	Shape Shape
	Role  Role
}

// Lookup describes a keyword. The zero Keyword is an unknown one.
func Lookup(word string) Keyword { return keywords[word] }

var keywords = func() map[string]Keyword {
	table := map[string]Keyword{}
	for keyword, words := range map[Keyword]string{
		{Text, Refers}:           "$ref $dynamicRef $recursiveRef",
		{Schema, InPlace}:        "not if then else",
		{SchemaList, InPlace}:    "allOf anyOf oneOf",
		{SchemaMap, InPlace}:     "dependentSchemas",
		{Dependencies, InPlace}:  "dependencies",
		{Schema, Constrains}:     "items contains additionalProperties propertyNames unevaluatedItems unevaluatedProperties",
		{SchemaList, Constrains}: "prefixItems",
		{SchemaMap, Constrains}:  "properties patternProperties",
		{Names, Constrains}:      "required",
		{NamesMap, Constrains}:   "dependentRequired",
		{Types, Constrains}:      "type",
		{Pattern, Constrains}:    "pattern",
		{Count, Constrains}:      "minLength maxLength minItems maxItems minContains maxContains minProperties maxProperties",
		{Number, Constrains}:     "minimum maximum exclusiveMinimum exclusiveMaximum",
		{Positive, Constrains}:   "multipleOf",
		{Text, Constrains}:       "format",
		{Flag, Constrains}:       "uniqueItems",
		{List, Constrains}:       "enum",
		{Anything, Constrains}:   "const",
		{SchemaMap, Annotates}:   "$defs definitions",
		{Schema, Annotates}:      "contentSchema",
		{Text, Annotates}:        "$schema $id $anchor $dynamicAnchor $comment title description contentEncoding contentMediaType",
		{Flag, Annotates}:        "deprecated readOnly writeOnly",
		{List, Annotates}:        "examples",
		{Anything, Annotates}:    "default",
	} {
		for word := range strings.FieldsSeq(words) {
			table[word] = keyword
		}
	}
	return table
}()

// IsSchema reports whether n is an object or a boolean.
func IsSchema(n *tree.Node) bool { return n.Is(tree.Object) || n.Is(tree.Boolean) }

// IsType reports whether name is one of JSON Schema's types.
func IsType(name string) bool {
	return slices.Contains([]string{"string", "number", "integer", "boolean", "object", "array", "null"}, name)
}

// A Child is a schema directly inside another.
type Child struct {
	Node    *tree.Node
	Keyword string
	Name    string // its key or index, unless the keyword holds one schema
}

// Step returns the piece of a JSON Pointer that leads to c from its parent.
func (c Child) Step() string {
	if Lookup(c.Keyword).Shape == Schema {
		return "/" + c.Keyword
	}
	return "/" + c.Keyword + tree.Step(c.Name)
}

// Children yields the schemas directly inside n, in order.
func Children(n *tree.Node) iter.Seq[Child] {
	return func(yield func(Child) bool) {
		for _, m := range n.Entries() {
			offer := func(child *tree.Node, name string) bool {
				return !IsSchema(child) || yield(Child{child, m.Key, name})
			}
			switch Lookup(m.Key).Shape {
			case Schema:
				if !offer(m.Value, "") {
					return
				}
			case SchemaList:
				for i, item := range m.Value.Items {
					if !offer(item, strconv.Itoa(i)) {
						return
					}
				}
			case SchemaMap, Dependencies:
				for _, entry := range m.Value.Members {
					if !offer(entry.Value, entry.Key) {
						return
					}
				}
			}
		}
	}
}

// Walk calls visit for n and each schema inside it, parents first, with its
// path. Visit may change the schema that it is given.
func Walk(n *tree.Node, path *tree.Path, visit func(n *tree.Node, path *tree.Path)) {
	visit(n, path)
	for child := range Children(n) {
		Walk(child.Node, path.To(child.Step()), visit)
	}
}

// CheckKeyword checks the shape of one keyword's value, without looking inside
// the schemas that it holds.
func CheckKeyword(word string, value *tree.Node) error {
	shape := Lookup(word).Shape
	if want := shape.mismatch(value); want != "" {
		return fmt.Errorf("want %s, got %s", want, tree.Clip(value.String(), 80))
	}
	switch {
	case shape == Pattern:
		return CheckPattern(value.Text)
	case word == "patternProperties":
		for _, m := range value.Members {
			if err := CheckPattern(m.Key); err != nil {
				return err
			}
		}
	case word == "enum", word == "const":
		return checkNumbers(value)
	}
	return nil
}

// mismatch says what the shape wants, if v is something else.
func (s Shape) mismatch(v *tree.Node) (want string) {
	ok := true
	switch s {
	case Schema:
		ok, want = IsSchema(v), "a schema"
	case SchemaList:
		ok, want = len(v.Items) > 0 && all(v.Items, IsSchema), "a list of one or more schemas"
	case SchemaMap:
		ok, want = isMapOf(v, IsSchema), "an object whose values are schemas"
	case Dependencies:
		ok = isMapOf(v, func(n *tree.Node) bool { return IsSchema(n) || isNames(n) })
		want = "an object whose values are schemas or lists of names"
	case Names:
		ok, want = isNames(v), "a list of distinct names"
	case NamesMap:
		ok, want = isMapOf(v, isNames), "an object whose values are lists of distinct names"
	case Types:
		ok = IsType(v.Str()) || len(v.Items) > 0 && isNames(v) && all(v.Strings(), IsType)
		want = "string, number, integer, boolean, object, array, null or a list of them"
	case Count:
		ok, want = isCount(v), "a whole number that is not negative"
	case Number:
		ok, want = isNumber(v), "a number"
	case Positive:
		ok, want = isNumber(v) && Rat(v.Text).Sign() > 0, "a number above zero"
	case Text, Pattern:
		ok, want = v.Is(tree.String), "a string"
	case Flag:
		ok, want = v.Is(tree.Boolean), "true or false"
	case List:
		ok, want = v.Is(tree.Array), "a list"
	}
	if ok {
		return ""
	}
	return want
}

func all[T any](items []T, ok func(T) bool) bool {
	return !slices.ContainsFunc(items, func(item T) bool { return !ok(item) })
}

func isMapOf(v *tree.Node, ok func(*tree.Node) bool) bool {
	return v.Is(tree.Object) && all(v.Members, func(m tree.Member) bool { return ok(m.Value) })
}

func isNames(v *tree.Node) bool {
	names := v.Strings()
	slices.Sort(names)
	return v.Is(tree.Array) && len(slices.Compact(names)) == len(v.Items)
}

func isNumber(v *tree.Node) bool { return v.Is(tree.Number) && Tractable(v.Text) }

func isCount(v *tree.Node) bool {
	if !isNumber(v) {
		return false
	}
	r := Rat(v.Text)
	return r.IsInt() && r.Sign() >= 0
}

// CheckPattern says why Go cannot compile a pattern.
func CheckPattern(pattern string) error {
	if _, err := syntax.Parse(pattern, syntax.Perl); err != nil {
		return fmt.Errorf("the pattern %q does not compile in Go: %w", tree.Clip(pattern, 80), err)
	}
	return nil
}

func checkNumbers(v *tree.Node) error {
	if v.Is(tree.Number) && !Tractable(v.Text) {
		return errors.New("the number " + tree.Clip(v.Text, 40) + " is out of range")
	}
	for _, item := range v.Items {
		if err := checkNumbers(item); err != nil {
			return err
		}
	}
	for _, m := range v.Members {
		if err := checkNumbers(m.Value); err != nil {
			return err
		}
	}
	return nil
}

// MaxDigits bounds a number's length and its exponent. It is well past what a
// float64 holds, and keeps exact arithmetic quick.
const MaxDigits = 1000

// Tractable reports whether a JSON number is within [MaxDigits].
func Tractable(number string) bool {
	if len(number) > MaxDigits {
		return false
	}
	for i := range len(number) {
		if number[i]|0x20 == 'e' {
			exponent, err := strconv.Atoi(number[i+1:])
			return err == nil && -MaxDigits <= exponent && exponent <= MaxDigits
		}
	}
	return true
}

// Rat returns the exact value of a [Tractable] JSON number.
func Rat(number string) *big.Rat {
	r, _ := new(big.Rat).SetString(number)
	return r
}
