package memory_test

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/internal/corpus"
	"github.com/tooluse/tooluse/tools/memory"
	"github.com/tooluse/tooluse/toolusetest"
)

func view(path string) string   { return fmt.Sprintf(`{"command":"view","path":%q}`, path) }
func remove(path string) string { return fmt.Sprintf(`{"command":"delete","path":%q}`, path) }

func create(path, text string) string {
	return fmt.Sprintf(`{"command":"create","path":%q,"file_text":%q}`, path, text)
}

func rename(from, to string) string {
	return fmt.Sprintf(`{"command":"rename","old_path":%q,"new_path":%q}`, from, to)
}

// A store is a memory in the directory "store" of a host directory.
type store struct {
	t    *testing.T
	host string
	tool *memory.Tool
}

func newStore(t *testing.T) store {
	t.Helper()
	host := t.TempDir()
	tool, err := memory.New(memory.Config{Root: filepath.Join(host, "store")})
	require.NoError(t, err)
	return store{t, host, tool}
}

func (s store) run(input string, wantError bool) string {
	s.t.Helper()
	result, err := s.tool.Execute(s.t.Context(), tooluse.Call{Input: json.RawMessage(input)})
	require.NoError(s.t, err)
	assert.Equal(s.t, wantError, result.IsError, "%s: %s", input, result.Text())
	assert.NotContains(s.t, result.Text(), s.host)
	return result.Text()
}

func (s store) ok(input string) {
	s.t.Helper()
	s.run(input, false)
}

func (s store) refuses(input, why string) {
	s.t.Helper()
	assert.Contains(s.t, s.run(input, true), why, input)
}

// files returns the content of every regular file on the host.
func (s store) files() map[string]string {
	files, host := map[string]string{}, os.DirFS(s.host)
	require.NoError(s.t, fs.WalkDir(host, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := fs.ReadFile(host, path)
		files[path] = string(data)
		return err
	}))
	return files
}

func unixOnly(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs Unix links and modes")
	}
}

func TestNewNamesTheBadField(t *testing.T) {
	_, err := memory.New(memory.Config{})
	require.ErrorContains(t, err, "Root is required")
	_, err = memory.New(memory.Config{Root: t.TempDir(), MaxFileBytes: -1})
	require.ErrorContains(t, err, "MaxFileBytes")
}

func TestAllSixCommandsThroughARunner(t *testing.T) {
	s := newStore(t)
	var calls []toolusetest.Block
	for _, input := range []string{
		view("/memories"),
		create("/memories/a/notes.md", "draft"),
		create("/memories/a/notes.md", "likes tea, maybe\n"),
		create("/memories/old/x", "x"),
		`{"command":"str_replace","path":"/memories/a/notes.md","old_str":"tea","new_str":"coffee"}`,
		`{"command":"str_replace","path":"/memories/a/notes.md","old_str":", maybe"}`,
		`{"command":"insert","path":"/memories/a/notes.md","insert_line":"0","insert_text":"# User\n"}`,
		rename("/memories/a", "/memories/people/.user"),
		remove("/memories/old"),
		view("/memories/"),
	} {
		calls = append(calls, toolusetest.Call("memory", input))
	}
	server := toolusetest.Start(t, toolusetest.Turn(calls...), toolusetest.Say("Noted."))
	tools, err := tooluse.NewRegistry(s.tool)
	require.NoError(t, err)
	assert.JSONEq(t, `[{"type":"memory_20250818","name":"memory"}]`, string(tools.Params()))
	runner, err := tooluse.NewRunner(server.Client(), tools, tooluse.Config{Model: "claude-opus-5-5"})
	require.NoError(t, err)
	_, err = runner.Run(t.Context(), nil, tooluse.Text("Remember."))
	require.NoError(t, err)

	results := server.Requests()[1].Results()
	for _, result := range results {
		assert.False(t, result.IsError, result.Text)
	}
	assert.Contains(t, results[0].Text, "is empty")
	assert.Contains(t, results[len(calls)-1].Text, "\n/memories/people/\n/memories/people/.user/\n")
	assert.Equal(t, map[string]string{"store/people/.user/notes.md": "# User\nlikes coffee\n"}, s.files())
}

func TestPathsStayUnderMemories(t *testing.T) {
	s := newStore(t)
	s.ok(create("/memories/f", "kept"))
	require.NoError(t, os.WriteFile(filepath.Join(s.host, "secret"), []byte("secret"), 0o644))
	for why, paths := range map[string][]string{
		"outside /memories": {"/", "/secret", "f", "memories/f", "/memories-x", "/memoriesf", "/memories/..", "/memories/../secret", "/memories//../secret"},
		"URL-encoded":       {"/memories/%2e%2e/secret", "/memories/..%2Fsecret", "/memories/%252e%252e%252fsecret", `/memories/..\secret`},
	} {
		for _, path := range paths {
			for _, input := range []string{view(path), create(path, "x"), remove(path), rename(path, "/memories/g"), rename("/memories/f", path)} {
				s.refuses(input, why)
			}
		}
	}
	s.ok(create("/memories/100%..txt", "odd"))
	assert.Equal(t, map[string]string{"secret": "secret", "store/f": "kept", "store/100%..txt": "odd"}, s.files())
}

