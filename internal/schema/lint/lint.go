// Package lint finds what makes a model pick the wrong tool or fill it in badly.
package lint

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// A Tool is a definition as the model reads it.
type Tool struct {
	Name, Description string
	Schema            []byte
	HasExamples       bool
	// Unapplied says, for each struct tag that had no effect on the schema, why.
	Unapplied []string
}

// A Finding is one weakness of a tool, with what to do about it.
type Finding struct {
	Tool         int // its index
	Path         string
	Problem, Fix string
}

// minWords is the fewest words that can say more than a tool's name does.
const minWords = 6

// Check returns the findings, in the order of the tools.
func Check(tools []Tool) []Finding {
	var all []Finding
	twins := findNearCopies(tools)
	for i, tool := range tools {
		l := linter{Tool: tool, index: i}
		l.description()
		if twin, ok := twins[i]; ok {
			l.report("description", "the description is a near copy of that of "+tools[twin].Name, "say in each when to use it and not the other")
		}
		if root, links, err := spec.Parse(tool.Schema); err == nil {
			l.root, l.links = root, links
			l.undocumented()
			l.noRequired()
			l.noExample()
			l.reasoning()
		} else if len(tool.Schema) > 0 {
			l.report("input_schema", "the schema cannot be read: "+err.Error(), "correct it, or pass the tool through Import")
		}
		for _, problem := range tool.Unapplied {
			l.report("input_schema", problem, "say it in a jsonschema tag, or check it in a Validate method")
		}
		all = append(all, l.findings...)
	}
	return all
}

type linter struct {
	Tool
	index    int
	root     *tree.Node
	links    spec.Links
	findings []Finding
}

func (l *linter) report(path, problem, fix string) {
	l.findings = append(l.findings, Finding{l.index, path, problem, fix})
}

func (l *linter) description() {
	const fix = "say what the tool does, when to use it and what it returns"
	switch n := len(words(l.Description)); {
	case n == 0:
		l.report("description", "there is no description", fix)
	case n < minWords:
		l.report("description", fmt.Sprintf("the description %q is very short", strings.TrimSpace(l.Description)), fix)
	}
}

// words splits text into lower-case words. In a script without spaces, every
// character counts as one.
func words(text string) (found []string) {
	for field := range strings.FieldsFuncSeq(strings.ToLower(text), func(r rune) bool { return !unicode.In(r, unicode.L, unicode.N, unicode.M) }) {
		if strings.ContainsFunc(field, isUnspaced) {
			found = slices.AppendSeq(found, strings.SplitSeq(field, ""))
		} else {
			found = append(found, field)
		}
	}
	return found
}

func isUnspaced(r rune) bool {
	return r > unicode.MaxLatin1 && unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Thai)
}

// forms returns n and the schemas that it stands for through references and
// combinators.
func (l *linter) forms(n *tree.Node) []*tree.Node {
	all, seen := []*tree.Node{n}, map[*tree.Node]bool{n: true}
	for i := 0; i < len(all); i++ {
		for _, next := range l.links.InPlace(all[i]) {
			if !seen[next] {
				all, seen[next] = append(all, next), true
			}
		}
	}
	return all
}

// undocumented looks at the top-level parameters only: the members of a
// described object mostly explain themselves.
func (l *linter) undocumented() {
	var names []string
	for _, m := range l.root.Get("properties").Entries() {
		if !l.lists(m.Key) && !slices.ContainsFunc(l.forms(m.Value), l.explains) {
			names = append(names, m.Key)
		}
	}
	if len(names) > 0 {
		l.report("input_schema/properties", "undocumented parameters: "+tree.Clip(strings.Join(names, ", "), 300),
			"give each a description with its meaning, unit or format")
	}
}

