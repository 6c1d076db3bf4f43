package filesearch_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/filesearch"
)

// A project is a directory with both tools on it.
type project struct {
	tb    testing.TB
	root  string
	tools *tooluse.Registry
}

func open(tb testing.TB, cfg filesearch.Config) project {
	glob, err := filesearch.Glob(cfg)
	require.NoError(tb, err)
	grep, err := filesearch.Grep(cfg)
	require.NoError(tb, err)
	tools, err := tooluse.NewRegistry(glob, grep)
	require.NoError(tb, err)
	return project{tb, cfg.Root, tools}
}

func newProject(tb testing.TB, files map[string]string) project {
	p := open(tb, filesearch.Config{Root: tb.TempDir()})
	for name, content := range files {
		p.write(name, content)
	}
	return p
}

func (p project) write(name, content string) {
	path := filepath.Join(p.root, name)
	require.NoError(p.tb, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(p.tb, os.WriteFile(path, []byte(content), 0o644))
}

// call takes the members of the input. It cuts the root from the paths of the
// result, and starts an error with "error: ".
func (p project) call(tool, members string) string {
	result, err := p.tools.Execute(p.tb.Context(), tooluse.Call{ID: "a", Name: tool, Input: json.RawMessage("{" + members + "}")})
	require.NoError(p.tb, err)
	if result.IsError {
		return "error: " + result.Text()
	}
	return strings.ReplaceAll(result.Text(), p.root+"/", "")
}

var nextPage = regexp.MustCompile(`\n\[There are more results.* offset (\d+).*\]$`)

// all follows each page's advice, and returns the pages.
func (p project) all(tool, members string) (pages []string) {
	for offset := "0"; ; {
		page := p.call(tool, members+`,"offset":`+offset)
		pages = append(pages, nextPage.ReplaceAllString(page, ""))
		next := nextPage.FindStringSubmatch(page)
		if next == nil {
			return pages
		}
		offset = next[1]
	}
}

func TestToolsAreReadOnlyAndCheckTheirConfig(t *testing.T) {
	for _, newTool := range []func(filesearch.Config) (tooluse.Tool, error){filesearch.Glob, filesearch.Grep} {
		tool, err := newTool(filesearch.Config{Root: "."})
		require.NoError(t, err)
		assert.True(t, tool.Definition().ReadOnly)
		for want, cfg := range map[string]filesearch.Config{
			"Root is required": {}, "missing": {Root: "missing"}, "MaxPageBytes": {Root: ".", MaxPageBytes: -1},
		} {
			_, err := newTool(cfg)
			assert.ErrorContains(t, err, want)
		}
	}
}

func TestGlobPatterns(t *testing.T) {
	p := newProject(t, map[string]string{
		"a.go": "", "b.ts": "", "logo.png": "\x00", ".github/ci.yml": "", ".git/config.go": "", "app/[id].tsx": "",
		"src/c.go": "", "src/deep/d.go": "", "src/deep/e.tsx": "", "odd\nname.txt": "",
	})
	for members, want := range map[string]string{
		`"pattern":"*.go"`:                          "a.go src/c.go src/deep/d.go",
		`"pattern":"**/*.go"`:                       "a.go src/c.go src/deep/d.go",
		`"pattern":"./*.go"`:                        "a.go",
		`"pattern":"src/*"`:                         "src/c.go",
		`"pattern":"src/"`:                          "src/c.go src/deep/d.go src/deep/e.tsx",
		`"pattern":"src/**/[!c].*"`:                 "src/deep/d.go src/deep/e.tsx",
		`"pattern":"{?.ts{,x},*.{png,yml}}"`:        ".github/ci.yml b.ts logo.png src/deep/e.tsx",
		`"pattern":"app/[id].tsx"`:                  "app/[id].tsx",
		`"pattern":"deep/*.go","path":"src"`:        "src/deep/d.go",
		`"pattern":"` + p.root + `/src/*.go"`:       "src/c.go",
		`"pattern":"*","path":"` + p.root + `/app"`: "app/[id].tsx",
		`"pattern":"*.txt"`:                         `"odd\nname.txt"`,
		`"pattern":"*.rs"`:                          "[Nothing matches.]",
	} {
		assert.Equal(t, want, strings.ReplaceAll(p.call("glob", members), "\n", " "), members)
	}
}

func TestAnEmptyResultSaysWhatWasProbablyMeant(t *testing.T) {
	p := newProject(t, map[string]string{"src/a.go": "foo\n"})
	for _, c := range []struct{ tool, members, want string }{
		{"glob", `"pattern":"src"`, "end it with /**"},
		{"glob", `"pattern":"*.go *.ts"`, "put them in braces"},
		{"grep", `"pattern":"foo","glob":"src"`, "end it with /**"},
		{"grep", `"pattern":"foo","glob":"*.go,*.ts"`, "put them in braces"},
		{"grep", `"pattern":"foo","glob":"*.rs"`, "The glob matches no file"},
		{"grep", `"pattern":"foo\\|bar"`, "Write a|b"},
		{"grep", `"pattern":"\\<foo\\>"`, "edge of a word"},
	} {
		assert.Contains(t, p.call(c.tool, c.members), c.want, c.members)
	}
	assert.Equal(t, "[Nothing matches.]", p.call("grep", `"pattern":"a\\|b","literal":true,"glob":"*.go"`))
	assert.Equal(t, "src/a.go", p.call("glob", `"pattern":"[a-z0-9-_].go"`))
}

func TestGrepShowsLinesUnderTheirFile(t *testing.T) {
	p := newProject(t, map[string]string{
		"a.go": "one\nTwo(x)\nthree\nfour\nfive\nsix\ntwo\ntwo\nend", "b/c.txt": "two\r\n", "b/d.bin": "two\x00",
	})
	for members, want := range map[string]string{
		`"pattern":"two$"`:                                     "a.go\n7:two\n8:two\nb/c.txt\n1:two",
		`"pattern":"o(x","literal":true`:                       "a.go\n2:Two(x)",
		`"pattern":"TWO","ignore_case":true,"files_only":true`: "a.go: 3\nb/c.txt: 1",
		`"pattern":"two","glob":"*.txt"`:                       "b/c.txt\n1:two",
		`"pattern":"two","glob":"!*.go"`:                       "b/c.txt\n1:two",
		`"pattern":"two","path":"b/c.txt"`:                     "b/c.txt\n1:two",
		`"pattern":"(?i)two","glob":"*.go","context":1`:        "a.go\n1-one\n2:Two(x)\n3-three\n--\n6-six\n7:two\n8:two\n9-end",
		`"pattern":"^(one|four)","context":1`:                  "a.go\n1:one\n2-Two(x)\n3-three\n4:four\n5-five",
		`"pattern":"two","path":"b/d.bin"`:                     "[Nothing matches.]\n[Binary files were not searched; there are 1.]",
		`"pattern":"two","offset":7`:                           "[The offset is past the last result; there are 3.]",
	} {
		assert.Equal(t, want, p.call("grep", members), members)
	}
}

func TestGrepReadsWhatTheEditorDoes(t *testing.T) {
	for _, content := range []string{"a\ncafé", "\ufeffa\r\ncafé\r\n", "a\ncaf\xe9\n", "a\rcafé\r", "\xff\xfea\x00\n\x00c\x00a\x00f\x00\xe9\x00"} {
		p := newProject(t, map[string]string{"f": content})
		assert.Equal(t, "f\n1:a\n2:café", p.call("grep", `"pattern":"^(a|CAFÉ)$","ignore_case":true`), "%q", content)
	}
}

func TestGrepReadsLargeFilesAndCutsLongLines(t *testing.T) {
	var log strings.Builder
	for n := 1; n <= 60_000; n++ {
		fmt.Fprintf(&log, "line %d\n", n)
	}
	long := strings.Repeat("é", 400_000)
	p := newProject(t, map[string]string{
		"log": log.String(), "min.js": "a\n" + long + "needle" + long + "\nb needle", "late.bin": log.String() + "\x00",
		"wide": "\xff\xfe" + strings.Repeat("a\x00\n\x00", 100_000) + "z\x00",
	})
	assert.Equal(t, "wide\n100001:z", p.call("grep", `"pattern":"z"`))
	assert.Equal(t, "log: 60000", p.call("grep", `"pattern":"line","files_only":true`))
	assert.Regexp(t, `^min.js\n2:\[799900 bytes before\] é{50}needleé{147} \[799706 more bytes\]\n3:b needle$`, p.call("grep", `"pattern":"needle"`))

	// Line 24,841 is where the first piece of the file ends.
	for n := 24_838; n < 24_846; n++ {
		want := fmt.Sprintf("log\n%d-line %[1]d\n%d-line %[2]d\n%d:line %[3]d\n%d-line %[4]d\n%d-line %[5]d", n-2, n-1, n, n+1, n+2)
		assert.Equal(t, want, p.call("grep", fmt.Sprintf(`"pattern":"line %d$","context":2`, n)))
	}
}

func TestPagesAddUpToTheWhole(t *testing.T) {
	p := newProject(t, nil)
	var files, lines []string
	for i := range 130 {
		files = append(files, fmt.Sprintf("d%d/f%03d", i/50, i))
		p.write(files[i], strings.Repeat(fmt.Sprintf("hit %d\nmiss\n", i), 1+i%3))
		for n := range 1 + i%3 {
			lines = append(lines, fmt.Sprintf("%d:hit %d", 2*n+1, i))
		}
	}
	pages := p.all("glob", `"pattern":"*"`)
	assert.Len(t, pages, 2)
	assert.Equal(t, strings.Join(files, "\n"), strings.Join(pages, "\n"))

	small := open(t, filesearch.Config{Root: p.root, MaxPageBytes: 700})
	for _, pages := range [][]string{p.all("grep", `"pattern":"hit","limit":7`), small.all("grep", `"pattern":"hit"`)} {
		assert.Greater(t, len(pages), 5)
		for _, page := range pages {
			assert.Regexp(t, `^d\d/f`, page, "a page starts with its file")
		}
		assert.Equal(t, lines, regexp.MustCompile(`\d+:.*`).FindAllString(strings.Join(pages, "\n"), -1))
	}
	assert.Len(t, p.all("grep", `"pattern":"hit","files_only":true,"limit":65`), 2)
}

func TestBadInputSaysWhatToDo(t *testing.T) {
	p := newProject(t, map[string]string{"f": ""})
	for _, c := range [][3]string{
		{"grep", `"pattern":"f("`, "set literal"},
		{"grep", `"pattern":"a(?=b)"`, "without lookaround"},
		{"grep", `"pattern":"a\\nb"`, "each line is searched by itself"},
		{"grep", `"pattern":""`, "is empty"},
		{"grep", `"pattern":"a","path":"missing"`, "does not exist"},
		{"grep", `"pattern":"a","path":"a\u0000"`, "cannot search"},
		{"grep", `"pattern":"a","offset":-1`, "offset"},
		{"glob", `"pattern":"[a"`, "unclosed"},
		{"glob", `"pattern":"../*"`, `has ".."`},
		{"glob", `"pattern":"/elsewhere/*"`, "outside"},
		{"glob", `"pattern":"*","path":"f"`, "not a directory"},
		{"glob", `"pattern":"` + strings.Repeat("{a,b}", 40) + `"`, "too many"},
	} {
		assert.Regexp(t, "(?s)^error: .*"+regexp.QuoteMeta(c[2]), p.call(c[0], c[1]))
	}
}

func TestACancelledSearchReturnsNoResults(t *testing.T) {
	grep, err := filesearch.Grep(filesearch.Config{Root: "."})
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = grep.Execute(ctx, tooluse.Call{Input: json.RawMessage(`{"pattern":"a"}`)})
	assert.ErrorIs(t, err, context.Canceled)
}
