package transport

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/rawjson"
)

var (
	// messages.3.content.0, messages[3].content[0], messages.[3]['content'] or #/messages/3/content/0
	spelledPath = regexp.MustCompile(`\b(?:messages|tools|system)(?:[./]\d+\b|\.?\[\d+\])(?:[./]\w+|\.?\[(?:\d+|\\?["']\w+\\?["'])\])*`)
	// Pydantic's list, as JSON or as Python prints it: 'loc': ('body', 'messages', 3)
	listedPath = regexp.MustCompile(`\bloc["']?\s*[:=]\s*[(\[]((?:\s*(?:"[^"]*"|'[^']*'|\d+)\s*,?)+)[)\]]`)
	listedStep = regexp.MustCompile(`"[^"]*"|'[^']*'|\d+`)
	word       = regexp.MustCompile(`\w+`)
	fieldName  = regexp.MustCompile(`^(?:[a-z_][a-z0-9_]*|\d+)$`)
)

// places collects the parts of a request that an error names, each once.
type places struct {
	paths []string
	seen  map[string]bool
}

// inError reads the members of an error object that name places. It returns the one
// in loc, which the message beside it does not repeat.
func (p *places) inError(object rawjson.Value) string {
	for path := range rawjson.Elements(rawjson.Get(object, "details", "paths")) {
		p.add(word.FindAllString(rawjson.Unquote(path), -1))
	}
	if param := rawjson.String(object, "param"); strings.Contains(param, " ") {
		p.inText(param)
	} else if param != "None" {
		p.add(word.FindAllString(param, -1))
	}
	return p.addList(string(rawjson.Get(object, "loc")))
}

func (p *places) inText(text string) {
	for _, path := range spelledPath.FindAllString(text, -1) {
		p.add(word.FindAllString(path, -1))
	}
	for _, match := range listedPath.FindAllStringSubmatch(text, -1) {
		p.addList(match[1])
	}
}

// addList leaves out the names of Python types, which Pydantic lists among the fields.
func (p *places) addList(list string) string {
	var steps []string
	for _, step := range listedStep.FindAllString(list, -1) {
		if step = strings.Trim(step, `"'`); fieldName.MatchString(step) && step != "str" {
			steps = append(steps, step)
		}
	}
	return p.add(steps)
}

func (p *places) add(steps []string) string {
	if len(steps) > 0 && steps[0] == "body" {
		steps = steps[1:]
	}
	path := strings.Join(withoutTags(steps), ".")
	if path == "" || p.seen[path] {
		return path
	}
	if p.seen == nil {
		p.seen = map[string]bool{}
	}
	p.seen[path], p.paths = true, append(p.paths, path)
	return path
}

// withoutTags drops the type that a validator puts between an item and its list of
// content, as in content.1.tool_result.content.0.
func withoutTags(steps []string) []string {
	for i := 0; i+3 < len(steps); i++ {
		if isIndex(steps[i]) && steps[i+2] == "content" && isIndex(steps[i+3]) && steps[i+1] != "input" && steps[i+1] != "source" {
			steps = slices.Delete(steps, i+1, i+2)
		}
	}
	return steps
}

func isIndex(step string) bool {
	_, err := strconv.Atoi(step)
	return err == nil
}
