package docscheck

import (
	"encoding/json"
	"fmt"
	"go/build"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// compile builds and vets blocks against the repository at root. They go into a
// module outside it, so that like a user's code they cannot import internal packages.
func compile(t *testing.T, root string, blocks []block) error {
	dir := t.TempDir()
	writeWorkspace(t, root, dir, "manual")

	var packages []string
	for i, b := range blocks {
		// The linker's errors show the package's name; the others follow the directive.
		name := fmt.Sprintf("%d_%s_line_%d", i, filepath.Base(b.path), b.line)
		writeFile(t, filepath.Join(dir, name, "block.go"), fmt.Sprintf("//line %s:%d:1\n%s", b.path, b.line, b.code))
		packages = append(packages, "./"+name)
	}

	for _, args := range [][]string{{"build", "-ldflags=-s -w", "-o", os.DevNull}, {"vet"}} {
		cmd := exec.CommandContext(t.Context(), "go", append(args, packages...)...)
		cmd.Dir = dir
		cmd.Env = append(cmd.Environ(), workspaceEnv(dir)...)
		if output, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("go %s: %w\n%s", args[0], err, output)
		}
	}
	return nil
}

func workspaceEnv(dir string) []string {
	return []string{"GOWORK=" + filepath.Join(dir, "go.work"), "GOFLAGS=-buildvcs=false"}
}

// A workspace is the output of go work edit -json.
type workspace struct {
	Go      string
	Use     []struct{ DiskPath string }
	Replace []struct {
		Old, New struct{ Path, Version string }
	}
}

// writeWorkspace makes dir that module, in a workspace with the modules of root's
// go.work, or with root's own module if it has none.
func writeWorkspace(t *testing.T, root, dir, module string) {
	var w workspace
	uses := "use .\n"
	kind := "work"
	if _, err := os.Stat(filepath.Join(root, "go.work")); err != nil {
		kind = "mod"
		uses += fmt.Sprintf("use %q\n", root)
	}
	output, err := exec.CommandContext(t.Context(), "go", kind, "edit", "-json", filepath.Join(root, "go."+kind)).Output()
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(output, &w))

	absolute := func(path string) string {
		if build.IsLocalImport(path) {
			return filepath.Join(root, path)
		}
		return path
	}
	work := fmt.Sprintf("go %s\n%s", w.Go, uses)
	for _, use := range w.Use {
		work += fmt.Sprintf("use %q\n", absolute(use.DiskPath))
	}
	for _, r := range w.Replace {
		work += fmt.Sprintf("replace %s %s => %q %s\n", r.Old.Path, r.Old.Version, absolute(r.New.Path), r.New.Version)
	}
	writeFile(t, filepath.Join(dir, "go.work"), work)
	writeFile(t, filepath.Join(dir, "go.mod"), fmt.Sprintf("module %s\ngo %s\n", module, w.Go))
	if sums, err := os.ReadFile(filepath.Join(root, "go.work.sum")); err == nil {
		writeFile(t, filepath.Join(dir, "go.work.sum"), string(sums))
	}
}

func writeFile(t *testing.T, path, content string) {
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(t, os.WriteFile(path, []byte(content), 0o644))
}
