package rawjson

// A Scanner reads canonical JSON from front to back. Where [Members] and [Elements] pass
// over a value once for each level above it, a Scanner passes over it once in all:
//
//	for more := s.Enter('{'); more; more = s.Next() {
//		key, value := s.Key(), s.Value() // or Enter, in place of Value
//	}
type Scanner struct{ rest Value }

// Scan returns a scanner at the start of v.
func Scan(v Value) Scanner { return Scanner{v} }

// Rest returns all that is still to be read.
func (s *Scanner) Rest() Value { return s.rest }

// Since returns what has been read since [Scanner.Rest] returned rest.
func (s *Scanner) Since(rest Value) Value { return rest[:len(rest)-len(s.rest)] }

// Value reads a whole value.
func (s *Scanner) Value() (v Value) {
	end := skipValue(s.rest, 0)
	v, s.rest = s.rest[:end], s.rest[end:]
	return v
}

// Key reads the key of a member, whose value must be read next.
func (s *Scanner) Key() string {
	key, start := readKey(s.rest, 0)
	s.rest = s.rest[start:]
	return key
}

// Enter steps into the object or array that opener starts, and reports whether it has an
// item. It reads an empty one whole, and so any other kind of value.
func (s *Scanner) Enter(opener byte) bool {
	if len(s.rest) < 2 || s.rest[0] != opener || s.rest[1] == '}' || s.rest[1] == ']' {
		s.Value()
		return false
	}
	s.rest = s.rest[1:]
	return true
}

// Next follows an item. It reports whether there is another, and else steps out.
func (s *Scanner) Next() (more bool) {
	if s.rest != "" {
		more, s.rest = s.rest[0] == ',', s.rest[1:]
	}
	return more
}

// Append reads an array, and appends its elements to list.
func (s *Scanner) Append(list []Value) []Value {
	for more := s.Enter('['); more; more = s.Next() {
		list = append(list, s.Value())
	}
	return list
}
