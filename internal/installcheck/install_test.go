// Package installcheck tests that the committed modules install as users get
// them: outside the checkout, without the workspace and its replace lines.
package installcheck

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/mod/modfile"
	"golang.org/x/mod/module"
	"golang.org/x/mod/zip"
)

const root = "github.com/tooluse/tooluse"

func run(t *testing.T, dir string, env []string, name string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	var stderr bytes.Buffer
	cmd.Dir, cmd.Env, cmd.Stderr = dir, append(os.Environ(), env...), &stderr
	out, err := cmd.Output()
	require.NoError(t, err, "%s %s\n%s", name, strings.Join(args, " "), &stderr)
	return strings.TrimSpace(string(out))
}

// A repo is a clone of the checkout's HEAD.
type repo struct {
	t   *testing.T
	dir string
}

func cloneCheckout(t *testing.T) repo {
	if _, err := os.Stat("../../.git"); err != nil {
		require.NotEqual(t, "true", os.Getenv("CI"), "the install check needs a git checkout")
		t.Skip("the install check needs a git checkout")
	}
	r := repo{t, t.TempDir()}
	run(t, "../..", nil, "git", "clone", "--quiet", ".", r.dir)
	r.git("checkout", "--quiet", "-B", "under-test")
	return r
}

func (r repo) git(args ...string) string { return run(r.t, r.dir, nil, "git", args...) }

// published returns the folders of the modules that users install.
func (r repo) published() []string {
	dirs := []string{""}
	for file := range strings.FieldsSeq(r.git("ls-files", ":(glob)contrib/*/go.mod")) {
		dirs = append(dirs, path.Dir(file))
	}
	require.Greater(r.t, len(dirs), 1)
	return dirs
}

func (r repo) goMod(revision, dir string) []byte {
	return []byte(r.git("show", revision+":"+path.Join(dir, "go.mod")) + "\n")
}

func (r repo) commitTime(revision string) time.Time {
	seconds, err := strconv.ParseInt(r.git("log", "-1", "--format=%ct", revision), 10, 64)
	require.NoError(r.t, err)
	return time.Unix(seconds, 0).UTC()
}

// pinned returns the version of the root that a module requires, and its commit.
func (r repo) pinned(dir string) (version, revision string) {
	file, err := modfile.Parse("go.mod", r.goMod("HEAD", dir), nil)
	require.NoError(r.t, err)
	for _, req := range file.Require {
		if req.Mod.Path == root {
			version, revision = req.Mod.Version, req.Mod.Version
		}
	}
	if module.IsPseudoVersion(version) {
		revision, err = module.PseudoVersionRev(version)
		require.NoError(r.t, err)
	}
	err = exec.CommandContext(r.t.Context(), "git", "-C", r.dir, "merge-base", "--is-ancestor", revision, "HEAD").Run()
	require.NoError(r.t, err, "%s requires the root at %q, which is no commit of this history; run scripts/release", dir, version)
	return version, revision
}

// publish adds a module's zip to a folder that serves as a module proxy.
func (r repo) publish(proxy, dir, version, revision string) {
	mod := module.Version{Path: path.Join(root, dir), Version: version}
	var archive bytes.Buffer
	require.NoError(r.t, zip.CreateFromVCS(&archive, mod, r.dir, revision, dir))
	folder := filepath.Join(proxy, mod.Path, "@v")
	require.NoError(r.t, os.MkdirAll(folder, 0o755))
	for ext, data := range map[string][]byte{
		".zip": archive.Bytes(), ".mod": r.goMod(revision, dir), ".info": fmt.Appendf(nil, `{"Version":%q}`, version),
	} {
		require.NoError(r.t, os.WriteFile(filepath.Join(folder, version+ext), data, 0o644))
	}
}

// userEnv gives the go command an empty module cache. Other people's modules come
// from the real cache where it has them.
func userEnv(t *testing.T, firstProxy string) []string {
	cache := filepath.Join(run(t, ".", nil, "go", "env", "GOMODCACHE"), "cache", "download")
	return []string{
		"GOWORK=off", "GOSUMDB=off", "GOFLAGS=-modcacherw -trimpath -buildvcs=false", "GOMODCACHE=" + t.TempDir(), "GIT_ALLOW_PROTOCOL=file",
		"GOPROXY=" + firstProxy + "file://" + filepath.ToSlash(cache) + "," + run(t, ".", nil, "go", "env", "GOPROXY"),
	}
}

// install makes a project that depends on one module alone, and runs it and the
// quickstart there.
func install(t *testing.T, env []string, dir, version string) {
	project, pkg := t.TempDir(), path.Join(root, dir)
	program := fmt.Sprintf("package main\n\nimport _ %q\n\nfunc main() {}\n", pkg)
	require.NoError(t, os.WriteFile(filepath.Join(project, "main.go"), []byte(program), 0o644))
	run(t, project, env, "go", "mod", "init", "example.com/project")
	run(t, project, env, "go", "get", pkg+"@"+version)
	run(t, project, env, "go", "run", ".")
	require.Contains(t, run(t, project, env, "go", "run", root+"/examples/quickstart"), "Offline")
}

func TestEachModuleInstallsFromAGitURL(t *testing.T) {
	r := cloneCheckout(t)
	env := append(userEnv(t, ""), "GOPRIVATE="+path.Dir(root),
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://"+filepath.ToSlash(r.dir)+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+root)
	for _, dir := range r.published() {
		t.Run(path.Join("tooluse", dir), func(t *testing.T) { install(t, env, dir, r.git("rev-parse", "HEAD")) })
	}
}

func TestTheCommandInstalls(t *testing.T) {
	r, proxy, bin := cloneCheckout(t), t.TempDir(), t.TempDir()
	head := module.PseudoVersion("", "", r.commitTime("HEAD"), r.git("rev-parse", "HEAD")[:12])
	r.publish(proxy, "", head, "HEAD")
	// go install asks for the latest version too, to learn whether the module is deprecated.
	require.NoError(t, os.WriteFile(filepath.Join(proxy, root, "@v", "list"), []byte(head+"\n"), 0o644))
	require.NoError(t, os.WriteFile(filepath.Join(proxy, root, "@latest"), fmt.Appendf(nil, `{"Version":%q}`, head), 0o644))
	env := append(userEnv(t, "file://"+filepath.ToSlash(proxy)+","), "GOPRIVATE=", "GONOPROXY=", "GOBIN="+bin)
	run(t, bin, env, "go", "install", root+"/cmd/tooluse@"+head)
	list := exec.CommandContext(t.Context(), filepath.Join(bin, "tooluse"), "check", "-list")
	list.Env = []string{}
	out, err := list.CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Contains(t, string(out), "thread-lost")
}

func TestEachModuleInstallsFromAZip(t *testing.T) {
	r, proxy := cloneCheckout(t), t.TempDir()
	head := module.PseudoVersion("", "", r.commitTime("HEAD"), r.git("rev-parse", "HEAD")[:12])
	for _, dir := range r.published() {
		r.publish(proxy, dir, head, "HEAD")
		if dir != "" {
			version, revision := r.pinned(dir)
			r.publish(proxy, "", version, revision)
		}
	}
	env := append(userEnv(t, "file://"+filepath.ToSlash(proxy)+","), "GOPRIVATE=", "GONOPROXY=")
	for _, dir := range r.published() {
		t.Run(path.Join("tooluse", dir), func(t *testing.T) { install(t, env, dir, head) })
	}
}