// lists reports whether the tool's description has an entry for a parameter, as
// one made from a docstring does.
func (l *linter) lists(name string) bool {
	return strings.Contains(l.Description, "`"+name+"`") || slices.ContainsFunc([]string{":", " (", " - "}, func(mark string) bool {
		pieces := strings.Split(l.Description, name+mark)
		return slices.ContainsFunc(pieces[:len(pieces)-1], func(before string) bool {
			last, _ := utf8.DecodeLastRuneInString(before)
			return last != '_' && !unicode.In(last, unicode.Latin, unicode.N) // "valid:" is no entry for "id"
		})
	})
}

// explains reports whether a schema tells the model what to put in.
func (l *linter) explains(n *tree.Node) bool {
	properties := n.Get("properties").Entries()
	return strings.TrimSpace(n.Get("description").Str()) != "" || n.Has("enum") || n.Has("const") ||
		len(properties) > 0 && !slices.ContainsFunc(properties, func(m tree.Member) bool { return !m.Value.Has("description") })
}

var soundsOptional = regexp.MustCompile(`(?i)optional|default|filter|if (?:not|omitted)|\bpag(?:e|ination)\b|\blimit\b`)

// noRequired reports a missing list, unless there are signs that every parameter
// is meant to be optional. A closed object is one: it comes from a generator,
// which writes the list whenever it is not empty.
func (l *linter) noRequired() {
	if l.root.Has("required") || l.root.Get("additionalProperties").IsBool(false) || len(l.forms(l.root)) > 1 {
		return
	}
	properties, unmarked := l.root.Get("properties").Entries(), 0
	for _, m := range properties {
		if !m.Value.Has("default") && !m.Value.Has("optional") && !soundsOptional.MatchString(m.Key+" "+m.Value.Get("description").Str()) {
			unmarked++
		}
	}
	if 2*unmarked > len(properties) {
		l.report("input_schema", "there is no required list", `list the parameters that the tool cannot do without, or write "required": []`)
	}
}

// noExample reports input with objects inside it, which models get wrong most.
func (l *linter) noExample() {
	shown := l.HasExamples
	spec.Walk(l.root, nil, func(n *tree.Node, _ *tree.Path) { shown = shown || n.Has("examples") || n.Has("example") })
	for _, m := range l.root.Get("properties").Entries() {
		if !shown && l.hasObject(m.Value, maxListDepth) {
			l.report("input_schema/properties"+tree.Step(m.Key), "the input is nested and has no example", "add one with Examples")
			return
		}
	}
}

// maxListDepth ends the search for an object in a list of lists, which may be recursive.
const maxListDepth = 3

// hasObject reports whether n is an object with properties, or a list or map of them.
func (l *linter) hasObject(n *tree.Node, depth int) bool {
	return n != nil && depth >= 0 && slices.ContainsFunc(l.forms(n), func(form *tree.Node) bool {
		return len(form.Get("properties").Entries()) > 0 ||
			l.hasObject(form.Get("items"), depth-1) || l.hasObject(form.Get("additionalProperties"), depth-1)
	})
}

var (
	reasoningName = regexp.MustCompile(`(?i)^(?:(?:my|your|internal|inner|model)[_-]?)?(?:reasoning|thinking|thought[_-]?process|chain[_-]?of[_-]?thought|scratchpad|monologue)(?:[_-]?(?:steps|trace))?$`)
	reasoningText = regexp.MustCompile(`(?i)\byour (?:\w+[ -]){0,3}(?:reasoning|thinking|thought process|thoughts)\b|chain[ -]of[ -]thought|\bthink step[ -]by[ -]step`)
)

func (l *linter) reasoning() {
	spec.Walk(l.root, nil, func(n *tree.Node, path *tree.Path) {
		for _, m := range n.Get("properties").Entries() {
			types := m.Value.Get("type").Strings()
			isText := !m.Value.Has("enum") && (len(types) == 0 || slices.Contains(types, "string") || slices.Contains(types, "array"))
			if isText && (reasoningName.MatchString(m.Key) || reasoningText.MatchString(m.Value.Get("description").Str())) {
				l.report("input_schema"+path.String()+"/properties"+tree.Step(m.Key), "the parameter asks for the model's reasoning, which can get the request refused",
					"remove it, or ask for evidence or a short summary")
			}
		}
	})
}
