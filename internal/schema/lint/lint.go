// Package lint finds what makes a model pick the wrong tool or fill it in badly.
package lint

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/tooluse/tooluse/internal/schema/spec"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// A Tool is a definition as the model reads it.
type Tool struct {
	Name, Description string
	Schema            []byte
	HasExamples       bool
}

// A Finding is one weakness of a tool, with what to do about it.
type Finding struct {
	Tool    int // its index
	Rule    string
	Path    string // a JSON Pointer into the schema
	Message string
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
			l.report("similar-description", "", "the description is nearly that of %s; say in each when to use it and not the other", tools[twin].Name)
		}
		if root, links, err := spec.Parse(tool.Schema); err == nil {
			l.root, l.links = root, links
			l.undocumented()
			l.noRequired()
			l.noExample()
			l.reasoning()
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

func (l *linter) report(rule, path, format string, args ...any) {
	l.findings = append(l.findings, Finding{l.index, rule, path, fmt.Sprintf(format, args...)})
}

func (l *linter) description() {
	const advice = "say what the tool does, when to use it and what it returns"
	switch n := len(words(l.Description)); {
	case n == 0:
		l.report("missing-description", "", "there is no description; "+advice)
	case n < minWords:
		l.report("short-description", "", "the description %q is very short; "+advice, strings.TrimSpace(l.Description))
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
	all := []*tree.Node{n}
	for i := 0; i < len(all); i++ {
		for _, next := range l.links.InPlace(all[i]) {
			if !slices.Contains(all, next) {
				all = append(all, next)
			}
		}
	}
	return all
}

// undocumented looks at the top-level parameters only: the members of a
// described object mostly explain themselves.
func (l *linter) undocumented() {
	var names []string
	prose := " " + strings.Join(words(l.Description), " ") + " "
	for _, m := range l.root.Get("properties").Entries() {
		mentioned := strings.Contains(prose, " "+strings.Join(words(m.Key), " ")+" ")
		if !mentioned && !slices.ContainsFunc(l.forms(m.Value), l.explains) {
			names = append(names, m.Key)
		}
	}
	if len(names) > 0 {
		l.report("undocumented-parameter", "/properties", "nothing describes %s; give each a description with its meaning, unit or format",
			tree.Clip(strings.Join(names, ", "), 300))
	}
}

// explains reports whether a schema tells the model what to put in.
func (l *linter) explains(n *tree.Node) bool {
	properties := n.Get("properties").Entries()
	return strings.TrimSpace(n.Get("description").Str()) != "" || n.Has("enum") || n.Has("const") ||
		len(properties) > 0 && !slices.ContainsFunc(properties, func(m tree.Member) bool { return !m.Value.Has("description") })
}

var saysRequired = regexp.MustCompile(`(?i)\(required\)|^required\b|\brequired\.?$`)

// noRequired reports a missing list, unless the tool shows that it is meant.
func (l *linter) noRequired() {
	properties := l.root.Get("properties").Entries()
	if len(properties) == 0 || l.root.Has("required") {
		return
	}
	l.report("no-required", "", "no parameter is required; list the ones that the tool cannot do without, or write \"required\": [] if there are none")
}

// noExample reports input whose objects nest, which models get wrong most.
func (l *linter) noExample() {
	if l.HasExamples {
		return
	}
	shown := false
	spec.Walk(l.root, "", func(n *tree.Node, _ string) { shown = shown || n.Has("examples") || n.Has("example") })
	for _, m := range l.root.Get("properties").Entries() {
		if !shown && l.depth(m.Value, minNesting) >= minNesting {
			l.report("no-example", "/properties"+tree.Step(m.Key), "%s is nested input and there is no example; add an input example", m.Key)
			return
		}
	}
}

// minNesting is the depth of a list of objects, or an object in an object.
const minNesting = 2

// depth counts the levels from n down to its deepest object, up to limit.
func (l *linter) depth(n *tree.Node, limit int) (levels int) {
	if limit == 0 || n == nil {
		return 0
	}
	for _, form := range l.forms(n) {
		if below := l.depth(form.Get("items"), limit-1); below > 0 {
			levels = max(levels, below+1)
		}
		for _, m := range form.Get("properties").Entries() {
			levels = max(levels, 1+l.depth(m.Value, limit-1))
		}
	}
	return levels
}

var (
	reasoningName = regexp.MustCompile(`(?i)^(?:(?:my|your|internal|inner|model)[_-]?)?(?:reasoning|thinking|thought[_-]?process|chain[_-]?of[_-]?thought|scratchpad|monologue)(?:[_-]?(?:steps|trace))?$`)
	reasoningText = regexp.MustCompile(`(?i)\byour (?:\w+[ -]){0,3}(?:reasoning|thinking|thought process|thoughts)\b|chain[ -]of[ -]thought|\bthink step[ -]by[ -]step`)
)

func (l *linter) reasoning() {
	spec.Walk(l.root, "", func(n *tree.Node, path string) {
		for _, m := range n.Get("properties").Entries() {
			types := m.Value.Get("type").Strings()
			isText := !m.Value.Has("enum") && (len(types) == 0 || slices.Contains(types, "string") || slices.Contains(types, "array"))
			if isText && (reasoningName.MatchString(m.Key) || reasoningText.MatchString(m.Value.Get("description").Str())) {
				l.report("reasoning-parameter", path+"/properties"+tree.Step(m.Key),
					"%s asks for the model's reasoning, which can get the request refused; remove it, or ask for evidence or a short summary", m.Key)
			}
		}
	})
}
