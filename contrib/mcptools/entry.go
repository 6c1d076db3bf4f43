package mcptools

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"unicode"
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
	if i := slices.IndexFunc(fields, func(field node) bool { return field.word() == "env" }); i >= 0 {
		if e.server.Env, err = e.table(fields[i]); err != nil { // first, as the other fields may use it
			return nil, err
		}
	}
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
	case "headers":
		s.Headers, err = e.table(field)
	case "headershelper":
		s.HeadersHelper, err = shellCommand(field)
	case "oauth", "auth", "authprovidertype":
		s.signInKeys = append(s.signInKeys, field.key)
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
	if written, _ := n.scalar(); strings.ContainsFunc(strings.TrimSpace(written), unicode.IsControl) {
		return "", strayBackslash(n)
	}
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

// mangledPath matches a Windows path in which JSON has read a backslash and the
// letter after it as a control character, as in "C:\tools\node.exe". Tabs and
// line breaks are common in other text, so they count only after the start of a path.
var mangledPath = regexp.MustCompile(`(?:^|[=;])(?:[A-Za-z]:|\.\.?|\\\w+|%\w+%|\$\{(?:workspaceFolder|userHome)\})(?:\\.*)?[\x08\f\n\r\t]\w|[\x08\f\r]\w`)

// shellCommand leaves variables for the shell to fill in, so that no value is taken for code.
func shellCommand(n node) (string, error) {
	text, err := n.scalar()
	words := strings.FieldsFunc(text, func(r rune) bool { return r == ' ' || r == '"' })
	if slices.ContainsFunc(words, mangledPath.MatchString) {
		return "", strayBackslash(n)
	}
	return text, err
}

func strayBackslash(n node) error {
	return n.errorf(`%s has a backslash that JSON reads as a tab, a line break or the like: write each as \\, or use /`, n.key)
}

func (e *entry) text(n node) (string, error) {
	text, err := n.scalar()
	if err != nil {
		return "", err
	}
	if mangledPath.MatchString(text) {
		return "", strayBackslash(n)
	}
	return e.expand(n, text)
}
