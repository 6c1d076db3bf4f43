//go:build !unix

package folder

import (
	"io/fs"
	"os"
)

const nonblock = 0

func hardLinked(fs.FileInfo) bool { return false }

func copyOwner(*os.File, fs.FileInfo) error { return nil }
