package main

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"syscall"
	"text/tabwriter"
	"time"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/internal/visible"
	"github.com/tooluse/tooluse/store"
	"github.com/tooluse/tooluse/view"
)

// These follow the file format in the documentation of package store.
const logMagic = "tooluse.log\n"

var (
	storeFile = regexp.MustCompile(`^[0-9a-f]{64}\.(log|about)$`)
	firstID   = regexp.MustCompile(`"id":("(?:[^"\\]|\\.)*")`)
)

func logName(id string) string { return fmt.Sprintf("%x.log", sha256.Sum256([]byte(id))) }

// viewFolder returns no timeline if it has listed the conversations instead.
func viewFolder(ctx context.Context, c console, f viewFlags) (*view.Timeline, error) {
	entries, err := os.ReadDir(f.path)
	if err != nil {
		return nil, err
	}
	hasLocks := slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == "locks" })
	files := slices.DeleteFunc(entries, func(e fs.DirEntry) bool { return !storeFile.MatchString(e.Name()) })
	if len(files) == 0 {
		return nil, fmt.Errorf("%s has no conversations: name the folder that store.OpenDir was given, or a file", f.path)
	}
	// Opening a store takes locks in it. A folder that has none, or cannot be written, is read from a copy.
	if hasLocks {
		timeline, err := viewStore(ctx, c, f, f.path, files)
		if !errors.Is(err, fs.ErrPermission) && !errors.Is(err, syscall.EROFS) {
			return timeline, err
		}
	}
	return inScratchFolder(func(scratch string) (*view.Timeline, error) {
		for _, file := range files {
			if f.id != "" && file.Name() != logName(f.id) {
				continue
			}
			if err := copyWithTime(filepath.Join(f.path, file.Name()), filepath.Join(scratch, file.Name())); err != nil {
				return nil, err
			}
		}
		return viewStore(ctx, c, f, scratch, files)
	})
}

func viewStore(ctx context.Context, c console, f viewFlags, folder string, files []fs.DirEntry) (*view.Timeline, error) {
	dir, err := store.OpenDir(folder)
	if err != nil {
		return nil, err
	}
	if f.id != "" {
		return viewStored(ctx, dir, f.id)
	}
	all, _, err := dir.List(ctx, tooluse.ListQuery{Prefix: f.prefix, Limit: math.MaxInt})
	if err != nil {
		return nil, err
	}
	logs := slices.DeleteFunc(slices.Clone(files), func(e fs.DirEntry) bool { return filepath.Ext(e.Name()) != ".log" })
	if unlisted := len(logs) - len(all); f.prefix == "" && unlisted > 0 {
		fmt.Fprintf(c.err, "tooluse view: %d of the folder's %d logs are left out, as they are empty or do not tell their ids\n", unlisted, len(logs))
	}
	switch {
	case len(all) == 0:
		return nil, fmt.Errorf("%s has no conversation whose id starts with %q", f.path, f.prefix)
	case len(all) == 1:
		return viewStored(ctx, dir, all[0].ID)
	case f.page != "":
		return nil, fmt.Errorf("%s has %d conversations: add the id of one, such as the newest, %q, or leave out -o to list them", f.path, len(all), all[0].ID)
	}
	table := tabwriter.NewWriter(c.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "UPDATED (UTC)\tID\tLABEL")
	for _, l := range all {
		fmt.Fprintf(table, "%s\t%s\t%s\n", l.Updated.UTC().Format(time.DateTime), visible.Line(l.ID), visible.Line(l.Label))
	}
	return nil, table.Flush()
}

func viewStored(ctx context.Context, dir *store.Dir, id string) (*view.Timeline, error) {
	conv, err := tooluse.Load(ctx, dir, id)
	if err != nil {
		return nil, fmt.Errorf("loading %q: %w", id, err)
	}
	return view.Of(conv), nil
}

// viewLog reads one of a store's files, whatever its name has become.
func viewLog(ctx context.Context, data []byte) (*view.Timeline, error) {
	var id string
	if match := firstID.FindSubmatch(data); match == nil || json.Unmarshal(match[1], &id) != nil {
		return nil, errors.New("this log file holds no conversation that can be read")
	}
	return inScratchFolder(func(scratch string) (*view.Timeline, error) {
		dir, err := store.OpenDir(scratch)
		if err != nil {
			return nil, err
		}
		if err := os.WriteFile(filepath.Join(scratch, logName(id)), data, 0o600); err != nil {
			return nil, err
		}
		return viewStored(ctx, dir, id)
	})
}

func inScratchFolder(use func(path string) (*view.Timeline, error)) (*view.Timeline, error) {
	path, err := os.MkdirTemp("", "tooluse-view-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(path)
	return use(path)
}

func copyWithTime(from, to string) error {
	info, err := os.Stat(from)
	if err != nil {
		return err
	}
	data, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return errors.Join(os.WriteFile(to, data, 0o600), os.Chtimes(to, time.Time{}, info.ModTime()))
}
