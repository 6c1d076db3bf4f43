package editor_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/editor"
	"github.com/tooluse/tooluse/toolusetest"
)

type input struct {
	Command    string  `json:"command"`
	Path       string  `json:"path"`
	ViewRange  []int   `json:"view_range,omitempty"`
	FileText   *string `json:"file_text,omitempty"`
	OldStr     *string `json:"old_str,omitempty"`
	NewStr     *string `json:"new_str,omitempty"`
	InsertLine *int    `json:"insert_line,omitempty"`
	InsertText *string `json:"insert_text,omitempty"`
}

func view(path string, lines ...int) input {
	return input{Command: "view", Path: path, ViewRange: lines}
}
func undo(path string) input         { return input{Command: "undo_edit", Path: path} }
func create(path, text string) input { return input{Command: "create", Path: path, FileText: &text} }

func replace(path, oldText, newText string) input {
	return input{Command: "str_replace", Path: path, OldStr: &oldText, NewStr: &newText}
}

func insert(path string, line int, text string) input {
	return input{Command: "insert", Path: path, InsertLine: &line, InsertText: &text}
}

// A desk is an editor with a directory of its own.
type desk struct {
	t            *testing.T
	root         string
	tool         *editor.Tool
	conversation string
}

func newDesk(t *testing.T, cfg editor.Config) desk {
	t.Helper()
	if cfg.Root == "" {
		cfg.Root = t.TempDir()
	}
	tool, err := editor.New(cfg)
	require.NoError(t, err)
	return desk{t: t, root: cfg.Root, tool: tool}
}

// path does not clean name, so that ".." reaches the tool.
func (d desk) path(name string) string { return d.root + "/" + name }

func (d desk) write(name, content string) {
	d.t.Helper()
	require.NoError(d.t, os.MkdirAll(filepath.Dir(d.path(name)), 0o755))
	require.NoError(d.t, os.WriteFile(d.path(name), []byte(content), 0o644))
}

func (d desk) read(name string) string {
	d.t.Helper()
	data, err := os.ReadFile(d.path(name))
	require.NoError(d.t, err)
	return string(data)
}

func (d desk) encode(in input) string {
	in.Path = d.path(in.Path)
	raw, err := json.Marshal(in)
	assert.NoError(d.t, err)
	return string(raw)
}

func (d desk) run(raw string) tooluse.Result {
	result, err := d.tool.Execute(d.t.Context(), tooluse.Call{ConversationID: d.conversation, Input: json.RawMessage(raw)})
	assert.NoError(d.t, err)
	return result
}

func (d desk) ok(in input) string {
	d.t.Helper()
	result := d.run(d.encode(in))
	require.False(d.t, result.IsError, result.Text())
	return result.Text()
}

func (d desk) refuses(in input, why string) {
	d.t.Helper()
	result := d.run(d.encode(in))
	assert.True(d.t, result.IsError, result.Text())
	assert.Contains(d.t, result.Text(), why)
}

func TestNewNamesTheBadField(t *testing.T) {
	d := newDesk(t, editor.Config{})
	d.write("f", "")
	for why, cfg := range map[string]editor.Config{
		"Root is required": {},
		"missing":          {Root: d.path("missing")},
		"not a directory":  {Root: d.path("f")},
		"MaxFileBytes":     {Root: d.root, MaxFileBytes: -1},
		"MaxViewBytes":     {Root: d.root, MaxViewBytes: -1},
	} {
		_, err := editor.New(cfg)
		assert.ErrorContains(t, err, why)
	}
}

func TestDeclaresTheVersionWithoutASchema(t *testing.T) {
	for want, cfg := range map[string]editor.Config{
		`[{"type":"text_editor_20250728","name":"str_replace_based_edit_tool"}]`:                      {},
		`[{"type":"text_editor_20250728","name":"str_replace_based_edit_tool","max_characters":500}]`: {MaxViewBytes: 500},
		`[{"type":"text_editor_20250124","name":"str_replace_editor"}]`:                               {MaxViewBytes: 500, Undo: true},
	} {
		tools, err := tooluse.NewRegistry(newDesk(t, cfg).tool)
		require.NoError(t, err)
		assert.JSONEq(t, want, string(tools.Params()))
	}
}

func TestCallsOfOneTurnRunInOrder(t *testing.T) {
	d := newDesk(t, editor.Config{})
	var calls []toolusetest.Block
	for _, in := range []input{create("f", "a b\n"), replace("f", "a", "c"), replace("f", "c b", "c d"), insert("f", 1, "e")} {
		calls = append(calls, toolusetest.Call("str_replace_based_edit_tool", d.encode(in)))
	}
	server := toolusetest.Start(t, toolusetest.Turn(calls...), toolusetest.Say("Done."))
	tools, err := tooluse.NewRegistry(d.tool)
	require.NoError(t, err)
	runner, err := tooluse.NewRunner(server.Client(), tools, tooluse.Config{Model: "claude-opus-5-5"})
	require.NoError(t, err)

	_, err = runner.Run(t.Context(), nil, tooluse.Text("Edit."))
	require.NoError(t, err)
	assert.Equal(t, "c d\ne\n", d.read("f"))
}

