package shell

import (
	"bytes"
	"fmt"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/tooluse/tooluse/tools/bash/internal/screen"
)

// Output collects what a shell prints, and keeps only its head and tail. It is
// safe for concurrent use.
type Output struct {
	mu         sync.Mutex
	screen     screen.Screen // Output passes through it before it is kept.
	half       int           // the size of the head, and of the tail
	head, tail []byte
	total      int64
	latest     []byte // what Latest last returned

	fence  []byte
	held   []byte // may be the start of the fence
	passed chan struct{}
}

// NewOutput returns an Output that keeps limit bytes.
func NewOutput(limit int) *Output {
	o := &Output{half: (limit + 1) / 2}
	o.screen.Scrollback = o.keep
	return o
}

// Write never fails.
func (o *Output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.fence == nil {
		o.screen.Write(p)
		return len(p), nil
	}
	o.held = append(o.held, p...)
	if before, after, found := bytes.Cut(o.held, o.fence); found {
		o.screen.Write(before)
		o.screen.Write(after)
		o.fence, o.held = nil, o.held[:0]
		close(o.passed)
	} else if safe := len(o.held) - len(o.fence); safe > 0 {
		o.screen.Write(o.held[:safe])
		o.held = append(o.held[:0], o.held[safe:]...)
	}
	return len(p), nil
}

// expect returns a channel that is closed when fence is written. The fence is
// not kept.
func (o *Output) expect(fence string) <-chan struct{} {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.fence, o.passed = []byte(fence), make(chan struct{})
	return o.passed
}

func (o *Output) keep(p []byte) {
	o.total += int64(len(p))
	n := min(len(p), o.half-len(o.head))
	o.head = append(o.head, p[:n]...)
	o.tail = append(o.tail, last(p[n:], o.half)...)
	if len(o.tail)/2 > o.half {
		o.tail = append(o.tail[:0], last(o.tail, o.half)...)
	}
}

// Latest returns, as valid text, up to n bytes from the end of what is on the
// screen, or "" if it returned those last time. It leaves them for Take.
func (o *Output) Latest(n int) string {
	o.mu.Lock()
	defer o.mu.Unlock()
	latest := last(o.screen.Text(), n)
	if bytes.Equal(latest, o.latest) {
		return ""
	}
	o.latest = append(o.latest[:0], latest...)
	// The start was cut just now, and the end may wait for the rest of a character.
	latest, _ = wholeCharacters(latest, nil)
	_, latest = wholeCharacters(nil, latest)
	return text(latest)
}

// Take returns, as valid text, what was written since the last Take.
func (o *Output) Take() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.screen.Write(o.held)
	o.screen.Flush()
	head, tail, total := o.head, last(o.tail, o.half), o.total
	o.head, o.tail, o.held, o.latest, o.total = nil, nil, nil, nil, 0

	if total == int64(len(head)+len(tail)) {
		return text(append(head, tail...))
	}
	head, tail = wholeCharacters(head, tail)
	omitted := total - int64(len(head)+len(tail))
	return fmt.Sprintf("%s\n[%d bytes omitted. To see them, write the output to a file and read it in parts.]\n%s",
		text(head), omitted, text(tail))
}

func last(p []byte, n int) []byte { return p[max(0, len(p)-n):] }

// wholeCharacters drops the pieces of a character at either side of a cut.
func wholeCharacters(head, tail []byte) ([]byte, []byte) {
	for range utf8.UTFMax - 1 {
		if r, size := utf8.DecodeLastRune(head); r == utf8.RuneError && size == 1 {
			head = head[:len(head)-1]
		}
		if len(tail) > 0 && !utf8.RuneStart(tail[0]) {
			tail = tail[1:]
		}
	}
	return head, tail
}

// text replaces invalid UTF-8, and control characters that text does not use.
func text(p []byte) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' && r != '\t' && r != '\n' {
			return utf8.RuneError
		}
		return r
	}, string(p))
}
