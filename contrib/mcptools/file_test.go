package mcptools_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/tooluse/tooluse/contrib/mcptools"
)

func TestAFileIsReadHoweverItWasSaved(t *testing.T) {
	want := []mcptools.Server{
		{
			Name: "files", Command: "npx", Args: []string{"-y", "@modelcontextprotocol/server-filesystem", `C:\Users\Zoë`},
			Env: map[string]string{"LEVEL": "info", "PORT": "8080"},
		},
		{Name: "wiki", URL: "https://wiki.example/mcp", Headers: map[string]string{"Authorization": "Bearer token"}},
	}
	data, err := os.ReadFile("testdata/servers.json")
	require.NoError(t, err)
	plain := string(data)
	commented := "// mine\n" + strings.NewReplacer("8080}", "8080, /* dev */},", `"npx",`, `"npx", // or bunx`).Replace(plain) + "// end"

	for _, text := range []string{
		plain, commented,
		strings.Replace(plain, `"files"`, `"//": "mine", "//": "too", "files"`, 1),
		strings.ReplaceAll(commented, "\n", "\r\n"),
		strings.ReplaceAll(commented, "\n", "\r"),
		strings.Replace(plain, `"mcpServers"`, `"inputs": [], "servers"`, 1),
		`{"editor.fontSize": 12, "mcp": ` + strings.Replace(plain, "mcpServers", "servers", 1) + `}`,
		strings.NewReplacer(`"http"`, `"streamable-http"`, `"disabled": true`, `"enabled": false`).Replace(plain),
		strings.NewReplacer(`"type": "http"`, `"disabled": false, "args": null, "autoApprove": []`, `"url"`, `"serverUrl"`).Replace(plain),
	} {
		for _, enc := range []encoding.Encoding{
			unicode.UTF8, unicode.UTF8BOM, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
			unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
			unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		} {
			saved, err := enc.NewEncoder().Bytes([]byte(text))
			require.NoError(t, err)
			got, err := mcptools.Parse(saved)
			require.NoError(t, err, "%v:\n%s", enc, text)
			assert.Equal(t, want, got, "%v:\n%s", enc, text)
		}
	}
}

func TestVariablesAreFilledIn(t *testing.T) {
	t.Setenv("SET", `a"b\${EMPTY}`)
	t.Setenv("EMPTY", "")
	for text, want := range map[string]string{
		"<${SET}>": `<a"b\${EMPTY}>`, "${env:SET}": `a"b\${EMPTY}`, "${SET:-${MCP_TEST_UNSET}}": `a"b\${EMPTY}`,
		"${EMPTY}": "", "${EMPTY:-x}": "x", "${MCP_TEST_UNSET:-}": "", "${MCP_TEST_UNSET:-${EMPTY:-http://a:1}}/b": "http://a:1/b",
		"$SET ${1} ${ $": "$SET ${1} ${ $",
	} {
		servers, err := mcptools.Parse([]byte(`{"mcpServers":{"s":{"command":"x","args":["` + text + `"]}}}`))
		require.NoError(t, err, text)
		assert.Equal(t, []string{want}, servers[0].Args, text)
	}
}

func TestAnEditorsFoldersAreFilledIn(t *testing.T) {
	home, project := t.TempDir(), t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("USERPROFILE", home)
	readIn := func(parent, folder string) ([]mcptools.Server, error) {
		path := filepath.Join(parent, folder, "mcp.json")
		require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
		require.NoError(t, os.WriteFile(path, []byte(`{"servers":{"s":{"command":"x","args":["${workspaceFolder}","${userHome}"]}}}`), 0o600))
		return mcptools.ReadFile(path)
	}
	for _, folder := range []string{".vscode", ".cursor"} {
		servers, err := readIn(project, folder)
		require.NoError(t, err)
		assert.Equal(t, []string{project, home}, servers[0].Args)
	}
	for parent, folder := range map[string]string{project: "settings", home: ".cursor"} {
		_, err := readIn(parent, folder)
		assert.ErrorContains(t, err, "workspaceFolder is not set")
	}
}

func TestAVariableInAnArgumentStaysOutOfErrors(t *testing.T) {
	t.Setenv("TOKEN", "hunter22")
	need(t, "sh", "dash")
	servers, err := mcptools.Parse([]byte(`{"mcpServers":{"s":{"command":"sh","args":["-c","echo bad $0 >&2","--key=${TOKEN}"]}}}`))
	require.NoError(t, err)
	assert.ErrorContains(t, connect(t, servers...).Err(), "bad --key=[TOKEN]")
}