func TestConcurrentCallsLoseNoEdit(t *testing.T) {
	outer := newDesk(t, editor.Config{})
	outer.write("sub/f", "")
	inner := newDesk(t, editor.Config{Root: outer.path("sub")})
	var wg sync.WaitGroup
	var want []string
	for i := range 40 {
		d, name, line := outer, "sub/f", fmt.Sprint(i)
		if i%2 == 0 {
			d, name = inner, "f"
		}
		want = append(want, line)
		wg.Go(func() { assert.False(t, d.run(d.encode(insert(name, 0, line+"\n"))).IsError) })
	}
	wg.Wait()
	assert.ElementsMatch(t, want, strings.Fields(inner.read("f")))
}

func TestACancelledCallWritesNothing(t *testing.T) {
	d := newDesk(t, editor.Config{})
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := d.tool.Execute(ctx, tooluse.Call{Input: json.RawMessage(d.encode(create("f", "x")))})
	require.ErrorIs(t, err, context.Canceled)
	assert.NoFileExists(t, d.path("f"))
}

func TestBadInputIsExplainedAndChangesNothing(t *testing.T) {
	d := newDesk(t, editor.Config{})
	d.write("f", "a\nb\n")
	path, err := json.Marshal(d.path("f"))
	require.NoError(t, err)
	for raw, why := range map[string]string{
		``:                                   "JSON object",
		`[]`:                                 "JSON object",
		`null`:                               "command must be one of view, create",
		`{"command":"undo_edit","path":@}`:   "command must be one of",
		`{"command":"delete","path":@}`:      "command must be one of",
		`{"command":"view","PATH":@}`:        "path is missing",
		`{"command":"view","path":1}`:        "path must be a string",
		`{"command":"view","path":""}`:       "path is empty",
		`{"command":"view","path":"f"}`:      "not absolute; start it with " + d.root,
		`{"command":"view","path":"\u0000"}`: "NUL",

		`{"command":"view","path":@,"view_range":[1]}`:                      "two integers",
		`{"command":"view","path":@,"view_range":[0,1]}`:                    "count from 1",
		`{"command":"view","path":@,"view_range":[3,4]}`:                    "there are 2",
		`{"command":"view","path":@,"view_range":[2,1]}`:                    "before its start",
		`{"command":"create","path":@}`:                                     "file_text is missing",
		`{"command":"create","path":@,"file_text":null}`:                    "file_text is missing",
		`{"command":"str_replace","path":@,"new_str":"x"}`:                  "old_str is missing",
		`{"command":"str_replace","path":@,"old_str":"a","new_string":"x"}`: `not "new_string"`,
		`{"command":"insert","path":@,"insert_text":"x"}`:                   "insert_line is missing",
		`{"command":"insert","path":@,"insert_line":1}`:                     "insert_text is missing",
		`{"command":"insert","path":@,"insert_line":0.5,"insert_text":"x"}`: "must be an integer",
	} {
		result := d.run(strings.ReplaceAll(raw, "@", string(path)))
		assert.True(t, result.IsError, raw)
		assert.Contains(t, result.Text(), why, raw)
	}
	assert.Equal(t, "a\nb\n", d.read("f"))
}

func TestUndoRestoresEachEditInTurn(t *testing.T) {
	d := newDesk(t, editor.Config{Undo: true})
	d.write("f", "\xe9\r\nb")
	d.ok(replace("f", "b", "c"))
	d.ok(create("new", "x"))
	d.ok(create("f", "other"))

	d.ok(undo("f"))
	assert.Equal(t, "\xe9\r\nc", d.read("f"))
	assert.Contains(t, d.ok(undo("f")), "     2\tb\n")
	assert.Equal(t, "\xe9\r\nb", d.read("f"))
	d.refuses(undo("f"), "no edit left")
	d.ok(undo("new"))
	assert.NoFileExists(t, d.path("new"))
}

func TestUndoLosesNobodyElsesChange(t *testing.T) {
	d := newDesk(t, editor.Config{Undo: true})
	d.ok(create("f", "mine"))
	other := d
	other.conversation = "other"
	other.refuses(undo("f"), "no edit left")

	d.write("f", "the user's")
	d.refuses(undo("f"), "has changed since")
	assert.Equal(t, "the user's", d.read("f"))
}

func TestUndoKeepsTheLastHundredEdits(t *testing.T) {
	d := newDesk(t, editor.Config{Undo: true})
	for i := range 103 {
		d.ok(create("f", fmt.Sprint(i)))
	}
	for range 100 {
		d.ok(undo("f"))
	}
	d.refuses(undo("f"), "no edit left")
	assert.Equal(t, "2", d.read("f"))
}

func TestInputIsReadAsTheToolReadsIt(t *testing.T) {
	for raw, want := range map[string]editor.Input{
		`{"command":"view","path":"/a","view_range":[1.0,-1]}`:          {Command: "view", Path: "/a", ViewRange: []int{1, -1}},
		`{"command":"create","Command":"view","path":"/a","PATH":"/b"}`: {Command: "create", Path: "/a"},
		`{"command":"create","path":null,"file_text":"x"}`:              {Command: "create", FileText: "x"},
		`{"command":"str_replace","old_str":"a","new_str":"b"}`:         {Command: "str_replace", OldStr: "a", NewStr: "b"},
		`{"command":"insert","insert_line":2,"new_str":"b"}`:            {Command: "insert", InsertLine: 2, NewStr: "b", InsertText: "b"},
	} {
		var got editor.Input
		require.NoError(t, json.Unmarshal([]byte(raw), &got))
		assert.Equal(t, want, got)
	}
	assert.ErrorContains(t, json.Unmarshal([]byte(`{"path":1}`), new(editor.Input)), "path must be a string")
}
