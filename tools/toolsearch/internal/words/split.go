// Package words turns text and identifiers into the terms that a search matches.
package words

import (
	"iter"
	"strings"
	"unicode"
	"unicode/utf8"
)

type class int

const (
	separator class = iota
	lower           // or a letter that has no case
	upper
	digit
	unspaced // of a script that does not set its words apart
	mark
)

// Korean has spaces, but its particles are written onto the word.
var unspacedScripts = []*unicode.RangeTable{
	unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Hangul,
	unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar,
}

func classOf(r rune) class {
	switch {
	case unicode.IsUpper(r):
		return upper
	case unicode.IsLower(r):
		return lower
	case unicode.IsDigit(r):
		return digit
	case r < utf8.RuneSelf:
		return separator
	case r == 'ー' || unicode.In(r, unspacedScripts...):
		return unspaced
	case unicode.IsLetter(r):
		return lower
	case unicode.IsMark(r):
		return mark
	}
	return separator
}

// Split yields the words of s in lower case and without accents. It splits at
// punctuation, at digits and at changes of case, so "getHTTPStatus2" is get,
// http, status, 2. Text without spaces gives each pair of neighbouring
// characters, and each Chinese character by itself too.
func Split(s string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for word, compound := range WithCompounds(s) {
			if !compound && !yield(word) {
				return
			}
		}
	}
}

// WithCompounds is [Split], but two words that were written together are followed
// by their compound, marked true. So "GitHub" meets "github", and "S3" is more
// than a letter and a number.
func WithCompounds(s string) iter.Seq2[string, bool] {
	return func(yield func(string, bool) bool) {
		var touching string // the word that ends where rest begins
		for rest := s; rest != ""; {
			kind, size := nextRun(rest)
			run, previous := rest[:size], touching
			rest, touching = rest[size:], ""
			switch kind {
			case separator, mark:
			case unspaced:
				if !yieldPairs(run, func(pair string) bool { return yield(pair, false) }) {
					return
				}
			default:
				word := fold(run)
				if !yield(word, false) || previous != "" && !yield(previous+word, true) {
					return
				}
				if kind != digit {
					touching = word
				}
			}
		}
	}
}

// nextRun returns the class and the length of the word or the gap that s begins with.
func nextRun(s string) (class, int) {
	first, _ := utf8.DecodeRuneInString(s)
	kind, previous := classOf(first), 0
	for i, r := range s {
		switch next := classOf(r); {
		case next == mark:
			continue
		case kind == upper && next == lower:
			if previous > 0 && !isPluralS(s[i:]) {
				return kind, previous // the last capital begins the next word
			}
			kind = lower
		case next != kind:
			return kind, i
		}
		previous = i
	}
	return kind, len(s)
}

// isPluralS reports whether s begins with a lone s, as the end of "URLs" does.
func isPluralS(s string) bool {
	rest, ok := strings.CutPrefix(s, "s")
	next, _ := utf8.DecodeRuneInString(rest)
	return ok && classOf(next) != lower
}

func yieldPairs(run string, yield func(string) bool) bool {
	previous := -1
	for i, r := range run {
		end := i + utf8.RuneLen(r)
		if previous >= 0 && !yield(run[previous:end]) {
			return false
		}
		if (unicode.Is(unicode.Han, r) || end-i == len(run)) && !yield(run[i:end]) {
			return false
		}
		previous = i
	}
	return true
}
