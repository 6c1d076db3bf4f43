package main

import (
	"encoding/binary"
	"encoding/json"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"unicode"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
)

const (
	question = `{"role":"user","content":"Wie spät?"}`
	answer   = `{"role":"assistant","content":"Zwölf."}`
)

func fileWith(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "chat.json")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func contentOf(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(data)
}

// storeWith returns a store's folder, in which each conversation says "About" and its id.
func storeWith(t *testing.T, ids ...string) (folder string, dir *store.Dir) {
	folder = t.TempDir()
	dir, err := store.OpenDir(folder)
	require.NoError(t, err)
	for _, id := range ids {
		var conv tooluse.Conversation
		require.NoError(t, conv.SetID(id))
		require.NoError(t, conv.Add(tooluse.Text("About "+id)))
		require.NoError(t, conv.Save(t.Context(), dir))
	}
	return folder, dir
}

func viewed(t *testing.T, input string, args ...string) string {
	t.Helper()
	status, stdout, stderr := invoke(t, input, append([]string{"view"}, args...)...)
	require.Zero(t, status, stderr)
	return stdout
}

func refused(t *testing.T, args ...string) string {
	t.Helper()
	status, stdout, stderr := invoke(t, "", append([]string{"view"}, args...)...)
	require.Equal(t, 1, status, stderr)
	assert.Empty(t, stdout)
	assert.Equal(t, -1, strings.IndexFunc(strings.TrimSuffix(stderr, "\n"), unicode.IsControl), "%q", stderr)
	return stderr
}

func TestViewReadsEachFormOfAConversationInEachEncoding(t *testing.T) {
	array := "[" + question + ",\r\n" + answer + "]"
	var history []tooluse.Message
	require.NoError(t, json.Unmarshal([]byte(array), &history))
	conv, err := tooluse.NewConversation(history...)
	require.NoError(t, err)
	saved, err := json.MarshalIndent(conv, "", "  ")
	require.NoError(t, err)

	for _, form := range []string{string(saved), array, question + "\n\n" + answer + "\n", `{"model":"m","messages":` + array + `}`} {
		wide, err := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\uFEFF"+form)))
		require.NoError(t, err)
		for _, content := range []string{form, "\uFEFF" + form, string(wide)} {
			for _, out := range []string{viewed(t, "", fileWith(t, content)), viewed(t, content, "-")} {
				assert.Contains(t, out, "User\n  │ Wie spät?\n\nTurn 1\n  │ Zwölf.\n")
			}
		}
	}
}

func TestViewNamesWhatIsWrongWithAFile(t *testing.T) {
	for content, want := range map[string]string{
		" \n":                               "is empty",
		"[" + question:                      "cut off",
		"[\n" + question + ",\n]":           "line 3 is not JSON",
		question + "\n\n\n\x1b[2J":          "line 4 is not JSON",
		`{"name":"a package"}`:              "item 0 is not a message",
		"[" + question + ",7]":              "item 1 is not a message",
		"[null]":                            "item 0 is not a message",
		"null":                              "item 0 is not a message",
		"[{\"content\":{\"\u009b\":1}}]":    `\u009b`,
		"[{\"content\":\"sp\xe4t\"}]":       "UTF-8",
		"tooluse.log\n":                     "holds no conversation",
		`{"format":"tooluse.conversation"}`: "damaged",
		`{"format":"tooluse.conversation","version":99}`: "newer format",
	} {
		path := fileWith(t, content)
		stderr := refused(t, path)
		assert.Contains(t, stderr, want, "%q", content)
		assert.Contains(t, stderr, path)
	}
	assert.Contains(t, refused(t, "no\x1bsuch"), `no\x1bsuch`)
	assert.Contains(t, refused(t, fileWith(t, question), "id"), "not a folder")
}

