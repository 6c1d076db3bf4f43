package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// An about is what a conversation's log cannot tell of it. It has a file of its own,
// so that logs stay as every release reads them.
type about struct {
	id, label string
	// tag is that of the log that got the label. A later log with the same id has another.
	tag tag
}

func aboutPath(logPath string) string { return strings.TrimSuffix(logPath, logExtension) + ".about" }
func draftPath(logPath string) string { return aboutPath(logPath) + ".new" }

// readAbout returns false if the file is missing or damaged.
func readAbout(logPath string) (about, bool, error) {
	data, err := os.ReadFile(aboutPath(logPath))
	if err != nil {
		return about{}, false, unlessMissing(err)
	}
	if records, end, _ := decodeFile(data); len(records) >= 2 && isLogOf(logPath, string(records[0])) {
		return about{string(records[0]), string(records[1]), end.tag}, true, nil
	}
	return about{}, false, nil
}

// writeAbout replaces the file whole, and durably. The log's lock is held.
func writeAbout(logPath string, a about) error {
	data := encodeHeader(a.tag)
	for i, record := range []string{a.id, a.label} {
		data = append(data, encodeFrame(position{a.tag, int64(i), int64(len(data))}, []byte(record))...)
	}
	f, err := os.OpenFile(draftPath(logPath), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, fileMode)
	if err != nil {
		return err
	}
	if err := errors.Join(write(f, 0, data), f.Close()); err != nil {
		return err
	}
	if err := os.Rename(f.Name(), aboutPath(logPath)); err != nil {
		return err
	}
	return syncFolder(filepath.Dir(logPath))
}

// keepID sees to it that List can tell whose log f is, before a record is added to it.
// The library's own first record says so, but not one that the host has encrypted, say.
func keepID(f *os.File, id string, index int, record []byte) error {
	first := io.Reader(bytes.NewReader(record))
	if index != 0 {
		first = startOfFirstRecord(f)
	}
	if named, ok := idInRecord(first); ok && named == id {
		return nil
	}
	if _, ok, err := readAbout(f.Name()); ok || err != nil {
		return err
	}
	return writeAbout(f.Name(), about{id: id})
}

// readID returns the id of the log at path, if that can be told. The log's lock is held.
func readID(path string) (id string, ok bool, err error) {
	f, err := os.Open(path)
	if err != nil {
		return "", false, unlessMissing(err)
	}
	defer f.Close()
	if id, ok := idInRecord(startOfFirstRecord(f)); ok && isLogOf(path, id) {
		return id, true, nil
	}
	a, ok, err := readAbout(path)
	return a.id, ok, err
}

func isLogOf(path, id string) bool { return filepath.Base(path) == logName(id) }

// idSearch is how far into a record its id is looked for.
const idSearch = 64 << 10

func startOfFirstRecord(f io.ReaderAt) io.Reader {
	return io.NewSectionReader(f, headerSize+markSize, idSearch)
}

// idInRecord returns the member "id" of a record that is a JSON object. It reads no further.
func idInRecord(record io.Reader) (id string, ok bool) {
	d := json.NewDecoder(io.LimitReader(record, idSearch))
	if open, _ := d.Token(); open != json.Delim('{') {
		return "", false
	}
	for d.More() {
		if key, _ := d.Token(); key == "id" {
			err := d.Decode(&id)
			return id, err == nil
		}
		if d.Decode(new(json.RawMessage)) != nil {
			break
		}
	}
	return "", false
}

func unlessMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
