package mcptools

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

var (
	// placeholder matches ${…}, with one level of braces inside for a default.
	placeholder = regexp.MustCompile(`\$\{(?:[^{}]|\{[^{}]*\})*\}`)
	// variable matches NAME, env:NAME and NAME:-default. Windows has ProgramFiles(x86).
	variable = regexp.MustCompile(`(?s)^(env:)?([A-Za-z_]\w*(?:\(x86\))?)(:-.*)?$`)
	// foreign matches the placeholders of other clients, such as input:key. What
	// matches neither, such as 1 or NAME%.txt, may be meant for a shell.
	foreign = regexp.MustCompile(`^(?:[A-Za-z_]\w*:[A-Za-z_~./]|(?:env|user_config|secrets)\.|\{\s*\w+\.)`)
)

// expand fills in variables. Their values are not expanded again.
func (e *entry) expand(n node, text string) (_ string, fault error) {
	text = placeholder.ReplaceAllStringFunc(text, func(match string) string {
		value, err := e.fill(n, match)
		fault = cmp.Or(fault, err)
		return value
	})
	return text, fault
}

func (e *entry) fill(n node, match string) (string, error) {
	inner := match[len("${") : len(match)-len("}")]
	parts := variable.FindStringSubmatch(inner)
	switch {
	case inner == "/":
		return string(filepath.Separator), nil
	case e.workspace != "" && inner == "workspaceFolder:"+filepath.Base(e.workspace):
		return e.workspace, nil
	case parts == nil && foreign.MatchString(inner):
		return "", n.errorf("only an editor can fill in %s: use ${NAME} for an environment variable", match)
	case parts == nil:
		rest, err := e.expand(n, inner)
		return "${" + rest + "}", err
	}
	name := parts[2]
	fallback, hasFallback := strings.CutPrefix(parts[3], ":-")
	value, isSet := e.lookUp(name, parts[1] != "")
	switch {
	case value == "" && hasFallback:
		return e.expand(n, fallback)
	case !isSet:
		return "", n.errorf("the variable %s is not set: set it, or write ${%[1]s:-default}", name)
	}
	return value, nil
}

// lookUp returns a variable of the entry's own env, of the host's environment,
// or of those that editors define.
func (e *entry) lookUp(name string, hostFirst bool) (string, bool) {
	value, isSet := os.LookupEnv(name)
	if own, ok := e.server.Env[name]; ok && (!isSet || !hostFirst) {
		return own, true
	}
	if isSet {
		if e.server.expanded == nil {
			e.server.expanded = map[string]string{}
		}
		e.server.expanded[name] = value
		return value, true
	}
	switch name {
	case "workspaceFolder", "workspaceRoot":
		value = e.workspace
	case "workspaceFolderBasename":
		_, value = filepath.Split(e.workspace)
	case "userHome":
		value, _ = os.UserHomeDir()
	case "pathSeparator":
		value = string(filepath.Separator)
	}
	return value, value != ""
}
