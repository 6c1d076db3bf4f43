//go:build unix

package editor_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/tools/editor"
)

func (d desk) link(name, target string) {
	d.t.Helper()
	require.NoError(d.t, os.Symlink(target, d.path(name)))
}

func (d desk) stat(name string) fs.FileInfo {
	d.t.Helper()
	info, err := os.Lstat(d.path(name))
	require.NoError(d.t, err)
	return info
}

func TestPathsStayInsideRoot(t *testing.T) {
	host := newDesk(t, editor.Config{})
	host.write("root/sub/f", "")
	host.write("root-x/secret", "secret")
	d := newDesk(t, editor.Config{Root: host.path("root")})
	d.link("absolute", host.path("root-x/secret"))
	d.link("relative", "../root-x")
	d.link("dangling", host.path("root-x/new"))
	d.link("sub/up", "..")

	for _, name := range []string{
		"..", "../root-x/secret", "sub/../../root-x/secret", "absolute", "relative/secret", "relative/a/b", "dangling",
		"sub/up/../root-x/secret",
	} {
		for _, in := range []input{view(name), create(name, "x"), replace(name, "secret", "x"), insert(name, 0, "x")} {
			d.refuses(in, "leads outside")
		}
	}
	assert.Contains(t, d.run(host.encode(view("root-x/secret"))).Text(), "leads outside")
	d.refuses(create("missing/../../root-x/new", "x"), "does not exist")
	assert.NotContains(t, d.ok(view("")), "secret")
	assert.Equal(t, "secret", host.read("root-x/secret"))
	assert.Equal(t, host.path("root-x/secret")+"\n", body(host.ok(view("root-x"))))
}

func TestAWriteGoesThroughLinksAndKeepsTheMode(t *testing.T) {
	d := newDesk(t, editor.Config{})
	d.write("bin/deep/keep", "")
	d.link("relative", "bin/run")
	d.link("absolute", d.path("relative"))
	d.link("dir", d.path("bin/deep"))
	for _, name := range []string{"relative", "absolute", "dir/../run"} {
		d.write("bin/run", "old")
		require.NoError(t, os.Chmod(d.path("bin/run"), 0o775|fs.ModeSetuid))
		d.ok(replace(name, "old", "new"))
		assert.Equal(t, "new", d.read("bin/run"))
		assert.Equal(t, 0o775|fs.ModeSetuid, d.stat("bin/run").Mode())
	}
	assert.Equal(t, fs.ModeSymlink, d.stat("relative").Mode().Type())
	assert.Equal(t, fs.ModeSymlink, d.stat("absolute").Mode().Type())
}

func TestRootMayBeReachedThroughALink(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	require.NoError(t, err)
	host := newDesk(t, editor.Config{Root: dir})
	host.write("real/f", "a")
	host.link("alias", "real")
	d := newDesk(t, editor.Config{Root: host.path("alias")})
	d.ok(replace("f", "a", "b"))
	assert.False(t, d.run(host.encode(replace("real/f", "b", "c"))).IsError)
	assert.Equal(t, "c", d.read("f"))
}

func TestDanglingAndCircularLinks(t *testing.T) {
	d := newDesk(t, editor.Config{})
	d.link("dangling", "sub/target")
	d.link("loop", "loop")
	d.refuses(view("dangling"), "does not exist")
	d.refuses(create("loop", "x"), "loop")
	d.ok(create("dangling", "x"))
	assert.Equal(t, "x", d.read("sub/target"))
}

func TestAWritePartsAHardLinkAndSaysSo(t *testing.T) {
	d := newDesk(t, editor.Config{})
	d.write("f", "old")
	require.NoError(t, os.Link(d.path("f"), d.path("twin")))
	assert.Contains(t, d.ok(replace("f", "old", "new")), "hard link")
	assert.Equal(t, "new", d.read("f"))
	assert.Equal(t, "old", d.read("twin"))
}