func TestABadEntryNamesItsLineAndSparesTheOthers(t *testing.T) {
	for fields, want := range map[string]string{
		`"command": "${MCP_TEST_UNSET}"`:           "the variable MCP_TEST_UNSET is not set",
		`"command": "${input:key}"`:                "only an editor can fill in ${input:key}",
		`"command": ["npx"]`:                       "command must be a string",
		`"command": "x", "args": "-y z"`:           "args must be a list",
		`"command": "x", "args": [null]`:           "each of args must be a string",
		`"command": "x", "env": ["A=hunter22"]`:    "env must be an object",
		`"command": "x", "command": "y"`:           `"command" appears twice`,
		`"command": "x", "disabled": "maybe"`:      "disabled must be true or false",
		`"command": "x", "envFile": ".env"`:        "envFile is not supported",
		`"type": "sse", "url": "http://a.example"`: `the type "sse" is not supported`,
		`"type": "http", "command": "x"`:           `the type "http" needs a url`,
	} {
		servers, err := mcptools.Parse([]byte("{\"mcpServers\": {\r\n\"good\": {\"command\": \"x\"},\r\n\"bad\": {\r\n" + fields + "}}}"))
		require.ErrorContains(t, err, `mcptools: server "bad": line 4: `+want)
		assert.NotContains(t, err.Error(), "hunter22")
		assert.Equal(t, []mcptools.Server{{Name: "good", Command: "x"}}, servers)
	}
}

func TestABadFileNamesItsLine(t *testing.T) {
	path := filepath.Join(t.TempDir(), "mcp.json")
	for text, want := range map[string]string{
		"":                     "line 1: the file is empty",
		"\n[]":                 "line 2: the file must be an object",
		`{"mcpServer": {}}`:    `line 1: there is no "mcpServers"`,
		"{\n\"servers\": []}":  "line 2: servers must be an object",
		"{\n\"a\":\"Zo\xeb\"}": "the file is not UTF-8: line 2",

		"{\"servers\": {\n\"a\": {}\n\"b\": {}}}":        "line 3, column 1: invalid character",
		"{\"servers\": {\n\"a\": {},\n\"a\": {}}}":       `line 3: "a" appears twice`,
		"{\"servers\": {\n\"a\": {\"comand\": \"x\"}}}":  `server "a": line 2: it needs a command or a url`,
		"{\"servers\": {\n\"a\": \"C:\\Users\\hunter\"}": "line 2, column 6: invalid value",
		"{\"servers\": {\n\"a\": hunter22}}":             "line 2, column 6: invalid value",
	} {
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		servers, err := mcptools.ReadFile(path)
		require.ErrorContains(t, err, path+": "+want)
		assert.NotContains(t, err.Error(), "hunter")
		assert.Empty(t, servers)
	}
	_, err := mcptools.ReadFile(path + ".absent")
	assert.ErrorIs(t, err, os.ErrNotExist)
}

func TestToolListsInAFileBecomeTheFilter(t *testing.T) {
	for lists, want := range map[string][]bool{
		`"includeTools":["a","b"],"disabledTools":["b"]`: {true, false, false},
		`"tools":["c"]`:                      {false, false, true},
		`"tools":["*"],"excludeTools":["a"]`: {false, true, true},
	} {
		servers, err := mcptools.Parse([]byte(`{"mcpServers":{"s":{"command":"x",` + lists + `}}}`))
		require.NoError(t, err)
		keep := servers[0].Filter
		require.NotNil(t, keep, lists)
		assert.Equal(t, want, []bool{keep("a"), keep("b"), keep("c")}, lists)
	}
}

func FuzzParse(f *testing.F) {
	data, err := os.ReadFile("testdata/servers.json")
	require.NoError(f, err)
	f.Add(data)
	f.Add([]byte("\xff\xfe{\x00}\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := mcptools.Parse(data); err != nil {
			assert.Regexp(t, `line \d+|the file is`, err.Error())
		}
	})
}

func parseOne(fields string) (mcptools.Server, error) {
	servers, err := mcptools.Parse([]byte(`{"mcpServers":{"s":{` + fields + `}}}`))
	if err != nil {
		return mcptools.Server{}, err
	}
	return servers[0], nil
}

