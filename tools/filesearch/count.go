package filesearch

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"sync"

	"github.com/tooluse/tooluse/tools/filesearch/internal/walk"
)

// A tally is how many lines of a file match.
type tally struct {
	path    string
	matches int
	err     error
}

// count stops counting at the first line past the page, unless the count is the result.
func (s *search) count(ctx context.Context, r *reader, dir *os.Root, name string) (matches int, err error) {
	enough := func() bool { return !s.in.FilesOnly && matches > s.page.offset+s.page.limit }
	err = r.read(ctx, dir, name, func(text []byte) bool {
		for range s.pattern.Lines(text) {
			if matches++; enough() {
				return false
			}
		}
		return true
	})
	return matches, err
}

// A batch is some files of one directory, which one goroutine counts.
type batch struct {
	dir     *os.Root
	names   []string // of dir
	files   []fs.DirEntry
	tallies []tally // of the files that match or fail, once done is closed
	done    chan struct{}
}

// countAll counts the files of w side by side, and takes them in order until the
// page is full.
func (s *search) countAll(parent context.Context, w *walk.Walk) error {
	const batchFiles, maxWorkers = 32, 8
	ctx, cancel := context.WithCancel(parent)
	defer cancel()
	workers := min(runtime.GOMAXPROCS(0), maxWorkers)
	work, inOrder := make(chan *batch, 8*workers), make(chan *batch, 8*workers)

	var walkErr, openErr error
	w.Visit = func(dir *os.Root, names []string, files []fs.DirEntry) bool {
		for files := range slices.Chunk(files, batchFiles) {
			b := &batch{names: slices.Clone(names), files: files, done: make(chan struct{})}
			if b.dir, openErr = dir.OpenRoot("."); openErr != nil {
				return false
			}
			inOrder <- b
			work <- b
		}
		return ctx.Err() == nil
	}
	var running sync.WaitGroup
	running.Go(func() {
		defer close(inOrder)
		defer close(work)
		walkErr = w.Run(ctx, s.from.root, s.from.names)
	})
	for range workers {
		running.Go(func() {
			var r reader
			for b := range work {
				s.countBatch(ctx, &r, b)
			}
		})
	}
	for b := range inOrder {
		<-b.done
		for _, file := range b.tallies {
			if ctx.Err() == nil && !s.take(ctx, file) {
				cancel()
			}
		}
	}
	running.Wait()
	if ctx.Err() != nil {
		return nil // The page is full, or the caller will see that parent has ended.
	}
	return errors.Join(walkErr, openErr)
}

func (s *search) countBatch(ctx context.Context, r *reader, b *batch) {
	defer close(b.done)
	defer b.dir.Close()
	for _, file := range b.files {
		if !file.Type().IsRegular() || ctx.Err() != nil {
			continue
		}
		if matches, err := s.count(ctx, r, b.dir, file.Name()); matches > 0 || err != nil {
			b.tallies = append(b.tallies, tally{pathOf(b.names, file.Name()), matches, err})
		}
	}
}