func TestAWriteKeepsTheOwner(t *testing.T) {
	d := newDesk(t, editor.Config{})
	d.write("f", "old")
	if os.Chown(d.path("f"), 1234, 5678) != nil {
		t.Skip("only root can give a file away")
	}
	d.ok(replace("f", "old", "new"))
	stat := d.stat("f").Sys().(*syscall.Stat_t)
	assert.Equal(t, [2]uint32{1234, 5678}, [2]uint32{stat.Uid, stat.Gid})
}

const ordinaryUser, foreignGroup = 1234, 5678

// becomeOrdinary gives the desk to a user who is not root, and acts as that user
// until the test ends. This holds for the whole process.
func (d desk) becomeOrdinary() {
	d.t.Helper()
	require.NoError(d.t, os.Chown(d.root, ordinaryUser, -1))
	require.NoError(d.t, os.Chmod(filepath.Dir(d.root), 0o755))
	require.NoError(d.t, syscall.Seteuid(ordinaryUser))
	d.t.Cleanup(func() { require.NoError(d.t, syscall.Seteuid(0)) })
	if _, err := os.Stat(d.root); err != nil {
		d.t.Skip("only root can reach the temporary directory")
	}
}

func TestAnOrdinaryUsersWriteChangesNobodysAccess(t *testing.T) {
	d := newDesk(t, editor.Config{})
	give := func(name string, owner int, mode fs.FileMode) {
		d.write(name, "old")
		if os.Chown(d.path(name), owner, foreignGroup) != nil {
			t.Skip("only root can give a file away")
		}
		require.NoError(t, os.Chmod(d.path(name), mode))
	}
	give("own", ordinaryUser, 0o644)
	give("group-reads", ordinaryUser, 0o640)
	give("setgid", ordinaryUser, 0o755|fs.ModeSetgid)
	give("shared", 0, 0o666)
	give("theirs", 0, 0o644)
	d.becomeOrdinary()

	d.ok(replace("own", "old", "new"))
	assert.Equal(t, "new", d.read("own"))
	assert.Equal(t, fs.FileMode(0o644), d.stat("own").Mode())
	for _, name := range []string{"group-reads", "setgid", "shared"} {
		d.refuses(replace(name, "old", "new"), "could not keep; ask the user")
		assert.Equal(t, "old", d.read(name))
	}
	d.refuses(replace("theirs", "old", "new"), "permission denied; ask the user")
}

func TestAReadOnlyFileIsNotReplaced(t *testing.T) {
	d := newDesk(t, editor.Config{})
	d.write("f", "old")
	require.NoError(t, os.Chmod(d.path("f"), 0o444))
	d.refuses(replace("f", "old", "new"), "read-only")
	d.refuses(create("f", "new"), "read-only")
	assert.Contains(t, d.ok(view("f")), "\told")
}

func TestAFIFOIsRefusedWithoutWaiting(t *testing.T) {
	d := newDesk(t, editor.Config{})
	require.NoError(t, syscall.Mkfifo(d.path("pipe"), 0o644))
	for _, in := range []input{view("pipe"), create("pipe", "x"), insert("pipe", 0, "x")} {
		d.refuses(in, "not a regular file")
	}
}

func TestANameCannotForgeALineOfAListing(t *testing.T) {
	d := newDesk(t, editor.Config{})
	d.write("a\nb", "")
	assert.Equal(t, `"`+d.root+`/a\nb"`+"\n", body(d.ok(view(""))))
}

func TestAReaderNeverSeesHalfAWrite(t *testing.T) {
	const size = 50_000
	d := newDesk(t, editor.Config{})
	d.write("f", strings.Repeat("-", size))
	var done atomic.Bool
	var wg sync.WaitGroup
	defer wg.Wait()
	defer done.Store(true)
	wg.Go(func() {
		for whole := true; whole && !done.Load(); {
			data, err := os.ReadFile(d.path("f"))
			whole = assert.NoError(t, err) && assert.Equal(t, size, len(data))
		}
	})
	for _, letter := range "abcdefghij" {
		d.ok(create("f", strings.Repeat(string(letter), size)))
	}
}
