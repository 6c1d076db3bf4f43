package filecmd

import (
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tooluse/tooluse/tools/internal/folder"
)

const (
	maxEntries      = 20_000 // of the directory that is viewed
	maxInnerEntries = 100    // of each directory in it
	maxOpenedLines  = 1000   // past which those are no longer opened
)

// list shows a directory two levels deep. view_range pages through its lines.
func (r *request) list() (string, error) {
	entries, more, err := r.entries(r.place, maxEntries)
	if err != nil {
		return "", err
	}
	var lines []string
	for _, entry := range entries {
		path := strings.TrimRight(r.path, "/") + "/" + entry.Name()
		lines = append(lines, label(path, entry))
		if entry.IsDir() {
			lines = r.appendInner(lines, path, r.place.Child(entry.Name()))
		}
	}
	first, last, err := r.in.viewRange(len(lines))
	if err != nil {
		return "", err
	}
	heading := "The directory " + r.path + ", two levels deep."
	switch {
	case more:
		heading += fmt.Sprintf(" It has more than %d entries, and only that many are listed.", maxEntries)
	case len(lines) == 0:
		heading = "The directory " + r.path + " is empty."
	}
	plain := func(_ int, line string) string { return line + "\n" }
	return sentences(heading, r.HideNote) + "\n" + r.page(between(slices.Values(lines), first, last), last, plain), nil
}

// appendInner adds the entries of a directory, whose own line is the last.
func (r *request) appendInner(lines []string, path string, place folder.Place) []string {
	own := len(lines) - 1
	if own >= maxOpenedLines {
		lines[own] += " (view it for its entries)"
		return lines
	}
	entries, more, err := r.entries(place, maxInnerEntries)
	switch {
	case err != nil:
		lines[own] += " (" + err.Error() + ")"
	case more:
		lines[own] += fmt.Sprintf(" (over %d entries; view it for them)", maxInnerEntries)
	default:
		for _, entry := range entries {
			lines = append(lines, label(path+"/"+entry.Name(), entry))
		}
	}
	return lines
}

func (r *request) entries(place folder.Place, limit int) ([]fs.DirEntry, bool, error) {
	entries, more, err := r.files.List(place, limit)
	return slices.DeleteFunc(entries, func(e fs.DirEntry) bool { return r.Hide != nil && r.Hide(e.Name()) }), more, err
}

// label quotes a path that could pass for several lines, or be misread.
func label(path string, entry fs.DirEntry) string {
	if entry.IsDir() {
		path += "/"
	}
	if !utf8.ValidString(path) || strings.ContainsFunc(path, unicode.IsControl) {
		path = strconv.Quote(path)
	}
	if entry.Type()&fs.ModeSymlink != 0 {
		path += " (symbolic link)"
	}
	return path
}
