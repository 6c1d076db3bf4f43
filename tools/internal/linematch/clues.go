package linematch

import (
	"bytes"
	"encoding/binary"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxClues is where one pass for each clue stops being worth it.
const maxClues = 32

// required returns strings of which every match of re has one, or none if it
// knows of none.
func required(re *syntax.Regexp) []string {
	switch re.Op {
	case syntax.OpLiteral:
		// Only the case of ASCII is undone in the text, and a bad byte matches U+FFFD.
		pieces := strings.FieldsFunc(string(re.Rune), func(r rune) bool {
			return r == utf8.RuneError || re.Flags&syntax.FoldCase != 0 && r >= utf8.RuneSelf && unicode.SimpleFold(r) != r
		})
		if len(pieces) > 0 {
			return []string{slices.MaxFunc(pieces, func(a, b string) int { return len(a) - len(b) })}
		}
	case syntax.OpCapture, syntax.OpPlus, syntax.OpRepeat:
		if re.Op != syntax.OpRepeat || re.Min > 0 {
			return required(re.Sub[0])
		}
	case syntax.OpConcat:
		var best []string
		for _, sub := range re.Sub {
			if texts := required(sub); shortest(texts) > shortest(best) {
				best = texts
			}
		}
		return best
	case syntax.OpAlternate:
		var all []string
		for _, sub := range re.Sub {
			texts := required(sub)
			if all = append(all, texts...); texts == nil || len(all) > maxClues {
				return nil
			}
		}
		return all
	}
	return nil
}

func shortest(texts []string) (n int) {
	for i, text := range texts {
		if i == 0 || len(text) < n {
			n = len(text)
		}
	}
	return n
}

func foldsCase(re *syntax.Regexp) bool {
	return re.Op == syntax.OpLiteral && re.Flags&syntax.FoldCase != 0 || slices.ContainsFunc(re.Sub, foldsCase)
}

func needsLineBreak(re *syntax.Regexp) bool {
	switch re.Op {
	case syntax.OpLiteral:
		return slices.Contains(re.Rune, '\n')
	case syntax.OpCapture, syntax.OpPlus, syntax.OpConcat:
		return slices.ContainsFunc(re.Sub, needsLineBreak)
	}
	return false
}

// lowerASCII returns text with A to Z in lower case, in the memory of buffer.
func lowerASCII(buffer, text []byte) []byte {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	out := slices.Grow(buffer[:0], len(text))[:len(text)]
	i := 0
	for ; i+8 <= len(text); i += 8 {
		// A sum carries into a byte's high bit when the byte is at least that letter.
		w := binary.LittleEndian.Uint64(text[i:])
		low := w &^ highs
		upper := (low + ones*(0x80-'A')) &^ (low + ones*(0x80-'Z'-1)) &^ w & highs
		binary.LittleEndian.PutUint64(out[i:], w|upper>>2)
	}
	for ; i < len(text); i++ {
		if out[i] = text[i]; 'A' <= out[i] && out[i] <= 'Z' {
			out[i] += 'a' - 'A'
		}
	}
	return out
}

// A clue is searched for from its rarest byte on, since [bytes.Index] is fastest
// when it seldom meets the first byte.
type clue struct {
	text   []byte
	rarest int
}

// common lists bytes of source code and English, the most frequent first.
const common = " \tetrnaios0l,cdu/pm.fx)(h1g=_b\"vy2:wk"

func newClue(text string) clue {
	c := clue{text: []byte(text)}
	rarity := func(b byte) uint { return uint(strings.IndexByte(common, b)) }
	for i := range len(text) - 2 {
		if rarity(text[i]) > rarity(text[c.rarest]) {
			c.rarest = i
		}
	}
	return c
}

// index returns the first place from start on at which text has c, or its end.
func (c clue) index(text []byte, start int) int {
	for ; start+len(c.text) <= len(text); start++ {
		i := bytes.Index(text[start+c.rarest:], c.text[c.rarest:])
		if i < 0 {
			break
		}
		if start += i; bytes.HasPrefix(text[start:], c.text) {
			return start
		}
	}
	return len(text)
}
