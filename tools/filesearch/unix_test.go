//go:build unix

package filesearch_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/tools/filesearch"
)

func TestNothingOutsideTheRootIsRead(t *testing.T) {
	outside := newProject(t, map[string]string{"secret": "hit", "rules": "*"})
	p := newProject(t, map[string]string{"dir/f": "hit"})
	for link, target := range map[string]string{
		"out": outside.root, "secret": outside.root + "/secret", ".gitignore": outside.root + "/rules", "in": p.root + "/dir", "dir/loop": "..",
	} {
		require.NoError(t, os.Symlink(target, filepath.Join(p.root, link)))
	}
	require.NoError(t, syscall.Mkfifo(p.root+"/fifo", 0o600))

	assert.Equal(t, "dir/f\n1:hit", p.call("grep", `"pattern":"hit"`))
	assert.Equal(t, "dir/f\n1:hit", p.call("grep", `"pattern":"hit","path":"in"`))
	assert.Equal(t, "secret (symbolic link)", p.call("glob", `"pattern":"secret"`))
	assert.Contains(t, p.call("grep", `"pattern":"hit","path":"fifo"`), "FIFO")
	for _, path := range []string{"out", "secret", "..", "dir/../..", outside.root, p.root + "/out/secret", p.root + "x"} {
		for _, tool := range []string{"glob", "grep"} {
			assert.Regexp(t, "^error: .*leads outside", p.call(tool, fmt.Sprintf(`"pattern":"hit","path":%q`, path)))
		}
	}
}

func TestIgnoredFilesAreSearchedOnRequest(t *testing.T) {
	p := newProject(t, map[string]string{
		".gitignore": "\ufeff*.log\r\n/build/\r\n", ".git/info/exclude": "mine", "mine": "hit", "build/out": "hit", "src/a.log": "hit",
		"vendor/repo/.git": "gitdir: elsewhere", "vendor/repo/kept.log": "own rules",
	})
	assert.Regexp(t, `^\[Nothing matches.\]\n.*set include_ignored`, p.call("grep", `"pattern":"hit"`))
	assert.Contains(t, p.call("grep", `"pattern":"hit","path":"src"`), "Nothing matches", "the rules above the path hold")
	assert.Equal(t, "build/out\n1:hit", p.call("grep", `"pattern":"hit","path":"build"`))
	assert.Equal(t, "build/out: 1\nmine: 1\nsrc/a.log: 1", p.call("grep", `"pattern":"hit","include_ignored":true,"files_only":true`))
	assert.Equal(t, "vendor/repo/kept.log", p.call("glob", `"pattern":"*.log"`))
}

func need(tb testing.TB, program string) {
	if _, err := exec.LookPath(program); err != nil {
		tb.Skipf("needs %s", program)
	}
}

func TestIgnoresWhatGitDoes(t *testing.T) {
	need(t, "git")
	p := newProject(t, nil)
	git := func(args ...string) string {
		cmd := exec.CommandContext(t.Context(), "git", args...)
		cmd.Dir, cmd.Env = p.root, []string{"GIT_CONFIG_NOSYSTEM=1"}
		output, err := cmd.Output()
		require.NoError(t, err)
		return string(output)
	}
	git("init", "-q")
	dirs := []string{"", "a/", "b/", "a/b/", "a/b/a/", "b/c/"}
	for _, dir := range dirs {
		for _, name := range []string{"c.o", "x1", "#x", "!x", "x y", "x ", "]", "-", "{a,b}"} {
			p.write(dir+name, "")
		}
	}
	rng := rand.New(rand.NewPCG(3, 4))
	pick := func(from ...string) string { return from[rng.IntN(len(from))] }
	for range 200 {
		var all []string
		for _, dir := range dirs[:4] {
			var rules strings.Builder
			for range rng.IntN(4) {
				rules.WriteString(pick("", "", "!") + pick("", "", "/", "**/", "a/", "*/", "a/**/", "b/"))
				rules.WriteString(pick("a", "b", "c", "*", "**", "*.o", "x?", "x[[:digit:]]", "[!a]", "[]-]", "[a-c]*", `\#x`, "#x", `\!x`, `x\ `, "x y", "{a,b}", "[x",
					"[a-b-x]*", "[[:digit:]-c]", "[--a]", `[\]-a]`, "***", "a//"))
				rules.WriteString(pick("", "", "", "/", "/**", "  ") + pick("\n", "\r\n"))
			}
			p.write(dir+".gitignore", rules.String())
			all = append(all, dir+": "+rules.String())
		}
		want := strings.FieldsFunc(git("ls-files", "-z", "--others", "--exclude-standard"), func(r rune) bool { return r == 0 })
		got := strings.Split(p.call("glob", `"pattern":"*"`), "\n")
		if len(want) == 0 {
			require.Equal(t, "[Nothing matches.]", got[0], "%q", all)
			continue
		}
		require.ElementsMatch(t, want, got, "%q", all)
	}
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkGrep searches Go's source tree with the tool and with ripgrep by turns,
// and reports the tool's time over ripgrep's. Both must find the same number of lines.
func BenchmarkGrep(b *testing.B) {
	need(b, "rg")
	goroot, err := exec.Command("go", "env", "GOROOT").Output()
	require.NoError(b, err)
	p := open(b, filesearch.Config{Root: filepath.Join(strings.TrimSpace(string(goroot)), "src"), MaxPageBytes: 90_000})
	for _, c := range []struct{ name, pattern string }{
		{"literal", "ErrShortWrite"},
		{"common letters", "interrupted stream"},
		{"ignoring case", "(?i)errshortwrite"},
		{"pattern", `func \(\w+ \*\w+\) Marshal(JSON|Text)\(`},
		{"pattern without a literal", `^[A-Z]{12}[0-9]{3}`},
	} {
		b.Run(c.name, func(b *testing.B) {
			var ours, theirs, ourCPU, theirCPU time.Duration
			for b.Loop() {
				rg := exec.Command("rg", "--no-config", "--hidden", "--no-require-git", "--line-number", c.pattern, p.root)
				start, startCPU := time.Now(), cpuTime()
				got := p.call("grep", fmt.Sprintf(`"pattern":%q,"limit":1000`, c.pattern))
				middle, middleCPU := time.Now(), cpuTime()
				want, _ := rg.Output()
				ours, theirs = ours+middle.Sub(start), theirs+time.Since(middle)
				ourCPU, theirCPU = ourCPU+middleCPU-startCPU, theirCPU+rg.ProcessState.UserTime()+rg.ProcessState.SystemTime()
				require.Len(b, numberedLine.FindAllString(got, -1), strings.Count(string(want), "\n"))
			}
			b.ReportMetric(float64(ours)/float64(b.N), "ns/op")
			b.ReportMetric(float64(ours)/float64(theirs), "wall/rg")
			b.ReportMetric(float64(ourCPU)/float64(theirCPU), "cpu/rg")
		})
	}
}

var numberedLine = regexp.MustCompile(`(?m)^\d+:`)
