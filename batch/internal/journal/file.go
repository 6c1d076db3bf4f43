package journal

import (
	"errors"
	"os"
)

// A File is the record of one batch. It is for one goroutine at a time.
type File struct {
	path string
	size int64
	open *os.File // between a write and the next Flush
}

// Created records the id that the API gave the batch.
func (f *File) Created(id string) error {
	_, err := f.write(record{Batch: id}, 0)
	return errors.Join(err, f.Flush())
}

// Replied records a request's reply.
func (f *File) Replied(request string, reply []byte) (Place, error) {
	return f.write(record{Request: request, Reply: reply}, 0)
}

// Collected records that the batch has no more than so many replies.
func (f *File) Collected(replies int) error {
	_, err := f.write(record{Replies: &replies}, 0)
	return err
}

func (f *File) write(r record, flags int) (Place, error) {
	if f == nil {
		return Place{}, nil
	}
	line, err := r.encode()
	if err == nil && f.open == nil {
		err = f.reopen(flags)
	}
	if err == nil {
		_, err = f.open.WriteAt(line, f.size)
	}
	if err != nil {
		return Place{}, err
	}
	at := Place{f.path, f.size, len(line)}
	f.size += int64(len(line))
	return at, nil
}

// reopen ends a last line that was cut short, so that it does not spoil the next.
func (f *File) reopen(flags int) error {
	file, err := os.OpenFile(f.path, os.O_RDWR|flags, 0o600)
	if err != nil {
		return err
	}
	last := []byte{'\n'}
	if f.size > 0 {
		_, err = file.ReadAt(last, f.size-1)
	}
	if err == nil && last[0] != '\n' {
		if _, err = file.WriteAt([]byte{'\n'}, f.size); err == nil {
			f.size++
		}
	}
	if err != nil {
		return errors.Join(err, file.Close())
	}
	f.open = file
	return nil
}

// Flush puts what was written on the disk, and closes the file until the next write.
func (f *File) Flush() error {
	if f == nil || f.open == nil {
		return nil
	}
	err := errors.Join(f.open.Sync(), f.open.Close())
	f.open = nil
	return err
}

// Remove deletes the record of a batch that does not exist.
func (f *File) Remove() error {
	if f == nil {
		return nil
	}
	return errors.Join(f.Flush(), os.Remove(f.path))
}