func TestAnEntryCanUseItsOwnEnv(t *testing.T) {
	t.Setenv("TOKEN", "host")
	t.Setenv("ProgramFiles(x86)", "P")
	server, err := parseOne(`"command":"npx",
		"args":["Authorization:${AUTH_HEADER}","${TOKEN}","${env:TOKEN}","a${/}b${pathSeparator}c","${env:ProgramFiles(x86)}","${1:-${TOKEN}}"],
		"env":{"AUTH_HEADER":"Bearer ${TOKEN}","TOKEN":"own"}`)
	require.NoError(t, err)
	assert.Equal(t, []string{"Authorization:Bearer host", "own", "host", filepath.Join("a", "b", "c"), "P", "${1:-own}"}, server.Args)
}

func TestAPlaceholderIsNeverLeftInSilence(t *testing.T) {
	for _, text := range []string{"${workspaceFolder:api}", "${env.KEY}", "${user_config.key}", "${{ secrets.KEY }}", "${file:~/key}"} {
		_, err := parseOne(`"command":"x","args":["` + text + `"]`)
		assert.ErrorContains(t, err, "only an editor can fill in "+text)
	}

	path := filepath.Join(t.TempDir(), "api", ".vscode", "mcp.json")
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(t, os.WriteFile(path, []byte(`{"servers":{"s":{"command":"x","args":["${workspaceFolder:api}","${workspaceFolderBasename}"]}}}`), 0o600))
	servers, err := mcptools.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, []string{filepath.Dir(filepath.Dir(path)), "api"}, servers[0].Args)
}

func TestAWindowsPathWithSingleBackslashesIsRefused(t *testing.T) {
	for _, fields := range []string{
		`"command":"C:\tools\node.exe"`, `"command":"venv\bin\run"`, `"command":"x","cwd":"D:\repo"`,
		`"command":"x","args":[".\build\run.js"]`, `"command":"x","args":["--root=C:\\work\files"]`,
		`"command":"x","args":["\\nas\tools"]`, `"command":"x","env":{"PATH":"a;C:\bin"}`, `"command":"x","args":["${userHome}\notes"]`,
		`"command":"x","args":["tools\run.js"]`, `"url":"http://127.0.0.1:1","headersHelper":"node C:\tools\token.js"`,
	} {
		_, err := parseOne(fields)
		assert.ErrorContains(t, err, `write each as \\`, fields)
	}
	_, err := parseOne(`"command":"C:\\tools\\node.exe","args":["-c","for x in y:\n\tprint(x)"],"env":{"PEM":"-----\r\nabc\n"}`)
	assert.NoError(t, err)
}

func TestTheServersOfTheWorkingDirectorysProjectAreTaken(t *testing.T) {
	project, other := t.TempDir(), t.TempDir()
	file := fmt.Appendf(nil, `{"mcpServers":{"a":{"command":"general"},"b":{"command":"general"},"off":{"command":"general"}},
		"projects":{%q:{"mcpServers":{"b":{"command":"own"}},"disabledMcpServers":["off"]},%q:{"mcpServers":{"c":{"command":"other"},"c":{}}}}}`, project, other)
	require.NoError(t, os.Mkdir(filepath.Join(project, "src"), 0o700))
	t.Chdir(filepath.Join(project, "src"))
	servers, err := mcptools.Parse(file)
	require.NoError(t, err)
	assert.Equal(t, []mcptools.Server{{Name: "a", Command: "general"}, {Name: "b", Command: "own"}}, servers)

	t.Chdir(other)
	servers, err = mcptools.Parse(file)
	require.ErrorContains(t, err, `line 2: "c" appears twice`)
	assert.Len(t, servers, 3)
}

func TestTheServersOfOtherProjectsAreReported(t *testing.T) {
	other := t.TempDir()
	projects := fmt.Sprintf(`"projects":{%q:{"mcpServers":{"c":{"command":"other"}}}}`, other)
	_, err := mcptools.Parse([]byte("{" + projects + "}"))
	require.ErrorContains(t, err, `line 1: the servers under "projects" are left out`)

	servers, err := mcptools.Parse(fmt.Appendf(nil, `{"mcpServers":{"s":{"url":%q}},%s}`, newFake(t, entry("a")).http(t, "s").URL, projects))
	require.NoError(t, err, "the general servers are what such a file is for")
	findings := connect(t, servers...).Findings()
	require.Len(t, findings, 1)
	assert.Contains(t, findings[0].Problem, other)
}

func TestAnotherClientsSignInSettingsAreReported(t *testing.T) {
	server, err := parseOne(`"url":"` + newFake(t, entry("a")).http(t, "s").URL + `","oauth":{"clientId":"x"}`)
	require.NoError(t, err)
	findings := connect(t, server).Findings()
	require.Len(t, findings, 1)
	assert.Contains(t, findings[0].Problem, "set Server.OAuth")
}