func TestViewWritesAPrivatePageAndReplacesOnlyAPage(t *testing.T) {
	input, page := fileWith(t, question), filepath.Join(t.TempDir(), "page.html")
	viewed(t, "", "-o", page, fileWith(t, answer))
	assert.Empty(t, viewed(t, "", input, "-o", page))
	assert.Equal(t, viewed(t, "", "-o", "-", input), contentOf(t, page))
	assert.Contains(t, contentOf(t, page), "Wie spät?")
	if info, err := os.Stat(page); assert.NoError(t, err) && runtime.GOOS != "windows" {
		assert.Zero(t, info.Mode().Perm()&0o077)
	}

	assert.Contains(t, refused(t, "-o", input, input), "not an HTML page")
	assert.Equal(t, question, contentOf(t, input))
	refused(t, "-o", page, fileWith(t, "{"))
	assert.Contains(t, contentOf(t, page), "Wie spät?")
}

func TestViewListsAFolderAndShowsOneOfItsConversations(t *testing.T) {
	folder, dir := storeWith(t, "ann/1", "-x", "bob/\x1b[2J")
	require.NoError(t, dir.SetLabel(t.Context(), "ann/1", "Two\nlines\u202e"))
	assert.Regexp(t, `(?s)ID +LABEL\n.* bob/\\x1b\[2J .* -x .* ann/1 +Two\\nlines\\u202e\n$`, viewed(t, "", folder))
	assert.Contains(t, viewed(t, "", folder, "ann/1"), "│ About ann/1")
	assert.Contains(t, viewed(t, "", folder, "--", "-x"), "│ About -x")
	assert.Contains(t, viewed(t, "", "-prefix", "ann/", folder), "│ About ann/1")

	assert.Contains(t, refused(t, folder, "ann/2"), `"ann/2": tooluse: no such conversation`)
	assert.Contains(t, refused(t, folder, "-prefix", "eve"), `starts with "eve"`)
	assert.Contains(t, refused(t, folder, "-o", "-"), "has 3 conversations")
}

func TestViewLeavesAFolderAsItFoundIt(t *testing.T) {
	empty, copied := t.TempDir(), t.TempDir()
	assert.Contains(t, refused(t, empty), "has no conversations")
	require.NoError(t, os.CopyFS(copied, os.DirFS("../../store/testdata/v1")))
	assert.Contains(t, viewed(t, "", copied), "order/1042 · needs approval")
	assert.Contains(t, viewed(t, "", copied, "order/1042"), "a kettle, 49 €")
	for folder, want := range map[string]int{empty: 0, copied: 1} {
		entries, err := os.ReadDir(folder)
		require.NoError(t, err)
		assert.Len(t, entries, want)
	}
}

func TestViewReadsOneLogUnderAnyNameAndReportsDamage(t *testing.T) {
	folder, dir := storeWith(t, `a "b"`)
	path := filepath.Join(folder, logName(`a "b"`))
	assert.Contains(t, viewed(t, "", fileWith(t, contentOf(t, path))), `│ About a "b"`)

	require.NoError(t, dir.Append(t.Context(), `a "b"`, 1, []byte("{}")))
	require.NoError(t, os.WriteFile(path, []byte(strings.Replace(contentOf(t, path), "About", "Abort", 1)), 0o600))
	assert.Contains(t, refused(t, folder), "damaged")
	assert.Contains(t, refused(t, path), "damaged")
}

func TestViewShowsItsUsageForWrongArguments(t *testing.T) {
	for _, args := range [][]string{{"view"}, {"view", "a", "b", "c"}, {"view", "a", "-\x1b"}} {
		status, _, stderr := invoke(t, "", args...)
		assert.Equal(t, 2, status)
		assert.Contains(t, stderr, "Usage: tooluse view")
		assert.NotContains(t, stderr, "\x1b")
	}
	status, _, stderr := invoke(t, "", "view", "-h")
	assert.Zero(t, status)
	assert.Contains(t, stderr, "-full")
}
