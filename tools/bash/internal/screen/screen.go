// Package screen turns what programs write to a terminal into the text that a
// person would find there afterwards: no colours or other control sequences, and
// of a progress bar only its last state.
//
// Nothing wraps, every character is one column wide, and what is cleared from the
// screen stays in the scrollback.
package screen

import (
	"bytes"
	"slices"
	"unicode/utf8"
)

const (
	// windowBytes is how much of the latest text the cursor is sure to reach.
	windowBytes = 16 << 10
	// maxMove bounds a move of the cursor, and so the blanks that one can make.
	maxMove = 500
)

// A Screen holds the latest text, which can still be overwritten.
type Screen struct {
	// Scrollback is given, in order, the text that can no longer change. It must
	// not keep the slice.
	Scrollback func([]byte)

	text []byte
	// The cursor is at text[at], or if that ends a line, beyond columns further right.
	at, beyond int
	// saved is where the cursor was when a program asked to remember it.
	saved position
	// addressed is set once text starts at the top row of the program's own screen.
	addressed bool
	parser    parser
}

// A position counts from 0. Rows count from the start of Screen.text.
type position struct{ row, column int }

// Flush moves all the text to the scrollback, and starts afresh.
func (s *Screen) Flush() {
	s.Scrollback(s.text)
	*s = Screen{Scrollback: s.Scrollback}
}

// Text returns the text that is not yet in the scrollback, until the next Write.
func (s *Screen) Text() []byte { return s.text }

// print writes characters and line feeds at the cursor.
func (s *Screen) print(p []byte) {
	for len(p) > 0 && s.at < len(s.text) {
		line, rest, ended := bytes.Cut(p, []byte("\n"))
		s.overwrite(line)
		if p = rest; ended {
			s.nextLine()
		}
	}
	if len(p) > 0 {
		if p[0] == '\n' {
			s.beyond = 0
		}
		s.overwrite(nil)
		s.text = append(s.text, p...)
		s.at = len(s.text)
	}
	s.scroll()
}

// overwrite puts p, which has no line feed, in place of as many characters.
func (s *Screen) overwrite(p []byte) {
	if s.beyond > 0 && (len(p) > 0 || s.at == len(s.text)) {
		p, s.beyond = append(bytes.Repeat([]byte(" "), s.beyond), p...), 0
	}
	end, _ := s.advance(s.at, columns(p))
	s.text = slices.Replace(s.text, s.at, end, p...)
	s.at += len(p)
}

func (s *Screen) nextLine() {
	if s.at, s.beyond = s.lineEnd(), 0; s.at == len(s.text) {
		s.text = append(s.text, '\n')
	}
	s.at++
}

// scroll moves the older text to the scrollback once there is much of it.
func (s *Screen) scroll() {
	if len(s.text) <= 2*windowBytes {
		return
	}
	n := len(s.text) - windowBytes
	s.Scrollback(s.text[:n])
	s.saved.row -= bytes.Count(s.text[:n], []byte("\n"))
	s.text, s.at = s.text[:copy(s.text, s.text[n:])], max(0, s.at-n)
}

// columns counts the characters that start in p. So one that is split between two
// writes counts once.
func columns(p []byte) (n int) {
	for _, b := range p {
		if utf8.RuneStart(b) {
			n++
		}
	}
	return n
}

// advance returns the place n characters after from, or else the end of the line
// and how many characters are missing.
func (s *Screen) advance(from, n int) (at, missing int) {
	for at = from; n > 0 && at < len(s.text) && s.text[at] != '\n'; n-- {
		for at++; at < len(s.text) && !utf8.RuneStart(s.text[at]); {
			at++
		}
	}
	return at, n
}

func (s *Screen) lineStart() int { return bytes.LastIndexByte(s.text[:s.at], '\n') + 1 }

func (s *Screen) lineEnd() int {
	if i := bytes.IndexByte(s.text[s.at:], '\n'); i >= 0 {
		return s.at + i
	}
	return len(s.text)
}

func (s *Screen) column() int { return columns(s.text[s.lineStart():s.at]) + s.beyond }

func (s *Screen) position() position {
	return position{bytes.Count(s.text[:s.at], []byte("\n")), s.column()}
}

func (s *Screen) toColumn(column int) {
	s.at, s.beyond = s.advance(s.lineStart(), column)
	s.beyond = min(s.beyond, maxMove)
}

// move goes down by so many rows, or up if they are negative, to a column.
func (s *Screen) move(rows, column int) {
	for ; rows < 0 && s.lineStart() > 0; rows++ {
		s.at = s.lineStart() - 1
	}
	for ; rows > 0; rows-- {
		s.nextLine()
	}
	s.toColumn(column)
	s.scroll()
}

func (s *Screen) moveTo(p position) { s.move(min(p.row-s.position().row, maxMove), p.column) }

// left moves back without a look at the whole line, which may be long.
func (s *Screen) left(n int) {
	n, s.beyond = max(0, n-s.beyond), max(0, s.beyond-n)
	for n > 0 && s.at > 0 && s.text[s.at-1] != '\n' {
		if s.at--; utf8.RuneStart(s.text[s.at]) {
			n--
		}
	}
}

// erase removes text[from:to], and leaves the cursor in its column of the line at from.
func (s *Screen) erase(from, to int) {
	column := s.column()
	s.text, s.at = slices.Delete(s.text, from, to), from
	s.toColumn(column)
}

// blank puts n spaces from a column on, and leaves the cursor where it was.
func (s *Screen) blank(from, n int) {
	column := s.column()
	s.toColumn(from)
	if end, _ := s.advance(s.at, n); end == s.lineEnd() {
		s.erase(s.at, end)
	} else {
		s.overwrite(bytes.Repeat([]byte(" "), n))
	}
	s.toColumn(column)
}

// newPage moves the text to the scrollback, so that rows can count from the top.
func (s *Screen) newPage() {
	if len(s.text) > 0 && s.text[len(s.text)-1] != '\n' {
		s.text = append(s.text, '\n')
	}
	s.Scrollback(s.text)
	s.text, s.at, s.beyond, s.saved, s.addressed = s.text[:0], 0, 0, position{}, true
}
