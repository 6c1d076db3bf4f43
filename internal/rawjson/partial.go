package rawjson

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// Complete returns the JSON object or array that text is the beginning of, as far as it has
// come: a string that is under way is closed, and a key without its value is left out, as is a
// number or a word that may go on. It returns "" if text begins no such thing.
func Complete(text string) Value {
	text = text[max(0, strings.IndexAny(text, "{[")):]
	var closers []byte
	end, depth, inKey := 0, 0, false // where the last whole value ends, and how deep
	closed := func(text string, depth int) Value {
		tail := slices.Clone(closers[:depth])
		slices.Reverse(tail)
		whole, _ := Canonical(text + string(tail))
		return whole
	}
	for i := 0; i < len(text); i++ {
		switch c := text[i]; c {
		case '{', '[':
			closers, inKey = append(closers, c+2), c == '{' // each closer is two after its opener
			end, depth = i+1, len(closers)
		case '}', ']':
			if closers = closers[:max(0, len(closers)-1)]; len(closers) == 0 {
				return closed(text[:i+1], 0)
			}
			end, depth = i+1, len(closers)
		case ',':
			end, depth, inKey = i, len(closers), len(closers) > 0 && closers[len(closers)-1] == '}'
		case ':':
			inKey = false
		case '"':
			whole, ended := stringSoFar(text[i:])
			if i += whole - 1; !ended && !inKey && len(closers) > 0 {
				return closed(text[:i+1]+`"`, len(closers))
			} else if !ended {
				i = len(text)
			} else if !inKey {
				end, depth = i+1, len(closers)
			}
		}
	}
	if depth == 0 {
		return ""
	}
	return closed(text[:end], depth)
}

// stringSoFar returns the length of the string that s starts with, without a character that is cut.
func stringSoFar(s string) (n int, ended bool) {
	for n = 1; n < len(s) && s[n] != '"'; {
		_, size := utf8.DecodeRuneInString(s[n:])
		switch rest := s[n:]; {
		case len(rest) > 3 && strings.EqualFold(rest[:3], `\ud`) && strings.ContainsRune("89abAB", rune(rest[3])) && len(rest) < 12 && !strings.Contains(rest, `"`):
			return n, false // half of a surrogate pair
		case strings.HasPrefix(rest, `\u`):
			size = 6
		case rest[0] == '\\':
			size = 2
		case !utf8.FullRuneInString(rest):
			return n, false
		}
		if n+size > len(s) {
			return n, false
		}
		n += size
	}
	return min(n+1, len(s)), n < len(s)
}
