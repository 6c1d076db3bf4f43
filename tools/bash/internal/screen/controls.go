package screen

const (
	bell   = 0x07
	escape = 0x1b
)

// acts marks the bytes that a terminal acts on, apart from tabs and line feeds.
// Other control codes are binary data, and stay in the text.
var acts = [256]bool{bell: true, '\b': true, '\v': true, '\f': true, '\r': true, 0x0e: true, 0x0f: true, escape: true}

// A parser follows a control sequence of ECMA-48, which may span several writes.
type parser struct {
	state state
	// numbers are the first parameters of the sequence, and index is that of the present one.
	numbers [2]int
	index   int
	// private marks a sequence whose last byte does not have its usual meaning.
	private bool
}

type state int

const (
	inText     state = iota
	inEscape         // after ESC
	inSequence       // after ESC [
	inString         // in a title, a link's address or an image
)

// Write shows p.
func (s *Screen) Write(p []byte) {
	for len(p) > 0 {
		if s.parser.state != inText {
			if s.parse(p[0]) {
				p = p[1:]
			}
			continue
		}
		n := 0
		for n < len(p) && !acts[p[n]] {
			n++
		}
		if s.print(p[:n]); n == len(p) {
			return
		}
		s.control(p[n])
		p = p[n+1:]
	}
}

func (s *Screen) control(b byte) {
	switch b {
	case '\r':
		s.toColumn(0)
	case '\b':
		s.left(1)
	case '\v', '\f':
		s.nextLine()
	case escape:
		s.parser = parser{state: inEscape}
	}
}

// parse takes the next byte of a sequence. If b cannot be one, it gives the
// sequence up and returns false.
func (s *Screen) parse(b byte) bool {
	p := &s.parser
	switch {
	case p.state == inString && b != escape && b != '\n' && b != bell:
		// A string also ends with its line, so that one left open hides little.
	case b < ' ' || b > '~':
		p.state = inText
		return false
	case b < '0' || p.state == inSequence && b >= '<' && b <= '?':
		p.private = true
	case p.state == inEscape:
		if p.state = inText; !p.private {
			s.afterEscape(b)
		}
	case b > ';':
		if p.state = inText; !p.private {
			s.perform(b, p.numbers[0], p.numbers[1])
		}
	case b > '9':
		p.index++
	case p.index < len(p.numbers):
		p.numbers[p.index] = min(10*p.numbers[p.index]+int(b-'0'), maxMove)
	}
	return true
}

func (s *Screen) afterEscape(b byte) {
	switch b {
	case '[':
		s.parser.state = inSequence
	case ']', 'P', 'X', '^', '_':
		s.parser.state = inString
	case '7':
		s.perform('s', 0, 0)
	case '8':
		s.perform('u', 0, 0)
	case 'D':
		s.perform('B', 1, 0)
	case 'E':
		s.nextLine()
	case 'M':
		s.perform('A', 1, 0)
	case 'c':
		s.newPage()
	}
}

// perform carries out the sequences that move the cursor or erase. The others,
// such as colours, leave the text as it is.
func (s *Screen) perform(final byte, first, second int) {
	n := max(first, 1)
	switch final {
	case 'A':
		s.move(-n, s.column())
	case 'B':
		s.move(n, s.column())
	case 'C':
		s.toColumn(s.column() + n)
	case 'D':
		s.left(n)
	case 'E':
		s.move(n, 0)
	case 'F':
		s.move(-n, 0)
	case 'G', '`':
		s.toColumn(n - 1)
	case 'H', 'f':
		if !s.addressed {
			s.newPage()
		}
		s.moveTo(position{n - 1, max(second, 1) - 1})
	case 'J':
		switch first {
		case 0:
			s.erase(s.at, len(s.text))
		case 2:
			s.newPage()
		}
	case 'K':
		s.eraseInLine(first)
	case 'P':
		end, _ := s.advance(s.at, n)
		s.erase(s.at, end)
	case 'X':
		s.blank(s.column(), n)
	case 's':
		s.saved = s.position()
	case 'u':
		s.moveTo(s.saved)
	}
}

func (s *Screen) eraseInLine(mode int) {
	switch end := s.lineEnd(); {
	case mode == 0 && s.at < end:
		s.erase(s.at, end)
	case mode == 1:
		s.blank(0, s.column()+1)
	case mode == 2:
		s.erase(s.lineStart(), end)
	}
}
