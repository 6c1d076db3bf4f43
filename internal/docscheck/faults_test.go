package docscheck

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestBadBlockIsNamedByPageAndLine(t *testing.T) {
	root := t.TempDir()
	writeFile(t, filepath.Join(root, "go.mod"), "module example.com/lib\ngo 1.26.0\n")
	writeFile(t, filepath.Join(root, "internal/hidden/hidden.go"), "package hidden\n")

	for name, c := range map[string]struct{ code, want string }{
		"fragment":        {"x := 1", "guide.md:4"},
		"type error":      {"package example\nvar x int = true", "guide.md:5"},
		"vet finding":     {"package example\nfunc f(x int) int {\nx = x\nreturn x }", "guide.md:6"},
		"internal import": {"package example\nimport _ \"example.com/lib/internal/hidden\"", "guide.md:5"},
		"no main":         {"package main", "guide.md_line_4"},
	} {
		t.Run(name, func(t *testing.T) {
			p := writePage(t, root, "# Guide\n\n```go\n"+c.code+"\n```\n")
			assert.ErrorContains(t, compile(t, root, p.blocks), c.want)
		})
	}
}

func TestBlockCanImportAnyModuleOfTheWorkspace(t *testing.T) {
	root := t.TempDir()
	for path, content := range map[string]string{
		"go.work":          "go 1.26.0\nuse .\nuse ./contrib\nreplace example.com/lib v0.0.0 => ./\n",
		"go.mod":           "module example.com/lib\ngo 1.26.0\n",
		"lib.go":           "package lib\n",
		"contrib/go.mod":   "module example.com/lib/contrib\ngo 1.26.0\nrequire example.com/lib v0.0.0\n",
		"contrib/extra.go": "package contrib\nimport _ \"example.com/lib\"\n",
	} {
		writeFile(t, filepath.Join(root, path), content)
	}
	p := writePage(t, root, "- In a list:\n\n  ```go\n  package example\n  import _ \"example.com/lib/contrib\"\n  ```\n")
	require.Len(t, p.blocks, 1)
	assert.NoError(t, compile(t, root, p.blocks))
}

func TestBrokenLinksAreNamedByPageAndLine(t *testing.T) {
	p := writePage(t, t.TempDir(), "# The `Run` loop\n"+
		"[a](guide.md) [b](#the-run-loop) [c](https://example.com/x) `f[T](x)`\n"+
		"```text\n[d](in-code.md)\n```\n"+
		"[e](gone.md)\n"+
		"[f]: guide.md#gone\n")
	broken := p.brokenLinks()
	require.Len(t, broken, 2)
	assert.Contains(t, broken[0], "guide.md:6: link to gone.md")
	assert.Contains(t, broken[1], "guide.md:7: link to guide.md#gone")
}

func TestUnclosedBlockIsAnError(t *testing.T) {
	path := filepath.Join(t.TempDir(), "guide.md")
	writeFile(t, path, "# Guide\n```go\npackage example\n")
	_, err := readPage(path)
	assert.ErrorContains(t, err, "guide.md:2")
}

func writePage(t *testing.T, dir, text string) page {
	path := filepath.Join(dir, "guide.md")
	writeFile(t, path, text)
	p, err := readPage(path)
	require.NoError(t, err)
	return p
}
