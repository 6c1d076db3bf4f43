package mcptools

import (
	"cmp"
	"os"
	"regexp"
	"slices"
	"strings"
)

// An entry is one server's part of a file, as it is read.
type entry struct {
	server           Server
	workspace        string // "" if it is not known
	transport        *node
	include, exclude []string
}

// serverOf returns nil for a disabled server, whose variables need not be set.
func serverOf(n node, workspace string) (*Server, error) {
	fields, err := node{"its entry", n.value, n.text}.members()
	if err != nil {
		return nil, err
	}
	if err := distinct(fields); err != nil {
		return nil, err
	}
	fields = slices.DeleteFunc(fields, node.isNull)
	if off, err := isDisabled(fields); off || err != nil {
		return nil, err
	}
	e := entry{server: Server{Name: n.key}, workspace: workspace}
	for _, field := range fields {
		if err := e.read(field); err != nil {
			return nil, err
		}
	}
	if err := e.checkTransport(); err != nil {
		return nil, err
	}
	if err := e.server.check(); err != nil {
		return nil, n.errorf("%w", err)
	}
	if include, exclude := e.include, e.exclude; include != nil || len(exclude) > 0 {
		e.server.Filter = func(tool string) bool {
			return (include == nil || slices.Contains(include, tool)) && !slices.Contains(exclude, tool)
		}
	}
	return &e.server, nil
}

func isDisabled(fields []node) (bool, error) {
	for _, field := range fields {
		if word := field.word(); word == "disabled" || word == "enabled" {
			if value, err := field.boolean(); err != nil || value == (word == "disabled") {
				return true, err
			}
		}
	}
	return false, nil
}

// read passes over the keys that it does not know: each client has its own.
func (e *entry) read(field node) (err error) {
	s := &e.server
	switch field.word() {
	case "command":
		s.Command, err = e.trimmed(field)
	case "cwd":
		s.Dir, err = e.trimmed(field)
	case "url", "serverurl", "httpurl":
		s.URL, err = e.trimmed(field)
	case "args":
		s.Args, err = e.list(field)
	case "env":
		s.Env, err = e.table(field)
	case "headers":
		s.Headers, err = e.table(field)
	case "includetools", "tools":
		if e.include, err = e.list(field); slices.Contains(e.include, "*") {
			e.include = nil
		}
	case "excludetools", "disabledtools":
		var more []string
		more, err = e.list(field)
		e.exclude = append(e.exclude, more...)
	case "type", "transport", "transporttype":
		e.transport = &field
	case "envfile":
		err = field.errorf("%s is not supported: put the variables under env", field.key)
	}
	return err
}

func (e *entry) checkTransport() error {
	if e.transport == nil {
		return nil
	}
	name, err := e.transport.scalar()
	if err != nil {
		return err
	}
	switch fold(name) {
	case "":
	case "stdio", "local":
		if e.server.Command == "" {
			return e.transport.errorf("the type %q needs a command", name)
		}
	case "http", "streamablehttp", "remote":
		if e.server.URL == "" {
			return e.transport.errorf("the type %q needs a url", name)
		}
	default:
		return e.transport.errorf(`the type %q is not supported: use "stdio", or "http" with the server's streamable HTTP url`, name)
	}
	return nil
}

func (e *entry) trimmed(n node) (string, error) {
	text, err := e.text(n)
	return strings.TrimSpace(text), err
}

func (e *entry) list(n node) ([]string, error) {
	elements, err := n.elements()
	if err != nil {
		return nil, err
	}
	list := make([]string, len(elements))
	for i, element := range elements {
		if list[i], err = e.text(element); err != nil {
			return nil, err
		}
	}
	return list, nil
}

func (e *entry) table(n node) (map[string]string, error) {
	members, err := n.members()
	if err := cmp.Or(err, distinct(members)); err != nil {
		return nil, err
	}
	table := map[string]string{}
	for _, member := range slices.DeleteFunc(members, node.isNull) {
		if table[member.key], err = e.text(member); err != nil {
			return nil, err
		}
	}
	return table, nil
}

func (e *entry) text(n node) (string, error) {
	text, err := n.scalar()
	if err != nil {
		return "", err
	}
	return e.expand(n, text)
}

// variable matches ${NAME}, ${env:NAME} and ${NAME:-default}, where the default
// may hold a variable in turn, and the placeholders that only an editor can fill.
var variable = regexp.MustCompile(`\$\{(?:(?:env:)?([A-Za-z_]\w*)(:-(?:[^{}]|\{[^{}]*\})*)?|(?:input|config|command):[^{}]*)\}`)

// lookUp returns an environment variable, or else one that editors define.
func (e *entry) lookUp(name string) (string, bool) {
	value, isSet := os.LookupEnv(name)
	switch {
	case isSet:
	case name == "workspaceFolder":
		value = e.workspace
	case name == "userHome":
		value, _ = os.UserHomeDir()
	}
	return value, isSet || value != ""
}

// expand fills in variables. Their values are not expanded again.
func (e *entry) expand(n node, text string) (_ string, fault error) {
	text = variable.ReplaceAllStringFunc(text, func(match string) string {
		parts := variable.FindStringSubmatch(match)
		name := parts[1]
		fallback, hasFallback := strings.CutPrefix(parts[2], ":-")
		value, isSet := e.lookUp(name)
		var err error
		switch {
		case name == "":
			err = n.errorf("only an editor can fill in %s: use ${NAME} for an environment variable", match)
		case value == "" && hasFallback:
			value, err = e.expand(n, fallback)
		case !isSet:
			err = n.errorf("the variable %s is not set: set it, or write ${%[1]s:-default}", name)
		case e.server.expanded == nil:
			e.server.expanded = map[string]string{name: value}
		default:
			e.server.expanded[name] = value
		}
		fault = cmp.Or(fault, err)
		return value
	})
	return text, fault
}
