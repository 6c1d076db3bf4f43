// Package journal keeps, in a folder, which requests were sent in which batch and the
// replies that they got.
//
// Each batch has a file of lines. A line is the CRC-32 of a JSON object in eight hex
// digits, a space, and the object. The first lists the requests, and is on the disk before
// the batch is created. The rest can all be had from the API again, so one that is damaged
// is passed over.
package journal

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/tooluse/tooluse/internal/filelock"
)

const (
	version = 1
	suffix  = ".batch"
)

// Why a file cannot be opened.
var (
	ErrDamaged = errors.New("its list of requests is damaged")
	ErrNewer   = errors.New("a later release wrote it")
)

// A record is one line. Only the fields of one paragraph are set.
type record struct {
	Version  int       `json:"version,omitempty"`
	Tag      string    `json:"tag,omitempty"`
	Time     time.Time `json:"time,omitzero"`
	Requests []string  `json:"requests,omitempty"`

	Batch string `json:"batch,omitempty"`

	Request string          `json:"request,omitempty"`
	Reply   json.RawMessage `json:"reply,omitempty"`

	// Replies is in the last line: how many requests succeeded.
	Replies *int `json:"replies,omitempty"`
}

func (r record) encode() ([]byte, error) {
	var object bytes.Buffer
	enc := json.NewEncoder(&object)
	enc.SetEscapeHTML(false)
	err := enc.Encode(r)
	return append(checksum(object.Bytes()), object.Bytes()...), err
}

func checksum(object []byte) []byte {
	return fmt.Appendf(nil, "%08x ", crc32.ChecksumIEEE(bytes.TrimSuffix(object, []byte("\n"))))
}

func decode(line []byte) (r record, ok bool) {
	const start = len("01234567 ")
	ok = len(line) > start && bytes.Equal(line[:start], checksum(line[start:])) && json.Unmarshal(line[start:], &r) == nil
	return r, ok
}

// A Journal is an open folder. A nil Journal keeps nothing, and neither do its Files.
type Journal struct {
	dir  string
	lock io.Closer
	// reading bounds the open files when thousands of runs start again at once.
	reading sync.Mutex
}

// A Batch is what a file says.
type Batch struct {
	File     *File
	Tag      string
	Time     time.Time
	Requests []string
	// ID is empty if the answer to the batch's creation was not recorded.
	ID      string
	Replies map[string]Place
	// Collected says that Replies has every request that succeeded.
	Collected bool
}

// Open creates or locks the folder, and returns its batches from the oldest on.
func Open(dir string) (*Journal, []Batch, error) {
	dir, err := filepath.Abs(dir)
	if err == nil {
		err = os.MkdirAll(dir, 0o700)
	}
	if err != nil {
		return nil, nil, err
	}
	j := &Journal{dir: dir}
	if j.lock, err = filelock.Try(filepath.Join(dir, "lock")); errors.Is(err, filelock.ErrLocked) {
		return nil, nil, fmt.Errorf("%s is in use by another Batcher", dir)
	} else if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return nil, nil, fmt.Errorf("locking %s: %w", dir, err)
	}
	batches, err := j.load()
	if err != nil {
		return nil, nil, errors.Join(err, j.Close())
	}
	return j, batches, nil
}

func (j *Journal) load() (batches []Batch, err error) {
	entries, err := os.ReadDir(j.dir)
	for _, entry := range entries {
		if path := filepath.Join(j.dir, entry.Name()); strings.HasSuffix(path, suffix) {
			b, err := loadFile(path)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", path, err)
			}
			batches = append(batches, b)
		}
	}
	return batches, err
}

func loadFile(path string) (Batch, error) {
	b := Batch{File: &File{path: path}, Replies: map[string]Place{}}
	f, err := os.Open(path)
	if err != nil {
		return b, err
	}
	defer f.Close()
	for lines := bufio.NewReader(f); err == nil; {
		var line []byte
		if line, err = lines.ReadBytes('\n'); err != nil && !errors.Is(err, io.EOF) {
			return b, err
		}
		at := Place{path, b.File.size, len(line)}
		b.File.size += int64(len(line))
		switch r, ok := decode(line); {
		case at.offset == 0 && ok && r.Version > version:
			return b, ErrNewer
		case at.offset == 0 && (!ok || r.Version == 0):
			return b, ErrDamaged
		case at.offset == 0:
			b.Tag, b.Time, b.Requests = r.Tag, r.Time, r.Requests
		case !ok:
		case r.Batch != "":
			b.ID = r.Batch
		case r.Request != "":
			b.Replies[r.Request] = at
		case r.Replies != nil:
			b.Collected = *r.Replies == len(b.Replies)
		}
	}
	return b, nil
}

// Close releases the folder.
func (j *Journal) Close() error {
	if j == nil || j.lock == nil {
		return nil
	}
	return j.lock.Close()
}

// Begin records that a batch of these requests is about to be created. The tag is
// unique, and fit for the name of a file.
func (j *Journal) Begin(tag string, at time.Time, requests []string) (*File, error) {
	if j == nil {
		return nil, nil
	}
	path := filepath.Join(j.dir, at.UTC().Format("20060102T150405.000000000-")+tag+suffix)
	f := &File{path: path + ".new"}
	_, err := f.write(record{Version: version, Tag: tag, Time: at, Requests: requests}, os.O_CREATE|os.O_EXCL)
	if err = errors.Join(err, f.Flush()); err == nil {
		err = os.Rename(f.path, path)
	}
	if err == nil {
		f.path, err = path, j.syncDir()
	}
	if err != nil {
		_ = f.Remove() // the first error is the cause
		return nil, err
	}
	return f, nil
}

func (j *Journal) syncDir() error {
	if runtime.GOOS == "windows" { // which cannot sync a folder
		return nil
	}
	dir, err := os.Open(j.dir)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// A Place is where a reply is kept. The zero value is nowhere.
type Place struct {
	path   string
	offset int64
	size   int
}

// Reply reads a reply back.
func (j *Journal) Reply(at Place) ([]byte, error) {
	j.reading.Lock()
	defer j.reading.Unlock()
	f, err := os.Open(at.path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	line := make([]byte, at.size)
	_, err = f.ReadAt(line, at.offset)
	if r, ok := decode(line); ok {
		return r.Reply, nil
	}
	return nil, errors.Join(fmt.Errorf("%s has changed since it was read", at.path), err)
}
