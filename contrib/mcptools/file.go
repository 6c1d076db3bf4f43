package mcptools

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/tailscale/hujson"

	"github.com/tooluse/tooluse/internal/charset"
)

// ReadFile is [Parse] for the file at path. In a file in a .vscode or .cursor
// folder, it also fills in ${workspaceFolder}.
func ReadFile(path string) ([]Server, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("mcptools: %w", err)
	}
	return parse("mcptools: "+path+": ", data, workspaceOf(path))
}

// workspaceOf returns the project that an editor's file belongs to, or "".
func workspaceOf(path string) string {
	dir, err := filepath.Abs(filepath.Dir(path))
	if name := filepath.Base(dir); err != nil || name != ".vscode" && name != ".cursor" {
		return ""
	}
	project := filepath.Dir(dir)
	if home, _ := os.UserHomeDir(); project == home {
		return "" // the settings of all projects
	}
	return project
}

// Parse returns the servers under "mcpServers" or "servers" in the settings of
// an MCP client, except the disabled ones. It accepts comments, trailing commas,
// a byte-order mark and UTF-16, and fills in ${VAR} and ${VAR:-default} from the
// entry's own env or the host's environment.
//
// Of the servers under "projects", it adds those of the project that holds the
// working directory. If no project holds it, [Set.Findings] says which were left
// out, or the error does if the file has no other servers.
//
// The error names each line that is wrong. If the faults lie within some
// servers' entries, the other servers are returned with it.
//
// Such a file names commands to run, so read only one that you trust.
func Parse(data []byte) ([]Server, error) { return parse("mcptools: ", data, "") }

func parse(origin string, data []byte, workspace string) ([]Server, error) {
	entries, projects, err := entriesOf(data)
	if err != nil {
		return nil, fmt.Errorf("%s%w", origin, err)
	}
	var servers []Server
	var faults []error
	var skipped error
	if project, ok := nearest(projects); ok {
		entries, err = withProject(entries, project)
	} else if skipped = leftOut(projects); len(entries) == 0 {
		err = skipped
	}
	if err != nil {
		faults = append(faults, fmt.Errorf("%s%w", origin, err))
	}
	for _, entry := range entries {
		switch server, err := serverOf(entry, workspace); {
		case err != nil:
			faults = append(faults, fmt.Errorf("%sserver %q: %w", origin, entry.key, err))
		case server != nil:
			servers = append(servers, *server)
		}
	}
	if len(servers) > 0 {
		servers[0].skipped = skipped // the file is not at fault, so this is a finding
	}
	return servers, errors.Join(faults...)
}

func entriesOf(data []byte) (entries, projects []node, _ error) {
	root, err := rootOf(data)
	if err != nil {
		return nil, nil, err
	}
	entries, found, err := entriesUnder(root)
	if err != nil {
		return nil, nil, err
	}
	if projects = projectsIn(root); !found && len(projects) == 0 {
		err = root.errorf(`there is no "mcpServers" or "servers" key`)
	}
	return entries, projects, cmp.Or(err, distinct(entries))
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

func rootOf(data []byte) (node, error) {
	decoded, _, err := charset.ReadUnicode(data)
	if err != nil {
		return node{}, fmt.Errorf("the file is %w", err)
	}
	if strings.TrimSpace(decoded) == "" {
		return node{}, errors.New("line 1: the file is empty")
	}
	text := []byte(strings.TrimSuffix(lineEnds.Replace(decoded), "\n") + "\n") // ends a last comment
	value, err := hujson.Parse(text)
	if err != nil {
		return node{}, syntaxError(err)
	}
	return node{key: "the file", value: value, text: text}, nil
}

// entriesUnder also looks under "mcp", where VS Code's settings have them.
func entriesUnder(parent node) (entries []node, found bool, err error) {
	members, err := parent.members()
	if err != nil {
		return nil, false, err
	}
	for _, member := range members {
		var more []node
		ok := true
		switch member.word() {
		case "mcpservers", "servers":
			more, err = member.members()
		case "mcp":
			more, ok, err = entriesUnder(member)
		default:
			continue
		}
		if err != nil {
			return nil, false, err
		}
		entries, found = append(entries, more...), found || ok
	}
	return entries, found, nil
}

// syntaxError leaves out the literal that hujson quotes, which may be a secret.
func syntaxError(err error) error {
	text := strings.TrimPrefix(err.Error(), "hujson: ")
	if place, _, ok := strings.Cut(text, "invalid literal"); ok {
		text = place + `invalid value: text goes in straight double quotes, on one line, with each backslash written as \\`
	}
	return errors.New(text)
}

// A node is a value in the file, with the key that it stands under.
type node struct {
	key   string
	value hujson.Value
	text  []byte // of the whole file
}

func (n node) errorf(format string, args ...any) error {
	line := 1 + bytes.Count(n.text[:n.value.StartOffset], []byte("\n"))
	return fmt.Errorf("line %d: %w", line, fmt.Errorf(format, args...))
}

func (n node) isNull() bool { return n.value.Value.Kind() == 'n' }

// word returns the key as it is compared.
func (n node) word() string { return fold(n.key) }

// fold makes one word of "streamable-http", "streamable_http" and "streamableHttp".
func fold(s string) string { return strings.ToLower(wordBreaks.Replace(s)) }

var wordBreaks = strings.NewReplacer("-", "", "_", "", " ", "")

func (n node) members() ([]node, error) {
	if n.isNull() {
		return nil, nil
	}
	object, ok := n.value.Value.(*hujson.Object)
	if !ok {
		return nil, n.errorf("%s must be an object in { }", n.key)
	}
	var members []node
	for _, m := range object.Members {
		if key := m.Name.Value.(hujson.Literal).String(); !strings.HasPrefix(key, "//") { // a comment in strict JSON
			members = append(members, node{key, m.Value, n.text})
		}
	}
	return members, nil
}

// member returns the member whose key is word, or a null.
func (n node) member(word string) node {
	members, _ := n.members()
	for _, member := range members {
		if member.word() == word {
			return member
		}
	}
	return node{value: hujson.Value{Value: hujson.Literal("null")}, text: n.text}
}

func (n node) elements() ([]node, error) {
	array, ok := n.value.Value.(*hujson.Array)
	if !ok {
		return nil, n.errorf("%s must be a list in [ ]", n.key)
	}
	var elements []node
	for _, element := range array.Elements {
		elements = append(elements, node{"each of " + n.key, element, n.text})
	}
	return elements, nil
}

// scalar returns a string, or a number or boolean as it is written.
func (n node) scalar() (string, error) {
	literal, ok := n.value.Value.(hujson.Literal)
	if !ok || n.isNull() {
		return "", n.errorf("%s must be a string", n.key)
	}
	return literal.String(), nil
}

func (n node) boolean() (bool, error) {
	text, _ := n.scalar()
	if text = fold(text); text != "true" && text != "false" {
		return false, n.errorf("%s must be true or false", n.key)
	}
	return text == "true", nil
}

func distinct(members []node) error {
	seen := map[string]bool{}
	for _, member := range members {
		if seen[member.key] {
			return member.errorf("%q appears twice", member.key)
		}
		seen[member.key] = true
	}
	return nil
}