func TestDeleteAndRenameLoseNothingByAccident(t *testing.T) {
	s := newStore(t)
	s.ok(create("/memories/a/f", "1"))
	s.ok(create("/memories/g", "2"))
	for _, top := range []string{"/memories", "/memories/", "/memories/.", "/memories/a/.."} {
		s.refuses(remove(top), "cannot be deleted")
		s.refuses(rename(top, "/memories/b"), "cannot be renamed")
	}
	s.refuses(remove("/memories/missing"), "does not exist")
	s.refuses(rename("/memories/missing", "/memories/b"), "does not exist")
	s.refuses(rename("/memories/g", "/memories/a/f"), "already exists")
	s.refuses(rename("/memories/g", "/memories/g"), "already exists")
	s.refuses(rename("/memories/g", "/memories/b/"), "names a directory")
	s.refuses(rename("/memories/a", "/memories/a/b/c"), "into itself")
	s.refuses(`{"command":"rename","old_path":"/memories/g"}`, "new_path is missing")
	s.refuses(`{"command":"undo_edit","path":"/memories/g"}`, "command must be one of")

	require.NoError(t, os.Chmod(filepath.Join(s.host, "store/a/f"), 0o400))
	s.refuses(remove("/memories/a/f"), "read-only")
	s.refuses(remove("/memories/a"), "read-only")
	assert.Equal(t, map[string]string{"store/a/f": "1", "store/g": "2"}, s.files())
	assert.NoDirExists(t, filepath.Join(s.host, "store/a/b"))
}

func TestDeleteAndRenameNeedTheNameOfWhatGoes(t *testing.T) {
	s := newStore(t)
	s.ok(create("/memories/a/b/f", "kept"))
	s.refuses(remove("/memories/a/b/.."), `ends in ".."`)
	s.refuses(rename("/memories/a/b/../", "/memories/c"), `ends in ".."`)
	s.refuses(create("/memories/new/.", "x"), "names a directory")
	s.refuses(rename("/memories/a/b/f", "/memories/new/."), "names a directory")
	assert.Equal(t, map[string]string{"store/a/b/f": "kept"}, s.files())
}

func TestDeleteTakesNothingFromAroundAReadOnlyDirectory(t *testing.T) {
	unixOnly(t)
	s := newStore(t)
	s.ok(create("/memories/a/f", "1"))
	s.ok(create("/memories/a/locked/g", "2"))
	locked := filepath.Join(s.host, "store/a/locked")
	require.NoError(t, os.Chmod(locked, 0o500))
	t.Cleanup(func() { assert.NoError(t, os.Chmod(locked, 0o700)) })

	for _, path := range []string{"/memories/a", "/memories/a/locked"} {
		s.refuses(remove(path), "read-only")
	}
	assert.Len(t, s.files(), 2)
}

func TestAMissingRootIsTheUsersToMend(t *testing.T) {
	s := newStore(t)
	require.NoError(t, os.Remove(filepath.Join(s.host, "store")))
	s.refuses(view("/memories"), "no longer exists; tell the user")
}

func TestDeleteAndRenameActOnALinkItself(t *testing.T) {
	unixOnly(t)
	s := newStore(t)
	s.ok(create("/memories/a/f", "kept"))
	require.NoError(t, os.Symlink("a", filepath.Join(s.host, "store/in")))
	require.NoError(t, os.Symlink(s.host, filepath.Join(s.host, "store/out")))
	s.refuses(view("/memories/out"), "outside")
	s.refuses(rename("/memories/a", "/memories/out/a"), "outside")
	s.refuses(rename("/memories/a", "/memories/in/b"), "into itself")
	s.ok(rename("/memories/in", "/memories/moved"))
	s.ok(remove("/memories/moved/"))
	s.ok(remove("/memories/out"))
	assert.Equal(t, map[string]string{"store/a/f": "kept"}, s.files())
}

func TestMemoriesAreTheirOwnersAlone(t *testing.T) {
	unixOnly(t)
	s := newStore(t)
	s.ok(create("/memories/a/f", "x"))
	for name, want := range map[string]fs.FileMode{"store": 0o700, "store/a": 0o700, "store/a/f": 0o600} {
		info, err := os.Stat(filepath.Join(s.host, name))
		require.NoError(t, err)
		assert.Equal(t, want, info.Mode().Perm(), name)
	}
}

func TestServesTheRecordedCalls(t *testing.T) {
	tools, err := tooluse.NewRegistry(newStore(t).tool)
	require.NoError(t, err)
	served := 0
	for _, recording := range corpus.Recordings(t) {
		if !slices.Contains(recording.Tags, "memory") {
			continue
		}
		for _, exchange := range recording.Exchanges {
			var reply tooluse.Message
			require.NoError(t, json.Unmarshal([]byte(exchange.Response.Body), &reply))
			for _, call := range reply.Calls() {
				result, err := tools.Execute(t.Context(), call)
				require.NoError(t, err)
				assert.False(t, result.IsError, result.Text())
				served++
			}
		}
	}
	assert.Positive(t, served)
}

func TestViewShowsAnImage(t *testing.T) {
	const gif = "GIF89a\x01\x00\x01\x00\x80\x00\x00\x00\x00\x00\xff\xff\xff,\x00\x00\x00\x00\x01\x00\x01\x00\x00\x02\x02D\x01\x00;"
	s := newStore(t)
	require.NoError(t, os.WriteFile(filepath.Join(s.host, "store", "dot"), []byte(gif), 0o600))
	result, err := s.tool.Execute(t.Context(), tooluse.Call{Input: json.RawMessage(view("/memories/dot"))})
	require.NoError(t, err)
	assert.Equal(t, []tooluse.Block{tooluse.Text("/memories/dot is a GIF image."), tooluse.Image([]byte(gif))}, result.Content)
}
