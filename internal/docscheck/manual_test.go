package docscheck

import (
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// tutorial is the one page whose blocks are files of one program, and do not compile alone.
const tutorial = "tutorial.md"

func TestGoBlocksCompile(t *testing.T) {
	var blocks []block
	for _, p := range manual(t) {
		if filepath.Base(p.path) != tutorial {
			blocks = append(blocks, p.blocks...)
		}
	}
	require.NotEmpty(t, blocks, "the manual has no Go block")
	dependOnSources(t)
	require.NoError(t, compile(t, repository(t), blocks))
}

func TestFirstProgramInReadmeHasUnder40Lines(t *testing.T) {
	readme, err := readPage(filepath.Join(repository(t), "README.md"))
	require.NoError(t, err)
	packageMain := regexp.MustCompile(`(?m)^\s*package main\b`)
	first := slices.IndexFunc(readme.blocks, func(b block) bool { return packageMain.MatchString(b.code) })
	require.NotEqual(t, -1, first, "README.md has no program")
	program := readme.blocks[first]
	assert.Less(t, strings.Count(program.code, "\n"), 40, "lines in the program at README.md:%d", program.line)
}

func TestRelativeLinksResolve(t *testing.T) {
	for _, p := range manual(t) {
		for _, problem := range p.brokenLinks() {
			t.Error(problem)
		}
	}
}

func repository(t *testing.T) string {
	root, err := filepath.Abs("../..")
	require.NoError(t, err)
	return root
}

func manual(t *testing.T) []page {
	var pages []page
	for _, pattern := range []string{"README.md", "ARCHITECTURE.md", "CONTRIBUTING.md", "docs/*.md", "examples/README.md"} {
		paths, err := filepath.Glob(filepath.Join("../..", pattern))
		require.NoError(t, err)
		for _, path := range paths {
			path, err := filepath.Abs(path)
			require.NoError(t, err)
			p, err := readPage(path)
			require.NoError(t, err)
			pages = append(pages, p)
		}
	}
	return pages
}

// dependOnSources lists the repository's directories, so that go test drops its
// cached result when a file in them changes. It cannot see what go build reads.
func dependOnSources(t *testing.T) {
	root := repository(t)
	require.NoError(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && path != root && entry.IsDir() && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		return err
	}))
}
