//go:build unix

package folder

import (
	"io/fs"
	"os"
	"syscall"
)

// nonblock keeps an open from hanging on a FIFO that has taken a file's place.
const nonblock = syscall.O_NONBLOCK

func hardLinked(info fs.FileInfo) bool { return info.Sys().(*syscall.Stat_t).Nlink > 1 }

func copyOwner(file *os.File, from fs.FileInfo) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	have, want := info.Sys().(*syscall.Stat_t), from.Sys().(*syscall.Stat_t)
	if have.Uid == want.Uid && have.Gid == want.Gid {
		return nil
	}
	err = file.Chown(int(want.Uid), int(want.Gid))
	if have.Uid == want.Uid && !groupMatters(from.Mode()) {
		return nil // A user's own file can have a group that the user cannot give.
	}
	return err
}

// groupMatters reports whether another group would change what anybody may do.
func groupMatters(mode fs.FileMode) bool {
	return mode&fs.ModeSetgid != 0 || mode>>3&0o7 != mode&0o7
}
