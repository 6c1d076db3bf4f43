package store

import (
	"context"
	"crypto/sha256"
	"errors"
	"os"
	"strings"

	"github.com/tooluse/tooluse"
)

// List implements [tooluse.Lister]. The first call reads the start of every file. Later
// ones read the folder, and the files that are new or on the page. A damaged conversation
// is listed as long as its id can be read, so that it can be deleted.
func (d *Dir) List(ctx context.Context, q tooluse.ListQuery) (page []tooluse.Listing, next string, err error) {
	all, err := d.scan(ctx, q.Prefix)
	if err != nil {
		return nil, "", err
	}
	if all, err = following(all, q.After); err != nil {
		return nil, "", err
	}
	size := pageSize(q)
	for _, listing := range all {
		switch listing.Label, err = d.label(ctx, listing.ID); {
		case errors.Is(err, tooluse.ErrNotFound):
			continue
		case err != nil:
			return nil, "", err
		}
		if page = append(page, listing); len(page) > size {
			break
		}
	}
	page, next = firstPage(page, size)
	return page, next, nil
}

// SetLabel implements [tooluse.Lister].
func (d *Dir) SetLabel(ctx context.Context, id, label string) error {
	if err := checkLabel(label); err != nil {
		return err
	}
	return d.reading(ctx, id, func(f *os.File) error {
		t, err := tagOfConversation(f)
		if err != nil {
			return err
		}
		return writeAbout(f.Name(), about{id, label, t})
	})
}

// scan returns the logs whose ids start with prefix, in no order and without labels.
func (d *Dir) scan(ctx context.Context, prefix string) ([]tooluse.Listing, error) {
	if err := d.usable(ctx); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(d.path)
	if err != nil {
		return nil, err
	}
	known, _ := d.ids.Load().(map[string]string)
	ids := make(map[string]string, len(known))
	var all []tooluse.Listing
	for _, entry := range entries {
		name := entry.Name()
		if entry.IsDir() || !isLogName(name) {
			continue
		}
		id, ok := known[name]
		if !ok {
			err := d.withLog(ctx, name, func(path string) (err error) {
				id, ok, err = readID(path)
				return err
			})
			if err != nil {
				return nil, err
			}
		}
		if !ok {
			continue
		}
		if ids[name] = id; !strings.HasPrefix(id, prefix) {
			continue
		}
		if info, err := entry.Info(); err == nil {
			all = append(all, tooluse.Listing{ID: id, Updated: info.ModTime()})
		} else if unlessMissing(err) != nil {
			return nil, err
		}
	}
	d.ids.Store(ids)
	return all, nil
}

func isLogName(name string) bool {
	sum, ok := strings.CutSuffix(name, logExtension)
	return ok && len(sum) == 2*sha256.Size && strings.Trim(sum, "0123456789abcdef") == ""
}

// label returns a conversation's label, or ErrNotFound if its log has no whole record.
func (d *Dir) label(ctx context.Context, id string) (label string, err error) {
	err = d.reading(ctx, id, func(f *os.File) error {
		t, err := tagOfConversation(f)
		if err != nil && !isUnreadable(err) {
			return err
		}
		a, _, err := readAbout(f.Name())
		if a.tag == t {
			label = a.label
		}
		return err
	})
	return label, err
}

// tagOfConversation returns a log's tag, or ErrNotFound if it has no whole record.
func tagOfConversation(f *os.File) (tag, error) {
	info, err := f.Stat()
	if err != nil {
		return tag{}, err
	}
	if first, ok := readHeader(f); ok {
		if last, ok := markEndingAt(f, info.Size(), first.tag); ok && last.index > 0 {
			return first.tag, nil // only the last frame can be torn
		}
	}
	end, err := findEnd(f, info.Size())
	if err == nil && end.index == 0 {
		err = tooluse.ErrNotFound
	}
	return end.tag, err
}
